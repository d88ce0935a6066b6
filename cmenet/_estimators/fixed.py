"""The estimators with a given penalty."""

from dataclasses import dataclass

from cmenet._estimators.base import Estimator
from cmenet._estimators.responses import Classifier, Regressor
from cmenet._fitting.fit import fit_fixed
from cmenet._fitting.options import FixedOptions
from cmenet._panel.coded import CodedCalls
from cmenet._results.model import Model
from cmenet._study.study import Study


class FixedPenalty(Estimator, FixedOptions):
    def _fit_study(self, study: Study[CodedCalls]) -> Model:
        return fit_fixed(study, self._family(), self)


@dataclass(eq=False, repr=False, kw_only=True)
class CMENet(Regressor, FixedPenalty):
    """Selects main effects and conditional main effects under a given penalty.

    The fit is a stationary point of the loss plus the exponential-MC+ penalty, checked over all
    effects. Use `CMENetCV` to have the penalty chosen.

    Parameters
    ----------
    lambda_sibling, lambda_cousin : float, optional
        The penalties of the groups that share a parent and a condition. An effect enters when its
        score passes their sum. Each defaults to half the best score that noise would reach.
    gamma, tau : float
        Smaller `gamma` shrinks large effects less; larger `tau` favours the siblings and cousins
        of selected effects. `tau + 1/gamma` must be below 1/2. `tau=0, gamma=inf` is the lasso.
        By default 8 and 0.01, rescaled to the curvature of a likelihood.
    main_penalty : float
        The weight of main effects in the penalty, at most 1.
    solver : {"auto", "cyclic"}
        "cyclic" is the paper's Algorithm 1, which is far slower.

    The other parameters and the fitted attributes are those of `CMENetCV`, less the findings.
    """


@dataclass(eq=False, repr=False, kw_only=True)
class CMENetClassifier(Classifier, FixedPenalty):
    """`CMENet` for a trait with two classes, by logistic regression."""
