"""The estimators with a given penalty."""

from dataclasses import dataclass

from cmenet._api.base import Estimator
from cmenet._api.docstrings import documented
from cmenet._api.fit import fit_fixed
from cmenet._api.responses import Classifier, Regressor
from cmenet._panel.coded import CodedCalls
from cmenet._penalised.model import Model
from cmenet._planning.options import FixedOptions
from cmenet._study.study import Study


class FixedPenalty(Estimator, FixedOptions):
    def _fit_study(self, study: Study[CodedCalls]) -> Model:
        return fit_fixed(study, self._family(), self)


@documented
@dataclass(eq=False, repr=False, kw_only=True)
class CMENet(Regressor, FixedPenalty):
    """Selects main effects and conditional main effects under a given penalty.

    The loss is the residual sum of squares over 2n. For counts it is the negative Poisson
    log-likelihood over n.

    $objective

    Parameters
    ----------
    $family
    $fixed_parameters

    Attributes
    ----------
    $common_attributes

    See Also
    --------
    CMENetCV : Chooses the penalty, and tests for findings.
    CMENetClassifier : For a trait with two classes.
    CMENetSurvival : For the time to an event.
    cmenet_path : Fits many penalties at once.

    References
    ----------
    $references

    Examples
    --------
    >>> from cmenet import CMENet, simulate
    >>> X, y, truth = simulate(300, 10, n_groups=1, random_state=0)
    >>> truth["effect"].tolist()
    ['x8|x4+', 'x8|x5+']
    >>> model = CMENet(lambda_sibling=0.1, lambda_cousin=0.1).fit(X, y)
    >>> model.effects_["effect"].tolist()
    ['x8|x4+', 'x8|x5+']
    >>> round(model.score(X, y), 1)
    0.6
    """


@documented
@dataclass(eq=False, repr=False, kw_only=True)
class CMENetClassifier(Classifier, FixedPenalty):
    """Selects effects on a trait with two classes, under a given penalty.

    The loss is the negative log-likelihood of a logistic regression, over n.

    $objective

    Parameters
    ----------
    $fixed_parameters

    Attributes
    ----------
    $classes
    $common_attributes

    See Also
    --------
    CMENetClassifierCV : Chooses the penalty, and tests for findings.
    CMENet : For a quantitative trait or counts.

    References
    ----------
    $references

    Examples
    --------
    >>> from cmenet import CMENetClassifier, simulate
    >>> X, y, truth = simulate(300, 10, n_groups=1, random_state=0)
    >>> truth["effect"].tolist()
    ['x8|x4+', 'x8|x5+']
    >>> model = CMENetClassifier().fit(X, y > 0)
    >>> model.effects_["effect"].tolist()
    ['x8|x4+', 'x8|x5+']
    >>> model.classes_.tolist()
    [False, True]
    >>> model.predict_proba(X).shape
    (300, 2)
    """
