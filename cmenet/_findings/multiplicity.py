"""How many tests a search amounts to."""

import math

import numpy as np
from scipy.special import log_ndtr, ndtr, owens_t

from cmenet._runtime.types import Array

# Where the count is tabulated. Beyond 20 every p is negligible, and the tails would underflow.
_Z = np.linspace(0.5, 20, 40)
_CORRELATION_STEPS = 200  # of the angle; each |r| is rounded down, so the bound holds
TIERS = ("two loci", "one locus", "any pair")


def log_p_value(z: Array | float) -> Array:
    return math.log(2) + log_ndtr(-np.abs(z))


class MarkerCount:
    """Hunter's bound along a chain of markers: as so many independent tests, at each z."""

    def __init__(self, count: int, correlations: Array) -> None:
        """`correlations` has that of each marker with the next."""
        size = np.minimum(np.abs(correlations), 1)
        slopes = np.ceil(np.sqrt((1 - size) / (1 + size)) * _CORRELATION_STEPS)
        slopes, repeats = np.unique(slopes / _CORRELATION_STEPS, return_counts=True)
        further = 2 * owens_t(_Z[:, None], slopes) @ repeats / ndtr(-_Z)
        self._table = np.minimum(min(count, 1) + further, count)

    def __call__(self, z: Array | float) -> Array:
        return np.interp(np.abs(z), _Z, self._table)


class Tiers:
    """Splits the error rate equally among pairs of two loci, of one locus, and all pairs.

    Under the null a marker's own effect is independent of its interactions, so the choice of loci
    by their own effects costs nothing.
    """

    def __init__(
        self,
        parents: Array,
        conditions: Array,
        counts: tuple[MarkerCount, MarkerCount, MarkerCount],
    ) -> None:
        """`counts` are of the parents, the conditions, and the markers that may be either."""
        self._parents, self._conditions, self._counts = parents, conditions, counts
        self.is_locus = np.zeros(len(parents), bool)

    def sizes(self, z: Array | float) -> Array:
        """The tests in each tier, along the last axis."""
        parents, conditions, either = (count(z) for count in self._counts)
        as_parent, as_condition = self._parents[self.is_locus], self._conditions[self.is_locus]
        n_parents, n_conditions = int(as_parent.sum()), int(as_condition.sum())
        n_either = int((as_parent & as_condition).sum())
        of_loci = n_parents * n_conditions - n_either * (n_either + 1) / 2
        with_locus = n_parents * conditions + n_conditions * parents - n_either * either
        everything = parents * conditions - either * (either + 1) / 2
        sizes = np.stack(np.broadcast_arrays(of_loci, with_locus, everything), axis=-1)
        return np.maximum(sizes, 1)

    def adjust(self, first: Array, second: Array, z: Array) -> tuple[Array, Array]:
        """The log of each pair's adjusted p, and the tier that gives it."""
        n_loci = self.is_locus[first].astype(int) + self.is_locus[second]
        sizes = np.where(np.arange(len(TIERS)) >= 2 - n_loci[:, None], self.sizes(z), np.inf)
        return log_p_value(z) + np.log(len(TIERS) * sizes.min(axis=1)), sizes.argmin(axis=1)

    def least_z(self, error_rate: float) -> Array:
        """The |z| that each tier needs."""
        z = np.linspace(0.5, 12, 231)
        passes = log_p_value(z)[:, None] + np.log(len(TIERS) * self.sizes(z)) <= math.log(
            error_rate
        )
        passes[-1] = True
        return z[np.maximum(passes.argmax(axis=0) - 1, 0)]
