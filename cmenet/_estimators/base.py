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

from cmenet._design.effects import Scope
from cmenet._design.resources import open_resources
from cmenet._estimators.inputs import aligned, ids_for
from cmenet._model.response import Response
from cmenet._panel.panel import Panel, as_panel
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


@dataclass(eq=False, repr=False, kw_only=True)
class Estimator(BaseEstimator):
    """The parameters are dataclass fields, so that each is declared once."""

    binarize: str | None = None
    tol: float = 1e-6
    max_iter: int = 100_000
    n_jobs: int | None = None
    verbose: bool = False

    def _response(self, y: Any, n_rows: int) -> Response:
        raise NotImplementedError

    def _solve(self, problem: Problem, groups: Any) -> Outcome:
        raise NotImplementedError

    @contextmanager
    def _problem(self, panel: Panel, y: Any) -> Iterator[Problem]:
        if not 0 < check_number("tol", self.tol) < 1:
            raise InputError(f"tol must be between 0 and 1; got {self.tol}")
        max_sweeps = check_count("max_iter", self.max_iter, 1)
        if len(panel) < 2:
            raise InputError("a fit needs at least 2 samples; got 1 sample")
        response = self._response(y, len(panel))
        with open_resources(panel, self.n_jobs, self.verbose) as resources:
            yield Problem(
                resources, response, Scope.everything(panel.shape[1]), self.tol, max_sweeps
            )

    def _fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        with showing_log(self.verbose):
            panel = as_panel(X, self.binarize)
            ids = ids_for(panel, y, groups)
            with self._problem(panel, aligned(y, ids, "y")) as problem:
                outcome = self._solve(problem, aligned(groups, ids, "groups"))
                problem.warn_unless_converged(outcome.solution)
                return self._adopt(build_model(panel, outcome))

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

    def _linear_predictor(self, X: Any) -> Array:
        return self._fitted.linear_predictor(X)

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
