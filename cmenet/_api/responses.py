"""The halves of the estimators that depend on the kind of trait."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils import Tags

from cmenet._api.base import Estimator
from cmenet._api.docstrings import documented
from cmenet._model.families import FAMILIES, Family, default_family
from cmenet._penalised.model import Model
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

    @documented
    def predict(
        self, X: ArrayLike, covariates: ArrayLike = None, *, offset: ArrayLike = None
    ) -> Array:
        """The trait's expected value.

        Parameters
        ----------
        $new_X
        $new_covariates
        $new_offset

        Returns
        -------
        ndarray of shape (n_samples,)
            The mean, on the trait's own scale. For counts that is not the log.
        """
        return self._fitted.family.mean(self._linear_predictor(X, covariates, offset))

    @documented
    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike = None,
        *,
        covariates: ArrayLike = None,
        offset: ArrayLike = None,
    ) -> float:
        """R² of the predictions.

        Parameters
        ----------
        $new_X
        y : array-like of shape (n_samples,)
            The true values of the trait.
        $sample_weight
        $new_covariates
        $new_offset

        Returns
        -------
        float
            1 at best, 0 for predicting the mean of y, and below 0 for worse than that.
        """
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

    @documented
    def decision_function(
        self, X: ArrayLike, covariates: ArrayLike = None, *, offset: ArrayLike = None
    ) -> Array:
        """The log-odds of `classes_[1]`.

        Parameters
        ----------
        $new_X
        $new_covariates
        $new_offset

        Returns
        -------
        ndarray of shape (n_samples,)
            Above 0 where `classes_[1]` is the likelier class.
        """
        return self._linear_predictor(X, covariates, offset)

    @documented
    def predict_proba(
        self, X: ArrayLike, covariates: ArrayLike = None, *, offset: ArrayLike = None
    ) -> Array:
        """The probability of each class.

        Parameters
        ----------
        $new_X
        $new_covariates
        $new_offset

        Returns
        -------
        ndarray of shape (n_samples, 2)
            A column for each of `classes_`.
        """
        eta, mean = self.decision_function(X, covariates, offset=offset), self._fitted.family.mean
        return np.column_stack([mean(-eta), mean(eta)])

    @documented
    def predict(
        self, X: ArrayLike, covariates: ArrayLike = None, *, offset: ArrayLike = None
    ) -> Array:
        """The likelier class.

        Parameters
        ----------
        $new_X
        $new_covariates
        $new_offset

        Returns
        -------
        ndarray of shape (n_samples,)
            Labels from `classes_`.
        """
        return self._likelier(self.decision_function(X, covariates, offset=offset))

    def _likelier(self, log_odds: Array) -> Array:
        return self.classes_[(log_odds > 0).astype(int)]

    @documented
    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike = None,
        *,
        covariates: ArrayLike = None,
        offset: ArrayLike = None,
    ) -> float:
        """The accuracy of the predictions.

        Parameters
        ----------
        $new_X
        y : array-like of shape (n_samples,)
            The true classes.
        $sample_weight
        $new_covariates
        $new_offset

        Returns
        -------
        float
            The share of the samples whose class is predicted right.
        """
        model, study = self._fitted, study_to_score(X, y, sample_weight, covariates, offset)
        predicted = self._likelier(model.linear_predictor(study))
        return float(accuracy_score(study.y, predicted, sample_weight=study.weights))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        tags.classifier_tags.poor_score = True
        return tags
