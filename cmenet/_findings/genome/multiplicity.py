"""How many tests a search amounts to."""

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.special import ndtr, owens_t

from cmenet._runtime.types import Array

# Where the count is tabulated. Beyond 20 every p is negligible, and the tails would underflow.
_Z = np.linspace(0.5, 20, 40)
_CORRELATION_STEPS = 200  # of the angle; each |r| is rounded down, so the bound holds


class MarkerCount:
    """Hunter's bound along a chain or a tree of markers: as so many independent tests, at each z."""

    def __init__(self, count: int, correlations: Array) -> None:
        """`correlations` has that of each link."""
        size = np.minimum(np.abs(correlations), 1)
        slopes = np.ceil(np.sqrt((1 - size) / (1 + size)) * _CORRELATION_STEPS)
        slopes, repeats = np.unique(slopes / _CORRELATION_STEPS, return_counts=True)
        further = 2 * owens_t(_Z[:, None], slopes) @ repeats / ndtr(-_Z)
        self._table = np.minimum(min(count, 1) + further, count)

    def __call__(self, z: Array | float) -> Array:
        return np.interp(np.abs(z), _Z, self._table)


def count_of_correlated(correlations: Array) -> MarkerCount:
    """Of tests with this matrix of correlations, along the tree that gives the least bound."""
    tree = (
        minimum_spanning_tree(2 - np.abs(correlations)).data if len(correlations) else np.zeros(0)
    )
    return MarkerCount(len(correlations), 2 - tree)
