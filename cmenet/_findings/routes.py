"""Which route computes the null model, and what it needs."""

from dataclasses import dataclass

import numpy as np

from cmenet._findings.exact import ExactModel
from cmenet._findings.large import LargeModel
from cmenet._findings.linkage import Linkage
from cmenet._findings.null_model import NullModel
from cmenet._findings.polygenic import Polygenic
from cmenet._findings.terms import TermColumns
from cmenet._model.response import Response
from cmenet._runtime.types import Array

# The side of the largest matrix that is decomposed, which takes some ten seconds, and the most
# cells of its eigenvectors.
EXACT_SIDE, EXACT_CELLS = 4096, 2**24
EXACT_ROWS = 2**14  # with more, the sites are so few that the two routes agree
TEST_VECTORS = 200  # the exact route holds the sixty columns of a test three times over
LARGE_BYTES = 96 * 2**20  # what the large route holds during a scan, with a full null model
MOST_SITES = 2**15  # of the polygenic term: with more, relatedness is no better known


def _is_exact(n: int, n_sites: int) -> bool:
    return n <= EXACT_ROWS and min(n, n_sites) <= EXACT_SIDE and n * min(n, n_sites) <= EXACT_CELLS


def likely_side(n: int, n_sites: int) -> int:
    """Of the matrix that will be decomposed, before it is known how many sites are near copies."""
    return min(n, n_sites) if _is_exact(n, n_sites) else 0


@dataclass(frozen=True)
class Route:
    exact: bool
    sites: Array  # of the polygenic term
    sizes: Array  # how many sites each stands for

    @classmethod
    def choose(cls, n: int, n_sites: int, linkage: Linkage) -> "Route":
        if n_sites <= EXACT_SIDE and _is_exact(n, n_sites):
            return cls(True, np.arange(n_sites), np.ones(n_sites))
        sites, sizes = linkage.thinned(MOST_SITES)
        return cls(_is_exact(n, len(sites)), sites, sizes)

    def exact_bytes(self, n: int) -> int:
        """At its peak: LAPACK holds the matrix and twice as much, beside the sites' columns."""
        side = min(n, len(self.sites))
        columns = n * side * (side < n)
        return 8 * max(3 * side**2 + columns, side**2 + 2 * columns, n * (side + TEST_VECTORS))

    def model(
        self, columns: TermColumns, response: Response, like: NullModel | None = None
    ) -> NullModel:
        polygenic = Polygenic(columns, self.sites, self.sizes)
        if not self.exact:
            return LargeModel(columns, response, polygenic)
        return ExactModel(
            columns, response, polygenic, like if isinstance(like, ExactModel) else None
        )
