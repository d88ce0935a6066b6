"""What all estimators share: from the user's input to a problem, and from a solution to a model."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from cmenet._design.resources import open_resources
from cmenet._model.families import Family
from cmenet._model.inputs import aligned, as_offset, as_vector
from cmenet._model.prepared import Prepared
from cmenet._model.response import Response
from cmenet._panel.panel import as_panel
from cmenet._results.describe import build_model
from cmenet._results.model import Model, sparse_rows
from cmenet._results.model_file import write_model
from cmenet._results.summary import Summary
from cmenet._runtime.errors import InputError, check_count, check_number
from cmenet._runtime.progress import showing_log
from cmenet._runtime.tables import plain_number
from cmenet._runtime.types import Array, PathLike
from cmenet._solver.problem import Problem
from cmenet._tuning.outcome import Outcome


@dataclass(frozen=True)
class Task:
    problem: Problem
    data: Prepared
    groups: Array | None
    facts: dict[str, Any]


@dataclass(eq=False, repr=False, kw_only=True)
class Estimator(BaseEstimator):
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
    n_jobs: int | None = None
    verbose: bool = False

    def _trait(
        self, y: Any, n_rows: int, fitted: Model | None = None
    ) -> tuple[Array, Family, dict[str, Any]]:
        """y as floats, its family, and facts for the model to keep."""
        raise NotImplementedError

    def _solve(self, problem: Problem, groups: Any) -> Outcome:
        raise NotImplementedError

    def _least_count(self, n_rows: int) -> int:
        automatic = isinstance(self.min_count, str) and self.min_count == "auto"
        return min(5, n_rows // 100) if automatic else check_count("min_count", self.min_count, 0)

    @contextmanager
    def _task(
        self, X: Any, y: Any, covariates: Any, offset: Any, groups: Any = None
    ) -> Iterator[Task]:
        """Checks all the input, and only then takes up the machine."""
        if not 0 < check_number("tol", self.tol) < 1:
            raise InputError(f"tol must be between 0 and 1; got {self.tol}")
        if not 0 <= check_number("covariate_penalty", self.covariate_penalty) < np.inf:
            raise InputError(
                f"covariate_penalty must not be negative; got {self.covariate_penalty}"
            )
        max_sweeps = check_count("max_iter", self.max_iter, 1)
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
            with open_resources(data.panel, self.n_jobs, self.verbose) as resources:
                problem = Problem(
                    resources,
                    response,
                    scope,
                    self.tol,
                    max_sweeps,
                    penalised,
                    self.covariate_penalty,
                    bool(self.adaptive),
                )
                yield Task(problem, data, groups, facts | {"offset": offset is not None})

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
        with self._task(X, y, covariates, offset, groups) as task:
            outcome = self._solve(task.problem, task.groups)
            task.problem.warn_unless_converged(outcome.solver, outcome.solution)
            return self._adopt(build_model(task.data, outcome, task.facts))

    def _adopt(self, model: Model) -> Self:
        """Sets the fitted attributes."""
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
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        if "search" in model.tables:
            self.cv_results_ = {
                name: column.to_numpy() for name, column in model.tables["search"].items()
            }
        return self

    @property
    def _fitted(self) -> Model:
        check_is_fitted(self, "_model")
        return self._model

    def _linear_predictor(self, X: Any, covariates: Any, offset: Any) -> Array:
        return self._fitted.linear_predictor(X, *aligned(X, covariates=covariates, offset=offset))

    def summary(self) -> Summary:
        """The model in words. It prints as text, and shows as a table in a notebook."""
        return Summary.of(self._fitted)

    def save(self, path: PathLike) -> None:
        """Writes the model as JSON, for `cmenet.load`. The file appears only when complete."""
        public = next(c for c in type(self).__mro__ if c.__module__.startswith("cmenet."))
        write_model(path, self._fitted, public.__name__, self._plain_parameters())

    def _plain_parameters(self) -> dict[str, Any]:
        """Leaves out objects, such as splitters, that JSON cannot hold."""
        plain: dict[str, Any] = {}
        for name, value in self.get_params(deep=False).items():
            if isinstance(value, np.generic | np.ndarray | pd.Index | pd.Series):
                value = value.tolist()
            if isinstance(value, list | tuple) and name != "cv":
                plain[name] = [
                    item.item() if isinstance(item, np.generic) else item for item in value
                ]
            elif value is None or isinstance(value, str | int | float):
                plain[name] = plain_number(value) if isinstance(value, float) else value
        return plain

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags
