"""The estimators for the time to an event."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from sklearn.utils import Tags

from cmenet._estimators.base import Estimator
from cmenet._estimators.fixed import FixedPenalty
from cmenet._estimators.tuned import TunedPenalty
from cmenet._model.families import Family, default_family
from cmenet._runtime.errors import InputError
from cmenet._runtime.types import Array, ArrayLike
from cmenet._study.arguments import study_to_predict
from cmenet._study.columns import as_weights


class Survival(Estimator):
    def _family(self) -> Family:
        return default_family(timed=True)

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        covariates: ArrayLike = None,
        *,
        groups: ArrayLike = None,
        offset: ArrayLike = None,
        sample_weight: ArrayLike = None,
        entry: ArrayLike = None,
        strata: ArrayLike = None,
    ) -> Self:
        """Fits the model.

        Parameters
        ----------
        X, covariates, groups, offset, sample_weight
            As for `CMENetCV.fit`.
        y : DataFrame or array of two columns, or a structured array
            The time, and then 1 for an event or 0 for censoring. The event may come first if it is
            boolean, as in scikit-survival, or is named "event" or "status".
        entry : array, optional
            When each sample came under observation, on the scale of the time.
        strata : array, optional
            Labels. Each stratum has a baseline hazard of its own.
        """
        given = {"groups": groups, "offset": offset, "sample_weight": sample_weight}
        return self._fit(X, y, covariates, **given, entry=entry, strata=strata)

    def predict(
        self, X: ArrayLike, covariates: ArrayLike = None, *, offset: ArrayLike = None
    ) -> Array:
        """The log of the hazard, relative to the baseline. Higher means sooner."""
        return self._linear_predictor(X, covariates, offset)

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike = None,
        *,
        covariates: ArrayLike = None,
        offset: ArrayLike = None,
        entry: ArrayLike = None,
        strata: ArrayLike = None,
    ) -> float:
        """Harrell's concordance, within strata."""
        given = {"covariates": covariates, "offset": offset, "entry": entry, "strata": strata}
        model, study = self._fitted, study_to_predict(X, y=y, sample_weight=sample_weight, **given)
        mass = (
            np.ones(len(study)) if study.weights is None else as_weights(study.weights, len(study))
        )
        family = model.family.following(study.follow_up, study.y)
        ordered, pairs = family.concordance(study.y, model.linear_predictor(study), mass)
        if pairs <= 0:
            raise InputError("no sample outlives another's event, so there is no concordance")
        return ordered / pairs

    def infer(
        self,
        X: ArrayLike,
        y: ArrayLike,
        covariates: ArrayLike = None,
        *,
        offset: ArrayLike = None,
        sample_weight: ArrayLike = None,
        entry: ArrayLike = None,
        strata: ArrayLike = None,
    ) -> pd.DataFrame:
        """As `CMENetCV.infer`, with the arguments of `fit`."""
        given = {"covariates": covariates, "offset": offset, "sample_weight": sample_weight}
        return self._infer(X, y=y, **given, entry=entry, strata=strata)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


@dataclass(eq=False, repr=False, kw_only=True)
class CMENetSurvival(Survival, FixedPenalty):
    """`CMENet` for the time to an event, by Cox regression with Efron's ties."""


@dataclass(eq=False, repr=False, kw_only=True)
class CMENetSurvivalCV(Survival, TunedPenalty):
    """`CMENetCV` for the time to an event, by Cox regression with Efron's ties.

    `cv_results_` gives the deviance (`mean_error`) and concordance (`mean_auc`) of each setting.
    """

    min_count: int | str = "auto"
