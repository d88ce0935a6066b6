"""What all estimators share: from the user's input to a problem, and from a solution to a model."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from cmenet._design.budget import Demand
from cmenet._design.checkpoint import Checkpoint
from cmenet._design.effects import Scope
from cmenet._design.resources import announce, open_resources
from cmenet._estimators.results import Results
from cmenet._estimators.task import Task
from cmenet._model.inputs import aligned, as_offset, as_vector
from cmenet._model.prepared import Prepared
from cmenet._model.response import Response
from cmenet._panel.panel import as_panel
from cmenet._results.describe import build_model
from cmenet._results.model import Model, sparse_rows
from cmenet._runtime.errors import InputError, check_count, check_number
from cmenet._runtime.progress import log, showing_log
from cmenet._runtime.types import Array, PathLike
from cmenet._runtime.workers import count_threads
from cmenet._solver.problem import Problem
from cmenet._tuning.outcome import Outcome

MACHINE = (
    "n_jobs",
    "memory_limit",
    "client",
    "checkpoint",
    "verbose",
)  # these never change a model


@dataclass(eq=False, repr=False, kw_only=True)
class Estimator(Results):
    """The parameters are dataclass fields, so that each is declared once."""

    binarize: str | None = None
    parents: Any = None
    conditions: Any = None
    exposures: Any = None
    min_count: int | str = 0
    covariate_penalty: float = 0.0
    adaptive: bool = False
    tol: float = 1e-6
    max_iter: int = 100_000
    max_markers: int | None = None
    n_jobs: int | None = None
    memory_limit: int | str | None = None
    client: Any = None
    checkpoint: PathLike | None = None
    verbose: bool = False

    def _solve(self, problem: Problem, groups: Any) -> Outcome:
        raise NotImplementedError

    def _least_count(self, n_rows: int) -> int:
        automatic = isinstance(self.min_count, str) and self.min_count == "auto"
        return min(5, n_rows // 100) if automatic else check_count("min_count", self.min_count, 0)

    def _task(self, X: Any, y: Any, covariates: Any, offset: Any, groups: Any = None) -> Task:
        """Checks all the input, and plans the work."""
        if not 0 < check_number("tol", self.tol) < 1:
            raise InputError(f"tol must be between 0 and 1; got {self.tol}")
        if not 0 <= check_number("covariate_penalty", self.covariate_penalty) < np.inf:
            raise InputError(
                f"covariate_penalty must not be negative; got {self.covariate_penalty}"
            )
        check_count("max_iter", self.max_iter, 1)
        with showing_log(self.verbose):
            panel = as_panel(X, self.binarize)
            if len(panel) < 2:
                raise InputError("a fit needs at least 2 samples; got 1 sample")
            # A DataFrame's integer index is seldom meant as IDs.
            with_ids = (
                panel
                if X is panel or getattr(getattr(X, "index", None), "inferred_type", "") == "string"
                else None
            )
            y, covariates, offset, groups = aligned(
                with_ids, y=y, covariates=covariates, offset=offset, groups=groups
            )
            values, family, facts = self._trait(y, len(panel))
            data = Prepared.of(panel, covariates, self.exposures)
            scope = data.scope(self.parents, self.conditions, self._least_count(len(panel)))
            penalised = (
                data.columns[1:] if self.covariate_penalty and len(data.columns) > 1 else None
            )
            response = Response(
                values,
                family,
                data.columns[: None if penalised is None else 1],
                as_offset(offset, len(panel)),
            )
            groups = None if groups is None else as_vector(groups, len(panel), "groups")
            if self.max_markers is not None:
                check_count("max_markers", self.max_markers, 1)
            searched = scope.at_most(self.max_markers)
            n_solvers = self._count_solvers(searched, response, groups) * (1 + bool(self.adaptive))
            demand = Demand(searched, n_solvers, count_threads(self.n_jobs), self.memory_limit)
            budget = announce(data.panel, demand, self.client)
            return Task(
                data,
                response,
                scope,
                penalised,
                groups,
                demand,
                budget,
                facts | {"offset": offset is not None, "data": panel._describe()},
            )

    def _count_solvers(self, scope: Scope, response: Response, groups: Array | None) -> int:
        return 1

    @contextmanager
    def _problem(self, task: Task) -> Iterator[Problem]:
        machine = task.budget, task.demand.n_threads, self.client, self.verbose
        with showing_log(self.verbose), open_resources(task.data.panel, *machine) as resources:
            if self.checkpoint is not None:
                options = {
                    name: value
                    for name, value in self._plain_parameters().items()
                    if name not in MACHINE
                }
                resources.checkpoint = Checkpoint(
                    self.checkpoint, task.digests(resources.bits) | options
                )
            yield Problem(
                resources, task.response, task.scope, self.tol, self.max_iter, task.penalised,
                self.covariate_penalty, bool(self.adaptive), self.max_markers,
            )  # fmt: skip

    def fit(
        self, X: Any, y: Any, covariates: Any = None, *, groups: Any = None, offset: Any = None
    ) -> Self:
        """Fits the model.

        Parameters
        ----------
        X : Panel, or anything that `Panel.from_array` takes
        y : array
            The trait. A Series that is indexed by a Panel's sample IDs may be in any order.
        covariates : DataFrame or array, optional
            Numeric or categorical columns. They are not penalised, and form no CMEs.
        groups : array, optional
            For cross-validation: rows with one label, such as a family, stay in one fold.
        offset : array, optional
            Added to the linear predictor, such as the log of each count's exposure time.
        """
        task = self._task(X, y, covariates, offset, groups)
        with self._problem(task) as problem:
            outcome = self._solve(problem, task.groups)
            problem.warn_unless_converged(outcome.solver, outcome.solution)
            narrowed = outcome.solver.design.scope.n_mains < task.scope.n_mains
            facts = task.facts | {
                "max_markers": int(self.max_markers or 0) if narrowed else None,
                "tol": float(self.tol),
            }
            if narrowed:
                log.warning(
                    "The certificate covers only the effects of the %d best markers",
                    self.max_markers,
                )
            return self._adopt(build_model(task.data, outcome, facts))

    def _adopt(self, model: Model) -> Self:
        """Sets the fitted attributes."""
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        self._model = model
        self.effects_ = model.effects.copy()
        self.coef_ = sparse_rows([model.indices], [model.coef], len(model.names))
        self.intercept_, self.objective_ = model.intercept, model.objective
        self.kkt_violation_ = model.kkt_violation
        self.lambda_sibling_, self.lambda_cousin_, self.gamma_, self.tau_, self.main_penalty_ = (
            model.penalty
        )
        self.covariates_, self.min_count_ = model.covariates.copy(), model.facts["min_count"]
        self.n_iter_ = model.facts["n_iter"]
        self.n_features_in_ = model.rules.n_markers
        if model.rules.named:
            self.feature_names_in_ = np.array(model.names[: self.n_features_in_], object)
        if "search" in model.tables:
            self.cv_results_ = {
                name: column.to_numpy() for name, column in model.tables["search"].items()
            }
        if "stability" in model.tables:
            self.stability_, self.pair_stability_ = (
                model.tables[name].copy() for name in ("stability", "pair_stability")
            )
        return self

    def __getstate__(self) -> dict[str, Any]:
        """A connection to a cluster cannot be pickled."""
        return super().__getstate__() | {"client": None}

    def __sklearn_clone__(self) -> Self:
        twin = copy.copy(self)  # which leaves the client out, so that it is shared and not copied
        return BaseEstimator.__sklearn_clone__(twin).set_params(client=self.client)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags
