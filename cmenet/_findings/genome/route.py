"""Which route computes the null model, and what it needs."""

from dataclasses import dataclass

import numpy as np

from cmenet._findings.genome.linkage import Linkage
from cmenet._findings.settings import Settings, current_settings
from cmenet._runtime.types import Array

TEST_VECTORS = 400  # the exact route holds the 130 columns of a test three times over


def _is_exact(n: int, n_sites: int, settings: Settings) -> bool:
    """Whether the smaller of GG′ and G′G is small enough to decompose."""
    side = min(n, n_sites)
    fits = side <= settings.exact_side and n * side <= settings.exact_cells
    return n <= settings.exact_rows and fits


def likely_side(n: int, n_sites: int) -> int:
    """Of the matrix that will be decomposed, before it is known how many sites are near copies."""
    return min(n, n_sites) if _is_exact(n, n_sites, current_settings()) else 0


@dataclass(frozen=True)
class Route:
    exact: bool
    sites: Array  # of the polygenic term
    sizes: Array  # how many sites each stands for

    @classmethod
    def choose(cls, n: int, n_sites: int, linkage: Linkage, settings: Settings) -> "Route":
        """Every site if the exact route can take them all, or else sites that stand for the rest."""
        if n_sites <= settings.exact_side and _is_exact(n, n_sites, settings):
            return cls(True, np.arange(n_sites), np.ones(n_sites))
        sites, sizes = linkage.thinned(settings.polygenic_sites)
        return cls(_is_exact(n, len(sites), settings), sites, sizes)

    def exact_bytes(self, n: int, is_reweighted: bool) -> int:
        """At its peak: LAPACK holds the matrix and twice as much, beside the sites' columns. Under
        a likelihood's new weights, the model that came before still has its eigenvectors."""
        side = min(n, len(self.sites))
        columns = n * side * (side < n)
        peak = max(3 * side**2 + columns, side**2 + 2 * columns, n * (side + TEST_VECTORS))
        return 8 * (peak + n * side * is_reweighted)
