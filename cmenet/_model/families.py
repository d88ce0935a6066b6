"""The families of trait. All that depends on the family is here; to add one, list it in FAMILIES."""

import math
from abc import ABC, abstractmethod

import numpy as np
import scipy  # its parts load when they are first used

from cmenet._core import logistic_terms
from cmenet._model.partial_likelihood import PartialLikelihood, Timeline
from cmenet._panel.bits import unpack
from cmenet._runtime.errors import InputError
from cmenet._runtime.types import Array
from cmenet._study.follow_up import FollowUp

ROUNDING = 1e-10  # a share of the variance left that is rounding, and no longer evidence
SEPARATED = 0.01  # of the empty model's loss: glmnet and ncvreg also end a path near here
LARGEST_LOG_MEAN = 300  # the mean stays finite, and its square too
LEAST_STRATUM = 10  # samples: one for each of ten folds


class Family(ABC):
    """A loss with its canonical link. The defaults are those of a likelihood."""

    name: str
    scale = ""  # of the linear predictor, in words, if it is not the trait's own
    quadratic = False  # the loss is least squares, with a variance of its own to estimate
    two_classes = False
    known_dispersion = False  # the mean settles the variance, however the samples differ
    positive = False  # the trait cannot be below zero
    timed = False  # the trait is an event with its time: rows are compared, and no level is fitted

    @abstractmethod
    def mean(self, eta: Array) -> Array: ...

    @abstractmethod
    def link(self, mean: float) -> float: ...

    @abstractmethod
    def variance(self, mean: Array) -> Array: ...

    @abstractmethod
    def loss(self, y: Array, eta: Array) -> Array:
        """Each row's half squared error or negative log-likelihood, less `constant`."""

    def check(self, y: Array) -> None:
        """Refuses values that the family does not have."""
        return

    def start(self, y: Array) -> float:
        """A first intercept. Half a case keeps it finite where a fold has only one class."""
        return self.link((y.sum() + 0.5) / (len(y) + 1))

    def following(self, follow_up: FollowUp | None, y: Array) -> "Family":
        """The family for one study."""
        return self

    def prediction(self, eta: Array) -> Array:
        return self.mean(eta)

    def terms(
        self, y: Array, eta: Array, mask: Array, residual: Array, weights: Array, mass: Array | None
    ) -> float:
        """Sets residuals and weights, to zero where a row's bit is clear. Returns the summed loss.

        All three are times `mass`, the samples' weights.
        """
        rows, mean = unpack(mask, len(y)), self.mean(eta)
        counted = rows if mass is None else rows * mass
        np.multiply(y - mean, counted, out=residual)
        np.multiply(self.variance(mean), counted, out=weights)
        losses = self.loss(y, eta)[rows]
        return float(losses.sum() if mass is None else losses @ mass[rows])

    def coupling(self, eta: Array, mass: Array) -> PartialLikelihood | None:
        """None if the loss is a sum over rows, so that the weights are its whole Hessian."""
        return None

    def constant(self, y: Array) -> Array:
        return np.zeros_like(y)

    def least_loss(self, y: Array) -> Array:
        return np.zeros_like(y)

    def deviances(self, y: Array, eta: Array, mass: Array) -> Array:
        """Of each row that has any mass."""
        rows = mass > 0
        return 2 * (self.loss(y[rows], eta[rows]) - self.least_loss(y[rows]))

    def lack_of_fit(self, excess: Array, null_excess: float, n: int, freedom: Array) -> Array:
        """For the extended BIC, from the mean loss above a perfect fit's. The empty model has 0."""
        return 2 * n * (excess - null_excess)

    def dispersion(self, residual: Array, freedom: int) -> float:
        return 1.0

    def p_value(self, statistic: Array, freedom: int) -> Array:
        """Two-sided, for an estimate over its standard error."""
        return 2 * scipy.special.ndtr(-np.abs(statistic))

    def is_separated(self, loss: float, null_loss: float) -> bool:
        """Whether the loss alone shows that the coefficients have run away."""
        return False

    def strata(self, y: Array) -> Array | None:
        """The classes whose shares every fold and subsample should keep."""
        return None

    def most_folds(self, y: Array) -> int:
        return len(y)

    def concordance(self, y: Array, eta: Array, mass: Array) -> tuple[float, float]:
        """Of the pairs of rows that `eta` should order: those that it does, and all."""
        return 0.0, 0


class Gaussian(Family):
    name = "gaussian"
    quadratic = True

    def mean(self, eta: Array) -> Array:
        return eta

    def link(self, mean: float) -> float:
        return mean

    def variance(self, mean: Array) -> Array:
        return np.ones_like(mean)

    def loss(self, y: Array, eta: Array) -> Array:
        return (y - eta) ** 2 / 2

    def start(self, y: Array) -> float:
        return float(y.mean())

    def lack_of_fit(self, excess: Array, null_excess: float, n: int, freedom: Array) -> Array:
        # The degrees of freedom in place of n keep a nearly saturated model from running away.
        return np.maximum(freedom, 1e-9) * np.log(np.maximum(excess / (null_excess or 1), ROUNDING))

    def dispersion(self, residual: Array, freedom: int) -> float:
        return float(residual @ residual) / freedom if freedom > 0 else math.nan

    def p_value(self, statistic: Array, freedom: int) -> Array:
        return 2 * scipy.special.stdtr(max(freedom, 1), -np.abs(statistic))


class Binomial(Family):
    name = "binomial"
    scale = "log-odds"
    two_classes = True
    known_dispersion = True

    def mean(self, eta: Array) -> Array:
        return scipy.special.expit(eta)

    def link(self, mean: float) -> float:
        return math.log(mean / (1 - mean))

    def variance(self, mean: Array) -> Array:
        return mean * (1 - mean)

    def terms(
        self, y: Array, eta: Array, mask: Array, residual: Array, weights: Array, mass: Array | None
    ) -> float:
        if mass is not None:
            return super().terms(y, eta, mask, residual, weights, mass)
        return logistic_terms(y, eta, mask, residual, weights)

    def loss(self, y: Array, eta: Array) -> Array:
        return np.log1p(np.exp(-np.abs(eta))) + (np.maximum(eta, 0) - y * eta)

    def is_separated(self, loss: float, null_loss: float) -> bool:
        return loss < SEPARATED * null_loss

    def strata(self, y: Array) -> Array:
        return y

    def most_folds(self, y: Array) -> int:
        return int(min(y.sum(), len(y) - y.sum()))

    def concordance(self, y: Array, eta: Array, mass: Array) -> tuple[float, float]:
        rows = mass > 0
        rank = np.unique(eta[rows], return_inverse=True)[1]
        cases, controls = (np.bincount(rank, (mass * side)[rows]) for side in (y, 1 - y))
        return float(cases @ (controls.cumsum() - controls / 2)), cases.sum() * controls.sum()


class Poisson(Family):
    name = "poisson"
    scale = "log-rate"
    positive = True

    def mean(self, eta: Array) -> Array:
        return np.exp(np.minimum(eta, LARGEST_LOG_MEAN))

    def link(self, mean: float) -> float:
        return math.log(mean)

    def variance(self, mean: Array) -> Array:
        return mean

    def loss(self, y: Array, eta: Array) -> Array:
        return self.mean(eta) - y * np.minimum(eta, LARGEST_LOG_MEAN)

    def check(self, y: Array) -> None:
        if y.min() < 0 or y.max() == 0:
            raise InputError(
                f"a Poisson y must not be negative, nor all zero; row {y.argmin()} is {y.min():g}"
            )

    def constant(self, y: Array) -> Array:
        return scipy.special.gammaln(y + 1)

    def least_loss(self, y: Array) -> Array:
        return y - scipy.special.xlogy(y, y)

    def lack_of_fit(self, excess: Array, null_excess: float, n: int, freedom: Array) -> Array:
        """Counts often vary more than Poisson's law allows; past that, only the ratio is evidence."""

        def quasi(deviance: Array | float) -> Array:
            return np.minimum(deviance, 1) + np.log(np.maximum(deviance, 1))

        return n * (quasi(2 * excess) - quasi(2 * null_excess))


class Cox(Poisson):
    """Given the baseline hazard an event is a Poisson count, so `y` is 1 for an event."""

    name = "cox"
    scale = "log-hazard"
    known_dispersion = timed = True
    lack_of_fit, least_loss = Family.lack_of_fit, Family.least_loss
    _timeline: Timeline

    def following(self, follow_up: FollowUp | None, y: Array) -> "Cox":
        if follow_up is None:
            raise InputError("a Cox model needs a time and an event")
        family = Cox()
        family._timeline = Timeline(follow_up, y)
        return family

    def check(self, y: Array) -> None:
        if not y.any():
            raise InputError("no sample has an event")

    def prediction(self, eta: Array) -> Array:
        return eta

    def terms(
        self, y: Array, eta: Array, mask: Array, residual: Array, weights: Array, mass: Array | None
    ) -> float:
        rows = unpack(mask, len(y))
        point = PartialLikelihood(self._timeline, eta, rows if mass is None else rows * mass)
        np.subtract(point.observed, point.expected, out=residual)
        weights[:] = point.expected
        return point.loss

    def coupling(self, eta: Array, mass: Array) -> PartialLikelihood:
        return PartialLikelihood(self._timeline, eta, mass)

    def deviances(self, y: Array, eta: Array, mass: Array) -> Array:
        """From the partial likelihood of these rows alone."""
        losses = PartialLikelihood(self._timeline, eta, mass).row_losses()
        return 2 * losses[mass > 0] / mass[mass > 0]

    def strata(self, y: Array) -> Array | None:
        return y if min(y.sum(), len(y) - y.sum()) >= LEAST_STRATUM else None

    def most_folds(self, y: Array) -> int:
        return int(y.sum())

    def concordance(self, y: Array, eta: Array, mass: Array) -> tuple[float, float]:
        return self._timeline.concordance(eta, mass)


FAMILIES: dict[str, Family] = {
    family.name: family for family in [Gaussian(), Binomial(), Poisson(), Cox()]
}


def default_family(two_classes: bool = False, timed: bool = False) -> Family:
    kind = two_classes, timed
    return next(each for each in FAMILIES.values() if (each.two_classes, each.timed) == kind)
