"""How many tests a search amounts to."""

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.special import ndtr, owens_t

from cmenet._runtime.types import Array

# Where the count is tabulated. Beyond 20 every p is negligible, and the tails would underflow.
_Z = np.linspace(0.5, 20, 40)
_CORRELATION_STEPS = 200  # of the angle; each |r| is rounded down


class MarkerCount:
    """Along a chain or a tree of tests: as so many independent ones, at each z."""

    def __init__(self, count: int, correlations: Array, on_a_map: bool = True) -> None:
        """`correlations` has that of each link.

        Hunter's (1976) bound counts the tests that pass while the one before does not. On a map, one
        peak crosses the threshold several times, and the ν of Siegmund and Yakir (2007) allows for it.
        """
        size = np.minimum(np.abs(correlations), 1)
        slopes = np.ceil(np.sqrt((1 - size) / (1 + size)) * _CORRELATION_STEPS)
        slopes, repeats = np.unique(slopes / _CORRELATION_STEPS, return_counts=True)
        crossings, h = 2 * owens_t(_Z[:, None], slopes) / ndtr(-_Z[:, None]), np.outer(_Z, slopes)
        if on_a_map:
            crossings *= h / (h * ndtr(h) + np.exp(-(h**2) / 2) / np.sqrt(2 * np.pi))
        self._table = np.minimum(min(count, 1) + crossings @ repeats, count)

    def __call__(self, z: Array | float) -> Array:
        return np.interp(np.abs(z), _Z, self._table)


def count_of_correlated(correlations: Array) -> MarkerCount:
    """Of tests with this matrix of correlations, along the tree that gives the least bound."""
    tree = (
        minimum_spanning_tree(2 - np.abs(correlations)).data if len(correlations) else np.zeros(0)
    )
    return MarkerCount(len(correlations), 2 - tree, on_a_map=False)
