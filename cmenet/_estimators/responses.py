"""The halves of the estimators that depend on the kind of trait."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils import Tags

from cmenet._estimators.base import Estimator
from cmenet._model.families import FAMILIES, Family, default_family
from cmenet._results.model import Model
from cmenet._runtime.errors import check_choice
from cmenet._runtime.types import Array, ArrayLike
from cmenet._study.arguments import study_to_score


@dataclass(eq=False, repr=False, kw_only=True)
class Regressor(RegressorMixin, Estimator):
    family: str = default_family(two_classes=False).name

    def _family(self) -> Family:
        choices = [
            name for name, family in FAMILIES.items() if not (family.two_classes or family.timed)
        ]
        check_choice("family", self.family, choices)
        return FAMILIES[self.family]

    def predict(
        self, X: ArrayLike, covariates: ArrayLike = None, *, offset: ArrayLike = None
    ) -> Array:
        """The trait's expected value. Markers are matched by name if both sides have names."""
        return self._fitted.family.mean(self._linear_predictor(X, covariates, offset))

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike = None,
        *,
        covariates: ArrayLike = None,
        offset: ArrayLike = None,
    ) -> float:
        """R² of the predictions."""
        model, study = self._fitted, study_to_score(X, y, sample_weight, covariates, offset)
        predicted = model.family.mean(model.linear_predictor(study))
        return float(r2_score(study.y, predicted, sample_weight=study.weights))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # on continuous columns, which it can only split
        tags.target_tags.positive_only = any(
            family.name == self.family and family.positive for family in FAMILIES.values()
        )
        return tags


class Classifier(ClassifierMixin, Estimator):
    def _family(self) -> Family:
        return default_family(two_classes=True)

    def _adopt(self, model: Model) -> Self:
        super()._adopt(model)
        self.classes_ = np.array(model.facts.classes).reshape(2)
        return self

    def decision_function(
        self, X: ArrayLike, covariates: ArrayLike = None, *, offset: ArrayLike = None
    ) -> Array:
        """The log-odds of `classes_[1]`."""
        return self._linear_predictor(X, covariates, offset)

    def predict_proba(
        self, X: ArrayLike, covariates: ArrayLike = None, *, offset: ArrayLike = None
    ) -> Array:
        """The probability of each of `classes_`."""
        eta, mean = self.decision_function(X, covariates, offset=offset), self._fitted.family.mean
        return np.column_stack([mean(-eta), mean(eta)])

    def predict(
        self, X: ArrayLike, covariates: ArrayLike = None, *, offset: ArrayLike = None
    ) -> Array:
        """The likelier class."""
        return self._likelier(self.decision_function(X, covariates, offset=offset))

    def _likelier(self, log_odds: Array) -> Array:
        return self.classes_[(log_odds > 0).astype(int)]

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike = None,
        *,
        covariates: ArrayLike = None,
        offset: ArrayLike = None,
    ) -> float:
        """The accuracy of the predictions."""
        model, study = self._fitted, study_to_score(X, y, sample_weight, covariates, offset)
        predicted = self._likelier(model.linear_predictor(study))
        return float(accuracy_score(study.y, predicted, sample_weight=study.weights))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        tags.classifier_tags.poor_score = True
        return tags
