"""Which sites are near each other, as the panel itself tells."""

import functools
import math
from collections.abc import Callable

import numpy as np

from cmenet._effects.markers import MarkerBits
from cmenet._effects.numbering import NO_SITE
from cmenet._findings.genome.ancestry import Ancestry
from cmenet._findings.genome.columns import TermColumns
from cmenet._findings.settings import Settings
from cmenet._packing import count_bits
from cmenet._panel.bits import marker_blocks
from cmenet._runtime.types import Array
from cmenet._runtime.workers import Workers


def _in_blocks(
    workers: Workers, n_rows: int, function: Callable[[Array], Array], count: int
) -> Array:
    return np.concatenate([np.zeros(0), *workers.map(function, marker_blocks(count, 4 * n_rows))])


def chain_of_markers(bits: MarkerBits, markers: Array, workers: Workers) -> Array:
    """The correlation of each marker with the next in the list."""
    n = bits.n_rows

    def run(block: Array) -> Array:
        plus = np.ascontiguousarray(bits.read(markers[block[0] : block[-1] + 2]))
        share = count_bits(plus) / n
        deviation = np.sqrt(share * (1 - share))
        covariance = count_bits(plus[:-1] & plus[1:]) / n - share[:-1] * share[1:]
        return covariance / np.maximum(deviation[:-1] * deviation[1:], 1e-300)

    return _in_blocks(workers, n, run, len(markers) - 1)


class Linkage:
    def __init__(self, columns: TermColumns, ancestry: Ancestry, settings: Settings) -> None:
        sites = columns.sites
        self._sites, self._columns, self._settings = sites, columns, settings
        self._ancestry = ancestry
        mapped = 2 * np.count_nonzero(np.diff(sites.position) > 0) > len(sites)
        self.place = sites.position if mapped else np.arange(len(sites))
        self.background_r2 = max(self._mean_far_r2(), 1 / sites.n_rows)
        self.reach = self._reach()

    def correlation(self, first: Array, second: Array) -> Array:
        """Of the allele counts, for each pair of sites. A missing call adds nothing to it."""
        sites = self._sites

        def signed(sign: Array, support: Array) -> Array:
            return 2.0 * count_bits(support & sign) - count_bits(np.ascontiguousarray(support))

        def run(block: Array) -> Array:
            both, places = np.unique([first[block], second[block]], return_inverse=True)
            places = places.reshape(2, -1)
            one, other = sites.read(both)[places]
            mean, its_mean = sites.called_mean[both][places]
            sign, shared = ~(one[:, 0] ^ other[:, 0]), one[:, 1] & other[:, 1]
            if not sites.has_gaps[both].any():
                return signed(sign, shared) - sites.n_rows * mean * its_mean
            called = np.bitwise_and(*sites.called(both)[places])
            total, its_total = (signed(bits[:, 0], bits[:, 1] & called) for bits in (one, other))
            crossed = its_mean * total + mean * its_total
            return signed(sign, shared & called) - crossed + count_bits(called) * mean * its_mean

        covariance = _in_blocks(self._columns.workers, sites.n_rows, run, len(first)) / sites.n_rows
        return covariance / (sites.called_deviation[first] * sites.called_deviation[second])

    def square(self, first: Array, second: Array) -> Array:
        """r², given the axes of ancestry. They would raise its background r², and so shrink "near"."""
        one, other = self._ancestry.loadings(first), self._ancestry.loadings(second)
        left, its_left = (np.maximum(1 - (of**2).sum(axis=1), 1e-3) for of in (one, other))
        return (self.correlation(first, second) - (one * other).sum(axis=1)) ** 2 / (
            left * its_left
        )

    def _pairs(self, lag: int, same_chromosome: bool) -> tuple[Array, Array]:
        """Evenly spaced pairs of sites that are `lag` apart in the order."""
        chromosome = self._sites.chromosome
        first = np.flatnonzero((chromosome[:-lag] == chromosome[lag:]) == same_chromosome)
        first = first[:: max(1, len(first) // self._settings.sampled_pairs)]
        return first, first + lag

    def _mean_far_r2(self) -> float:
        """The mean r² of sites on different chromosomes, or else half the panel apart."""
        count = len(self._sites)
        lags = {max(1, count * tenths // 10) for tenths in (4, 5, 6)} if count > 1 else set()
        for same_chromosome in (False, True):
            squares = [self.square(*self._pairs(lag, same_chromosome)) for lag in sorted(lags)]
            if sum(map(len, squares)):
                return float(np.concatenate(squares).mean())
        return 0.0

    def _reach(self) -> float:
        """The distance over which the mean r² falls to twice its background r²; -1 if it starts there."""
        lag = 1
        while len((pairs := self._pairs(lag, True))[0]):
            chance = 5 * math.sqrt(2 / len(pairs[0]))  # five standard errors of a mean of χ²
            squares = np.sort(self.square(*pairs))
            if (
                lag == 1
            ):  # in a short list, causes that sampling has correlated may stand side by side
                squares = squares[: max(len(squares) - 2, 1)]
            if squares.mean() <= (2 + chance) * self.background_r2:
                return (
                    float(np.median(self.place[pairs[1]] - self.place[pairs[0]])) if lag > 1 else -1
                )
            lag = math.ceil(lag * self._settings.distance_step)
        return math.inf

    @property
    def kinship_inflation(self) -> float:
        """The most by which relatives can inflate a site's χ² in least squares: n times the far
        level, less what chance adds to that. One chromosome cannot tell relatives from linkage."""
        codes = set(self._sites.code.tolist())
        is_one = len(codes) == 1 and codes != {"0"}
        return 1.0 if is_one else max(self._sites.n_rows * self.background_r2 - 1, 1.0)

    def are_near(self, first: Array | int, second: Array | int) -> Array:
        """By their distance alone."""
        first, second = np.broadcast_arrays(first, second)
        if len(self._sites) == 0:
            return np.zeros(first.shape, bool)
        chromosome = self._sites.chromosome
        near = (chromosome[first] == chromosome[second]) & (
            np.abs(self.place[first] - self.place[second]) <= self.reach
        )
        return (near | (first == second)) & (first != NO_SITE) & (second != NO_SITE)

    @property
    def linked_square(self) -> float:
        """The r² above which two sites are linked, however far apart the map has them."""
        return min(
            self._settings.times_background * self.background_r2,
            self.background_r2 + self._settings.above_background,
        )

    def are_linked(self, first: Array, second: Array) -> Array:
        """For each pair of sites: whether they are near, or have an r² over `linked_square`."""
        linked = self.are_near(first, second)
        unsure = np.flatnonzero(~linked & (first != NO_SITE) & (second != NO_SITE))
        linked[unsure] = self.square(first[unsure], second[unsure]) > self.linked_square
        return linked

    @functools.cached_property
    def chain(self) -> Array:
        """The correlation of each site with the next."""
        first = np.arange(len(self._sites) - 1)
        return self.correlation(first, first + 1).round(9) if self.reach >= 0 else 0.0 * first

    def thinned(self, most: int, step: float | None = None) -> tuple[Array, Array]:
        """At most so many sites that stand for all, and how many each stands for.

        They are a `step` of 1 - |r| apart along the chain; by default, only near copies are left out.
        """
        distance = np.concatenate([[0], np.cumsum(1 - np.abs(self.chain))])[: len(self._sites)]
        step = max(
            step or round(1 - self._settings.near_copy, 9),
            distance.max(initial=0) / max(most - 1, 1),
        )
        _, starts, sizes = np.unique(distance // step, return_index=True, return_counts=True)
        return starts + sizes // 2, sizes

    @functools.cached_property
    def _distinct(self) -> Array:
        return self.thinned(2 * len(self._sites))[0]

    def neighbours(self, site: int, n_samples: int) -> Array:
        """The nearest sites that are in linkage and are no near copies of each other."""
        if self.reach < 0:
            return np.zeros(0, np.int64)
        each_side = min(self._settings.neighbours, n_samples // self._settings.rows_a_neighbour)
        at = int(self._distinct.searchsorted(site))
        close = self._distinct[max(0, at - each_side) : at + each_side + 1]
        return close[self.are_near(site, close) & (close != site)]
