"""The halves of the estimators that depend on the kind of trait."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets

from cmenet._estimators.base import Estimator
from cmenet._model.families import FAMILIES, Family
from cmenet._model.inputs import as_numbers, as_vector
from cmenet._results.model import Model
from cmenet._runtime.errors import InputError, check_choice, listing
from cmenet._runtime.types import Array


@dataclass(eq=False, repr=False, kw_only=True)
class Regressor(RegressorMixin, Estimator):
    family: str = "gaussian"

    def _trait(
        self, y: Any, n_rows: int, fitted: Model | None = None
    ) -> tuple[Array, Family, dict[str, Any]]:
        check_choice("family", self.family, ["gaussian", "poisson"])
        values, family = (
            as_numbers(y, n_rows, "y"),
            FAMILIES[self.family] if fitted is None else fitted.family,
        )
        if family.name == "poisson" and (values.min() < 0 or values.max() == 0):
            raise InputError(
                f"a Poisson y must not be negative, nor all zero; row {values.argmin()} is {values.min():g}"
            )
        return values, family, {}

    def predict(self, X: Any, covariates: Any = None, *, offset: Any = None) -> Array:
        """The trait's expected value. Markers are matched by name if both sides have names."""
        return self._fitted.family.mean(self._linear_predictor(X, covariates, offset))

    def score(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        covariates: Any = None,
        offset: Any = None,
    ) -> float:
        """R² of the predictions."""
        return float(
            r2_score(y, self.predict(X, covariates, offset=offset), sample_weight=sample_weight)
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # on continuous columns, which it can only split
        tags.target_tags.positive_only = self.family == "poisson"
        return tags


class Classifier(ClassifierMixin, Estimator):
    def _trait(
        self, y: Any, n_rows: int, fitted: Model | None = None
    ) -> tuple[Array, Family, dict[str, Any]]:
        labels = as_vector(y, n_rows, "y")
        if labels.dtype.kind == "f":
            as_numbers(labels, n_rows, "y")
        if len(set(labels.tolist())) > 2:
            check_classification_targets(labels)
        classes = np.unique(labels) if fitted is None else self.classes_
        if len(classes) == 1:
            raise InputError(f"y has only one class, {listing(classes)}")
        if len(classes) > 2 or not np.isin(labels, classes).all():
            raise InputError(
                f"Only binary classification is supported; y has {listing(np.unique(labels))}"
            )
        plain = [
            label.item() if isinstance(label, np.generic) else label for label in classes.tolist()
        ]
        return (labels == classes[1]).astype(float), FAMILIES["binomial"], {"classes": plain}

    def _adopt(self, model: Model) -> Self:
        super()._adopt(model)
        self.classes_ = np.array(model.facts["classes"]).reshape(2)
        return self

    def decision_function(self, X: Any, covariates: Any = None, *, offset: Any = None) -> Array:
        """The log-odds of `classes_[1]`."""
        return self._linear_predictor(X, covariates, offset)

    def predict_proba(self, X: Any, covariates: Any = None, *, offset: Any = None) -> Array:
        """The probability of each of `classes_`."""
        eta, mean = self.decision_function(X, covariates, offset=offset), self._fitted.family.mean
        return np.column_stack([mean(-eta), mean(eta)])

    def predict(self, X: Any, covariates: Any = None, *, offset: Any = None) -> Array:
        """The likelier class."""
        is_second = self.decision_function(X, covariates, offset=offset) > 0
        return self.classes_[is_second.astype(int)]

    def score(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        covariates: Any = None,
        offset: Any = None,
    ) -> float:
        """The accuracy of the predictions."""
        return float(
            accuracy_score(
                y, self.predict(X, covariates, offset=offset), sample_weight=sample_weight
            )
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        tags.classifier_tags.poor_score = True
        return tags
