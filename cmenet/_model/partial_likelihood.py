"""Cox's partial likelihood, with Efron's ties, strata and delayed entry. It sorts once."""

import numpy as np

from cmenet._risk import RiskSets, efron
from cmenet._runtime.types import Array
from cmenet._study.follow_up import FollowUp

LEAST_LOG_RISK = -300  # beside the highest: one over its square stays finite


class Timeline:
    """The distinct times of events, stratum by stratum, and each row's place among them."""

    def __init__(self, follow_up: FollowUp, event: Array) -> None:
        self.event = event
        times = np.unique(follow_up.time[event > 0])
        strata = 0 if follow_up.strata is None else follow_up.strata
        opening = np.broadcast_to(strata * (len(times) + 1), len(event))
        until = opening + times.searchsorted(follow_up.time, "right")
        since = opening + (
            0 if follow_up.entry is None else times.searchsorted(follow_up.entry, "right")
        )
        keys = np.union1d(opening, until[event > 0])
        entered, self.last = (
            keys.searchsorted(key, "right").astype(np.int32) - 1 for key in (since, until)
        )
        opens = keys % (len(times) + 1) == 0
        self.sets = RiskSets(entered, self.last, event.astype(np.uint8), opens.view(np.uint8))
        self.n_times, self._events = len(keys), np.flatnonzero(event)

    def events_by_time(self, mass: Array) -> tuple[Array, Array]:
        """How many count at each time, and their weight."""
        times, weights = self.last[self._events], mass[self._events]
        count, weight = (np.bincount(times, each, self.n_times) for each in (weights > 0, weights))
        return count.astype(float), weight.astype(float)

    def concordance(self, eta: Array, mass: Array) -> tuple[float, float]:
        rank = np.unique(eta, return_inverse=True)[1].astype(np.int64)
        return self.sets.concordance(rank, mass.astype(float))


class PartialLikelihood:
    """At one linear predictor. `mass` is each row's weight, and 0 where it is not in use."""

    def __init__(self, timeline: Timeline, eta: Array, mass: Array) -> None:
        self._timeline, self._sets = timeline, timeline.sets
        self._eta = np.clip(eta - eta.max(), LEAST_LOG_RISK, 0)
        self._risk, self.observed = mass * np.exp(self._eta), mass * timeline.event
        count, self._weight = timeline.events_by_time(mass)
        self._sums = efron(self._sets.gather(self._risk), count, self._weight)
        self.expected = np.maximum(self._risk * self._sets.spread(*self._sums[1:3]), 0)

    @property
    def loss(self) -> float:
        return float(self._sums[0].sum() - self.observed @ self._eta)

    def row_losses(self) -> Array:
        """They sum to the loss. The residuals, which sum to nothing, give each row its due share."""
        log_risk = (self._sums[0] / np.maximum(self._weight, 1e-300))[self._timeline.last]
        return self.observed * (log_risk - self._eta - 1) + self.expected

    def row_scores(self, vector: Array) -> Array:
        """Each row's own part in the score of a column, for a sandwich."""
        at_risk, of_events = self._sets.gather(self._risk * vector)
        means = (self._sums[1] * at_risk - self._sums[2] * of_events) / np.maximum(
            self._weight, 1e-300
        )
        centred = vector - self.expected @ vector / (self.expected.sum() or 1)
        return self.observed * (vector - means[self._timeline.last]) - self.bend(centred)

    def bend(self, vector: Array) -> Array:
        """The Hessian times a vector. The loss is flat along a constant; there this bends as a
        Poisson loss would, so that an intercept can be carried like any other."""
        at_risk, of_events = self._sets.gather(self._risk * vector)
        plain, mixed, squared = self._sums[3:]
        shared = self._sets.spread(
            plain * at_risk - mixed * of_events, mixed * at_risk - squared * of_events
        )
        mean = self.expected @ vector / (self.expected.sum() or 1)
        return self.expected * (vector + mean) - self._risk * shared
