"""The estimators that choose their penalty."""

from dataclasses import dataclass

from cmenet._api.base import Estimator
from cmenet._api.docstrings import documented
from cmenet._api.fit import fit_tuned
from cmenet._api.responses import Classifier, Regressor
from cmenet._panel.coded import CodedCalls
from cmenet._penalised.model import Model
from cmenet._penalised.options import TunedOptions
from cmenet._runtime import defaults
from cmenet._study.study import Study


class TunedPenalty(Estimator, TunedOptions):
    def _fit_study(self, study: Study[CodedCalls]) -> Model:
        return fit_tuned(study, self._family(), self)


@documented
@dataclass(eq=False, repr=False, kw_only=True)
class CMENetCV(Regressor, TunedPenalty):
    """Finds main effects and conditional main effects, and chooses the penalty itself.

    The search fits many penalties, and `selection` picks one. Its fits are checked against a pool
    of candidates from their own training rows, and the chosen model against all effects. Apart
    from that, every pair of markers is tested for `findings_`.

    The loss is the residual sum of squares over 2n. For counts it is the negative Poisson
    log-likelihood over n.

    $objective

    Parameters
    ----------
    $family
    $tuned_parameters

    Attributes
    ----------
    $tuned_attributes

    See Also
    --------
    CMENet : Fits a given penalty.
    CMENetClassifierCV : For a trait with two classes.
    CMENetSurvivalCV : For the time to an event.
    discover : Gives the findings alone.

    References
    ----------
    $references

    Examples
    --------
    >>> from cmenet import CMENetCV, simulate
    >>> X, y, truth = simulate(300, 10, n_groups=1, random_state=0)
    >>> truth["effect"].tolist()
    ['x8|x4+', 'x8|x5+']
    >>> model = CMENetCV().fit(X, y)
    >>> sorted(model.findings_["effect"])
    ['x8|x4+', 'x8|x5+']
    >>> model.effects_["evidence"].tolist()
    ['established', 'established']
    >>> model.predict(X).shape
    (300,)
    """

    min_count: int | str = defaults.TUNED_MIN_COUNT


@documented
@dataclass(eq=False, repr=False, kw_only=True)
class CMENetClassifierCV(Classifier, TunedPenalty):
    """Finds effects on a trait with two classes, and chooses the penalty itself.

    The search fits many penalties, and `selection` picks one. Its fits are checked against a pool
    of candidates from their own training rows, and the chosen model against all effects. Apart
    from that, every pair of markers is tested for `findings_`.

    The loss is the negative log-likelihood of a logistic regression, over n. A count of folds
    gives stratified ones, and `cv_results_` also has their `mean_auc`.

    $objective

    Parameters
    ----------
    $tuned_parameters

    Attributes
    ----------
    $classes
    $tuned_attributes

    See Also
    --------
    CMENetClassifier : Fits a given penalty.
    CMENetCV : For a quantitative trait or counts.
    discover : Gives the findings alone.

    References
    ----------
    $references

    Examples
    --------
    >>> from cmenet import CMENetClassifierCV, simulate
    >>> X, y, truth = simulate(300, 10, n_groups=1, random_state=0)
    >>> truth["effect"].tolist()
    ['x8|x4+', 'x8|x5+']
    >>> model = CMENetClassifierCV(selection="ebic").fit(X, y > 0)
    >>> sorted(model.findings_["effect"])
    ['x8|x4+', 'x8|x5+']
    >>> round(model.score(X, y > 0), 1)
    0.8
    """

    min_count: int | str = defaults.TUNED_MIN_COUNT
