"""The halves of the estimators that depend on the kind of trait."""

from typing import Any

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from cmenet._estimators.base import Estimator
from cmenet._estimators.inputs import as_numbers
from cmenet._model.families import GAUSSIAN
from cmenet._model.response import Response
from cmenet._runtime.types import Array


class Regressor(RegressorMixin, Estimator):
    def _response(self, y: Any, n_rows: int) -> Response:
        return Response(as_numbers(y, n_rows, "y"), GAUSSIAN, np.ones((1, n_rows)))

    def predict(self, X: Any) -> Array:
        """The trait's expected value. Markers are matched by name if both sides have names."""
        return self._fitted.family.mean(self._linear_predictor(X))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # on continuous columns, which it can only split
        return tags
