"""The variants of a panel as allele counts, in the order of the map."""

import numpy as np
import pandas as pd

from cmenet._panel.bits import all_rows
from cmenet._panel.coded import CodedCalls
from cmenet._runtime.types import Array

NO_SITE = -1  # for a marker that is an exposure


class Sites:
    """A site is a variant that varies. Its value is the count of its + allele, less 1.

    A two-valued column is a haploid site, at -1 or +1. A missing call takes the commonest value.
    """

    def __init__(self, panel: CodedCalls, held_bytes: int) -> None:
        self._calls, self.n_rows = panel.calls, len(panel)
        variants, first_marker = np.unique(panel.columns, return_index=True)
        counts = panel.calls.counts[variants]
        on_first = panel.truth[first_marker, 0]
        counts = np.where(on_first[:, None], counts[:, ::-1], counts)  # at -1, 0 and +1
        table = panel.markers.iloc[first_marker]
        chromosome, position = pd.factorize(table["chrom"])[0], table["position"].to_numpy()
        order = np.lexsort((position, chromosome))
        order = order[(counts[order] > 0).sum(axis=1) > 1]
        self.table = table.iloc[order]  # each site's first marker, under its number
        self.chromosome, self.position = chromosome[order], position[order]
        self._variants, self._on_first, counts = variants[order], on_first[order], counts[order]
        self.commonest = counts.argmax(axis=1) - 1
        self._n_missing = self.n_rows - counts.sum(axis=1)
        counts[np.arange(len(counts)), self.commonest + 1] += self._n_missing
        self.mean = (counts[:, 2] - counts[:, 0]) / self.n_rows
        self.deviation = np.sqrt((counts[:, 2] + counts[:, 0]) / self.n_rows - self.mean**2)
        self.is_diploid = counts[:, 1] > 0
        self._everyone = all_rows(self.n_rows)
        self._held: Array | None = None
        if 0 < 2 * self._everyone.nbytes * len(self) <= held_bytes:
            self._held = self.read(np.arange(len(self)))

    def __len__(self) -> int:
        return len(self._variants)

    def of_variants(self, variants: Array) -> Array:
        """The site of each, or NO_SITE."""
        return pd.Index(self._variants).get_indexer(variants)

    def read(self, sites: Array) -> Array:
        """For each site, two rows of bits: who is at +1 and not -1, and who is at either."""
        if self._held is not None:
            return self._held[sites]
        first, second = self._calls.planes(self._variants[sites])
        bits = np.empty((len(sites), 2, first.shape[1]), np.uint64)
        flips = -(~self._on_first[sites, None]).astype(np.uint64)
        np.bitwise_xor(first, flips, out=bits[:, 0])
        np.bitwise_xor(first, second, out=bits[:, 1])
        gaps = np.flatnonzero((self._n_missing[sites] > 0) & (self.commonest[sites] != 0))
        if len(gaps):
            missing = ~(first[gaps] | second[gaps]) & self._everyone
            plus = -(self.commonest[sites[gaps], None] > 0).astype(np.uint64)
            bits[gaps, 0] = bits[gaps, 0] & ~missing | missing & plus
            bits[gaps, 1] |= missing
        return bits
