"""Which error is controlled. A test's result is E: how many peaks as high chance is expected to
give in the whole search. A control says how large an E the next finding may have."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from cmenet._findings.genome.multiplicity import MarkerCount
from cmenet._findings.statistics import log_p_value
from cmenet._runtime.types import Array
from cmenet._tables.findings import FindingFacts

TIERS = ("two loci", "one locus", "any pair")
Z_GRID = np.linspace(0.5, 12, 231)  # where a threshold is looked for


class Control(Protocol):
    """Its words are stored with the findings, and are all that a report knows of it."""

    column: ClassVar[str | None]  # of the findings, for the values of `adjusted`

    @property
    def rate(self) -> float: ...

    @property
    def guarantee(self) -> str:
        """What findings are established "at"."""

    @property
    def promise(self) -> str:
        """The same in full sentences."""

    def allowance(self, n_findings: int) -> float:
        """The largest E with which the search goes on, after so many."""

    def adjusted(self, expected: Array) -> Array:
        """From the E of all that the search accepted, the least rate at which each is a finding."""


@dataclass(frozen=True)
class FamilyWise:
    """The chance of any false finding is at most the E that each may have."""

    rate: float
    column: ClassVar[str | None] = None

    @property
    def guarantee(self) -> str:
        return f"an error rate of {100 * self.rate:g}% for the whole search"

    @property
    def promise(self) -> str:
        return (
            "If the trait were purely additive, the chance of any finding at all would be at most "
            f"{100 * self.rate:g}%, provided that the test is calibrated."
        )

    def allowance(self, n_findings: int) -> float:
        return self.rate

    def adjusted(self, expected: Array) -> Array:
        return expected


@dataclass(frozen=True)
class FalseDiscovery:
    """The findings are the best k, for the largest k whose E is at most k times the rate
    (Siegmund, Zhang and Yakir 2011)."""

    rate: float
    column: ClassVar[str | None] = "q_value"

    @property
    def guarantee(self) -> str:
        return f"a false discovery rate of {100 * self.rate:g}%"

    @property
    def promise(self) -> str:
        return (
            f"This table has a false discovery rate: on average, at most {100 * self.rate:g}% of its "
            "findings are false, provided that the test is calibrated. A finding's q is the least "
            "such rate at which it would be listed."
        )

    def allowance(self, n_findings: int) -> float:
        """It looks ahead, for a later finding can carry an earlier one."""
        return self.rate * (3 + 1.5 * n_findings)

    def adjusted(self, expected: Array) -> Array:
        """The q-values: for the k-th smallest E, the least E_j/j over j ≥ k."""
        order, q = np.argsort(-expected, kind="stable"), np.empty(len(expected))
        q[order] = np.minimum.accumulate(expected[order] / np.arange(len(expected), 0, -1))
        return q


def wording(facts: FindingFacts) -> list[str]:
    """The guarantee and the promise of stored findings. Those of older releases have only a flag."""
    control = (FalseDiscovery if facts.is_fdr else FamilyWise)(facts.error_rate)
    return facts.wording or [control.guarantee, control.promise]


def least_z(log_expected: Array, level: float) -> Array:
    """The |z| from which log E is under `level`, given its values along Z_GRID in the first axis."""
    passes = log_expected <= level
    passes[-1] = True
    return Z_GRID[np.maximum(passes.argmax(axis=0) - 1, 0)]


def _n_pairs(parents: Array, conditions: Array, either: Array) -> Array:
    """The unordered pairs of a parent and a condition, of which `either` can be both."""
    return parents * conditions - either * (either + 1) / 2


class Tiers:
    """Splits the error rate equally among pairs of two loci, pairs with a locus, and all pairs; or
    among those of the three that there are. A pair has its part of each tier that holds it.

    Under the null a marker's own effect is independent of its interactions, so the choice of loci
    by their own effects costs nothing.
    """

    def __init__(
        self, parents: Array, conditions: Array, count: Callable[[Array], MarkerCount]
    ) -> None:
        """`parents` and `conditions` give each unit's codings in that role, or 0. `count` gives the
        independent tests among the codings of the flagged units."""
        self._parents, self._conditions, self._count = parents, conditions, count
        roles = parents, conditions, np.minimum(parents, conditions)
        self._counts = [count(sizes > 0) for sizes in roles]
        self.is_locus = np.zeros(len(parents), bool)

    def sizes(self, z: Array | float) -> Array:
        """The tests in each tier, along the last axis. An empty one has 0."""
        everyone = np.array([count(z) for count in self._counts])
        as_parent, as_condition = self._parents[self.is_locus], self._conditions[self.is_locus]
        as_either = np.minimum(as_parent, as_condition)
        loci = np.array([as_parent.sum(), as_condition.sum(), as_either.sum()])
        of_loci = loci[0] * loci[1] - (loci[2] ** 2 + as_either @ as_either) / 2
        # What each coding of a locus counts as, for they are correlated.
        each = self._count(self.is_locus)(z) / max(loci @ [1, 1, -1], 1)
        others = np.maximum(everyone - np.multiply.outer(loci, each), 0)
        with_locus = _n_pairs(*everyone) - np.maximum(_n_pairs(*others), 0)
        sizes = np.stack([of_loci * each**2, with_locus, _n_pairs(*everyone)], axis=-1)
        return np.maximum(sizes, 1) * [of_loci > 0, loci.any(), True]

    def n_own(self) -> Array:
        """The pairs of units that have two loci, just one, and none."""
        roles = np.array([self._parents, self._conditions, self._parents * self._conditions]) > 0
        two, none, every = (
            _n_pairs(*(roles & flags).sum(axis=1))
            for flags in (self.is_locus, ~self.is_locus, True)
        )
        return np.array([two, every - two - none, none])

    def costs(self, z: Array | float) -> Array:
        """E over p, for a pair of each tier: the reciprocal of its weight in Bonferroni's sum."""
        sizes = self.sizes(z)
        weights = np.divide(1, sizes, out=np.zeros(sizes.shape), where=sizes > 0)
        weights /= np.count_nonzero(sizes, axis=-1, keepdims=True)
        return 1 / np.cumsum(weights[..., ::-1], axis=-1)[..., ::-1]

    def adjust(self, units: Array, z: Array) -> tuple[Array, Array]:
        """Each pair's log E, and its tier."""
        tiers = 2 - self.is_locus[units].sum(axis=1)
        costs = np.broadcast_to(self.costs(z), (len(tiers), len(TIERS)))
        return log_p_value(z) + np.log(costs[np.arange(len(tiers)), tiers]), tiers

    def least_z(self, level: float) -> Array:
        """The |z| that each tier needs for a log E of `level`."""
        return least_z(log_p_value(Z_GRID)[:, None] + np.log(self.costs(Z_GRID)), level)
