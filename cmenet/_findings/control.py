"""Which error is controlled. A test's result is E: how many peaks as high chance is expected to
give in the whole search. A control says how large an E the next finding may have."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cmenet._findings.genome.multiplicity import MarkerCount
from cmenet._findings.statistics import log_p_value
from cmenet._runtime.types import Array

TIERS = ("two loci", "one locus", "any pair")
Z_GRID = np.linspace(0.5, 12, 231)  # where a threshold is looked for


class Control(Protocol):
    @property
    def rate(self) -> float: ...

    def allowance(self, n_findings: int) -> float:
        """The largest E with which the search goes on, after so many."""

    def adjusted(self, expected: Array) -> Array:
        """From the E of all that the search accepted, the least rate at which each is a finding."""


@dataclass(frozen=True)
class FamilyWise:
    """The chance of any false finding is at most the E that each may have."""

    rate: float

    def allowance(self, n_findings: int) -> float:
        return self.rate

    def adjusted(self, expected: Array) -> Array:
        return expected


@dataclass(frozen=True)
class FalseDiscovery:
    """The findings are the best k, for the largest k whose E is at most k times the rate
    (Siegmund, Zhang and Yakir 2011)."""

    rate: float

    def allowance(self, n_findings: int) -> float:
        """It looks ahead, for a later finding can carry an earlier one."""
        return self.rate * (3 + 1.5 * n_findings)

    def adjusted(self, expected: Array) -> Array:
        order, q = np.argsort(-expected, kind="stable"), np.empty(len(expected))
        q[order] = np.minimum.accumulate(expected[order] / np.arange(len(expected), 0, -1))
        return q


def least_z(log_expected: Array, level: float) -> Array:
    """The |z| from which log E is under `level`, given its values along Z_GRID in the first axis."""
    passes = log_expected <= level
    passes[-1] = True
    return Z_GRID[np.maximum(passes.argmax(axis=0) - 1, 0)]


class Tiers:
    """Splits the error rate equally among pairs of two loci, of one locus, and all pairs.

    Under the null a marker's own effect is independent of its interactions, so the choice of loci
    by their own effects costs nothing.
    """

    def __init__(
        self,
        parents: Array,
        conditions: Array,
        counts: tuple[MarkerCount, ...],
    ) -> None:
        """`parents` and `conditions` give each unit's codings in that role, or 0. `counts` are of the
        parents, the conditions, and the units that may be either."""
        self._parents, self._conditions, self._counts = parents, conditions, counts
        self.is_locus = np.zeros(len(parents), bool)

    def sizes(self, z: Array | float) -> Array:
        """The tests in each tier, along the last axis."""
        parents, conditions, either = (count(z) for count in self._counts)
        as_parent, as_condition = self._parents[self.is_locus], self._conditions[self.is_locus]
        n_parents, n_conditions = int(as_parent.sum()), int(as_condition.sum())
        as_either = np.minimum(as_parent, as_condition)
        n_either = int(as_either.sum())
        of_loci = n_parents * n_conditions - (n_either**2 + as_either @ as_either) / 2
        with_locus = n_parents * conditions + n_conditions * parents - n_either * either
        everything = parents * conditions - either * (either + 1) / 2
        sizes = np.stack(np.broadcast_arrays(of_loci, with_locus, everything), axis=-1)
        return np.maximum(sizes, 1)

    def adjust(self, units: Array, z: Array) -> tuple[Array, Array]:
        """Each pair's log E, and the tier that gives it."""
        n_loci = self.is_locus[units].sum(axis=1)
        sizes = np.where(np.arange(len(TIERS)) >= 2 - n_loci[:, None], self.sizes(z), np.inf)
        return log_p_value(z) + np.log(len(TIERS) * sizes.min(axis=1)), sizes.argmin(axis=1)

    def least_z(self, level: float) -> Array:
        """The |z| that each tier needs for a log E of `level`."""
        tests = len(TIERS) * self.sizes(Z_GRID)
        return least_z(log_p_value(Z_GRID)[:, None] + np.log(tests), level)
