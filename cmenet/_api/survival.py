"""The estimators for the time to an event."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from sklearn.utils import Tags

from cmenet._api.base import Estimator
from cmenet._api.docstrings import documented
from cmenet._api.fixed import FixedPenalty
from cmenet._api.tuned import TunedPenalty
from cmenet._model.families import Family, default_family
from cmenet._runtime import defaults
from cmenet._runtime.cautions import caution
from cmenet._runtime.errors import InputError
from cmenet._runtime.types import Array, ArrayLike
from cmenet._study.arguments import study_to_predict
from cmenet._study.columns import as_weights


class Survival(Estimator):
    def _family(self) -> Family:
        return default_family(timed=True)

    @documented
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

        $joining

        Parameters
        ----------
        $X
        $timed_y
        $covariates
        $groups
        $offset
        $sample_weight
        $follow_up

        Returns
        -------
        self : object
            The fitted estimator.
        """
        given = {"groups": groups, "offset": offset, "sample_weight": sample_weight}
        return self._fit(X, y, covariates, **given, entry=entry, strata=strata)

    @documented
    def predict(
        self, X: ArrayLike, covariates: ArrayLike = None, *, offset: ArrayLike = None
    ) -> Array:
        """The log of the hazard, relative to the baseline.

        Parameters
        ----------
        $new_X
        $new_covariates
        $new_offset

        Returns
        -------
        ndarray of shape (n_samples,)
            The linear predictor. Higher means that the event comes sooner.
        """
        return self._linear_predictor(X, covariates, offset)

    @documented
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
        """Harrell's concordance, within strata.

        Parameters
        ----------
        $new_X
        $timed_y
        $sample_weight
        $new_covariates
        $new_offset
        $follow_up

        Returns
        -------
        float
            Of the pairs in which one sample outlives the other's event, the share that the
            model puts in the right order. Chance gives 0.5.
        """
        given = {"covariates": covariates, "offset": offset, "entry": entry, "strata": strata}
        model, study = self._fitted, study_to_predict(X, y=y, sample_weight=sample_weight, **given)
        if strata is None and (model.facts.n_strata or 1) > 1:
            caution(
                "The model was fitted in strata, but is scored across them: none are given",
                UserWarning,
            )
        mass = (
            np.ones(len(study)) if study.weights is None else as_weights(study.weights, len(study))
        )
        family = model.family.following(study.follow_up, study.y)
        ordered, pairs = family.concordance(study.y, model.linear_predictor(study), mass)
        if pairs <= 0:
            raise InputError("no sample outlives another's event, so there is no concordance")
        return ordered / pairs

    @documented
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
        """Refits the selected effects on rows that the fit has not seen, and tests them.

        Give the whole panel, and not only the model's markers: the test of a condition uses all.

        Parameters
        ----------
        $new_X
        $timed_y
        $new_covariates
        $new_offset
        $sample_weight
        $follow_up

        Returns
        -------
        DataFrame
            `effects_` with `coef` from this refit, and the model's own as `fit_coef`. It also
            has `std_error`, `p_value` and `p_conditional`. The last tests whether the parent's
            effect differs between the condition's levels. They are NaN for an effect that these
            rows cannot tell from the others.
        """
        given = {"covariates": covariates, "offset": offset, "sample_weight": sample_weight}
        return self._infer(X, y=y, **given, entry=entry, strata=strata)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


@documented
@dataclass(eq=False, repr=False, kw_only=True)
class CMENetSurvival(Survival, FixedPenalty):
    """Selects effects on the time to an event, under a given penalty.

    The loss is the negative partial log-likelihood of a Cox model, over n, with Efron's ties.
    Hazards are taken to be proportional.

    $objective

    Parameters
    ----------
    $fixed_parameters

    Attributes
    ----------
    $common_attributes

    See Also
    --------
    CMENetSurvivalCV : Chooses the penalty, and tests for findings.
    CMENet : For a quantitative trait or counts.

    References
    ----------
    $references

    Examples
    --------
    >>> import numpy as np
    >>> from cmenet import CMENetSurvival, simulate
    >>> X, risk, truth = simulate(300, 10, n_groups=1, random_state=0)
    >>> truth["effect"].tolist()
    ['x8|x4+', 'x8|x5+']
    >>> onset = np.random.default_rng(0).exponential(np.exp(-risk))
    >>> y = np.column_stack([np.minimum(onset, 2), onset <= 2])  # follow-up ends at 2
    >>> model = CMENetSurvival().fit(X, y)
    >>> model.effects_["effect"].tolist()
    ['x8|x4+', 'x8|x5+']
    >>> round(model.score(X, y), 1)
    0.7
    """


@documented
@dataclass(eq=False, repr=False, kw_only=True)
class CMENetSurvivalCV(Survival, TunedPenalty):
    """Finds effects on the time to an event, and chooses the penalty itself.

    The search fits many penalties, and `selection` picks one. Its fits are checked against a pool
    of candidates from their own training rows, and the chosen model against all effects. Apart
    from that, every pair of markers is tested for `findings_`.

    The loss is the negative partial log-likelihood of a Cox model, over n, with Efron's ties.
    Hazards are taken to be proportional. With folds, `mean_auc` in `cv_results_` is the
    concordance.

    $objective

    Parameters
    ----------
    $tuned_parameters

    Attributes
    ----------
    $tuned_attributes

    See Also
    --------
    CMENetSurvival : Fits a given penalty.
    CMENetCV : For a quantitative trait or counts.
    discover : Gives the findings alone.

    References
    ----------
    $references

    Examples
    --------
    >>> import numpy as np
    >>> from cmenet import CMENetSurvivalCV, simulate
    >>> X, risk, truth = simulate(300, 10, n_groups=1, random_state=0)
    >>> truth["effect"].tolist()
    ['x8|x4+', 'x8|x5+']
    >>> onset = np.random.default_rng(0).exponential(np.exp(-risk))
    >>> y = np.column_stack([np.minimum(onset, 2), onset <= 2])  # follow-up ends at 2
    >>> model = CMENetSurvivalCV(selection="ebic").fit(X, y)
    >>> model.effects_["effect"].tolist()
    ['x8|x4+', 'x8|x5+']
    """

    min_count: int | str = defaults.TUNED_MIN_COUNT
