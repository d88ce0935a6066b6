"""Samples with the same genotypes: identical twins, clones, and the plots of one line.

Each sample's calls at some common sites are cut into bands. Copies agree on most bands in spite of
errors and missing calls, so sorting by each band brings them side by side, and no pair is tried.
"""

import math

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from cmenet._findings.genome.columns import as_values
from cmenet._findings.genome.linkage import Linkage
from cmenet._findings.genome.sites import Sites, evenly
from cmenet._findings.settings import Settings
from cmenet._packing import count_bits
from cmenet._panel.bits import unpack
from cmenet._runtime.types import Array
from cmenet._runtime.workers import Workers

BAND, MOST_BANDS = 16, 16  # sites of two bits each: none where there is no call
LOW_BITS = np.uint64(0x5555_5555_5555_5555)  # of each site
PAIRS_AT_ONCE = 2**15


def join_pairs(first: Array, second: Array, count: int) -> Array:
    """A label for each of so many samples. Those that a chain of these pairs joins share one."""
    graph = coo_array((np.ones(len(first), bool), (first, second)), (count, count))
    return np.asarray(connected_components(graph.tocsr(), directed=False)[1])


def _bands(sites: Sites, chosen: Array, workers: Workers) -> Array:
    """Samples by an even number of bands."""
    count = 2 * math.ceil(len(chosen) / (2 * BAND))
    bands = np.zeros((sites.n_rows, count), np.uint32)

    def fill(band: int) -> None:
        own, keys = chosen[band::count], np.zeros(sites.n_rows, np.uint32)
        codes = as_values(sites.read(own), sites.n_rows) + 2
        for row in (codes * unpack(sites.called(own), sites.n_rows)).view(np.uint8):
            keys <<= 2
            keys |= row
        bands[:, band] = keys

    workers.map(fill, range(count))
    return bands


def _are_copies(one: Array, other: Array, n_sites: int, most_unlike: float) -> Array:
    """For rows of bands. `most_unlike` is a share of the sites at which both have a call."""

    def either_bit(words: Array) -> Array:
        return (words | words >> np.uint64(1)) & LOW_BITS

    one, other = one.view(np.uint64), other.view(np.uint64)
    called = either_bit(one) & either_bit(other)
    n_called, n_unlike = count_bits(called), count_bits(called & either_bit(one ^ other))
    return (n_unlike <= most_unlike * n_called) & (2 * n_called >= n_sites)


def find_copies(
    sites: Sites, linkage: Linkage, settings: Settings, workers: Workers
) -> Array | None:
    """A label for each sample, which copies share. None if there are none, or if the sites are so
    few that strangers could agree."""
    apart, n = linkage.thinned(len(sites), 1 - settings.same_locus)[0], sites.n_rows
    commonest = np.argsort(sites.agreement[apart].round(9), kind="stable")
    chosen = evenly(
        np.sort(apart[commonest[: max(len(apart) // 2, BAND * MOST_BANDS)]]), BAND * MOST_BANDS
    )
    # There are n² pairs, and the third n leaves room for linkage and for the calls that may differ.
    if n < 2 or np.log(sites.agreement[chosen]).sum() > -3 * math.log(n):
        return None
    bands = _bands(sites, chosen, workers)
    most_unlike = settings.unlike_in_copies * (1 - sites.agreement[chosen].mean())

    def alike(band: int) -> Array:
        pairs = [np.zeros((2, 0), np.intp)]
        order = np.argsort(bands[:, band].astype(np.uint64) << np.uint64(32) | bands[:, band - 1])
        places = np.flatnonzero(np.diff(bands[order, band]) == 0)
        for start in range(0, len(places), PAIRS_AT_ONCE):
            both = order[places[start : start + PAIRS_AT_ONCE] + np.array([[0], [1]])]
            pairs.append(
                both[:, _are_copies(bands[both[0]], bands[both[1]], len(chosen), most_unlike)]
            )
        return np.hstack(pairs)

    first, second = np.hstack(workers.map(alike, range(bands.shape[1])))
    return join_pairs(first, second, n) if len(first) else None
