"""Correlations of far sites that sampling on the trait cannot have made.

A study that takes cases and controls, or the two extremes of a trait, correlates the trait's causes,
and most of all two that interact. That correlation is absent from one class of the trait, or has
the other sign there. Linkage, as of a marker in the wrong place on the map, is the same in each.
Errors in one batch of cases also show in one class alone, but they tie many sites to each other.
"""

import functools
import itertools

import numpy as np

from cmenet._effects.numbering import NO_SITE
from cmenet._findings.genome.columns import EVERY_ROW, TermColumns
from cmenet._findings.genome.genome import Genome
from cmenet._findings.genome.terms import Factor, count_terms, products
from cmenet._model.response import inverse_root
from cmenet._runtime.types import Array


class TraitClass:
    """Correlations of allele counts among some samples, given the axes of ancestry."""

    def __init__(self, genome: Genome, columns: TermColumns, rows: Array) -> None:
        self._genome, self._columns, self._axes = genome, columns.on(rows), genome.ancestry.axes
        self.n, self._partners = self._columns.n, dict[int, dict[int, float]]()
        self._means = self._axes @ rows / max(self.n, 1)
        gram = np.array([self._axes @ (axis * rows) for axis in self._axes]).reshape(
            2 * [len(self._axes)]
        )
        self._whitener = inverse_root(gram - self.n * np.outer(self._means, self._means))

    def _by_chance(self, n: Array | int) -> Array | float:
        """The mean r² of far sites in so many samples."""
        return self._genome.linkage.background_r2 - 1 / self._columns.n_rows + 1 / n

    def _correlations(self, first: Array, second: Array) -> tuple[Array, Array]:
        """Of each pair, in those who have both calls; and how many those are."""
        columns, sides = self._columns, [Factor.COUNT.of(first), Factor.COUNT.of(second)]

        def where_called(*factors: Array) -> Array:
            return products(*factors, *map(columns.gaps_of, sides))

        def total(*factors: Array) -> Array:
            return columns.sums(where_called(*factors))[0]

        n, on_axes = np.maximum(total(), 1), columns.inner(where_called(), self._axes)
        means = [total(side) / n for side in sides]
        loadings = [
            (columns.inner(where_called(side), self._axes) - mean[:, None] * on_axes)
            @ self._whitener
            for side, mean in zip(sides, means, strict=True)
        ]

        def covariance(j: int, k: int) -> Array:
            explained = (loadings[j] * loadings[k]).sum(axis=1) * self.n / n
            return total(sides[j], sides[k]) - n * means[j] * means[k] - explained

        return covariance(0, 1) / np.sqrt(np.maximum(covariance(0, 0) * covariance(1, 1), 1e-9)), n

    def signs(self, first: Array, second: Array) -> Array:
        """Of each pair's correlation; or 0 if chance could give it."""
        r, n = self._correlations(first, second)
        least = np.minimum(
            self._genome.settings.times_background_in_class * self._by_chance(n),
            self._genome.linkage.linked_square / 2 + 1 / n,
        )
        return np.sign(r) * (r**2 > least)

    def joint_z(self, first: Array, second: Array, signs: Array) -> float:
        """That the pairs' correlations have these signs, taken together."""
        r, n = self._correlations(first, second)
        return float(signs @ (r / np.sqrt(self._by_chance(n))) / np.sqrt(max(len(r), 1)))

    def _far_partners(self, site: int) -> dict[int, float]:
        """The far sites that are surely correlated with this one, and the sign of each."""
        if site not in self._partners:
            columns, everyone = self._columns, np.arange(len(self._columns.sites))
            own = columns.block(count_terms(np.array(site)))(EVERY_ROW)[0] * 1.0
            own = (own - own[columns.rows].mean()) * columns.rows
            coef = self._whitener @ (self._axes @ own @ self._whitener)
            own -= (coef @ self._axes - coef @ self._means) * columns.rows
            sums = columns.inner(count_terms(everyone), own[None])[:, 0]
            least = self._genome.settings.times_background_in_batch * self._by_chance(self.n)
            is_sure = sums**2 > least * (own @ own) * self.n * columns.sites.deviation**2
            far = everyone[is_sure & ~self._genome.linkage.are_near(site, everyone)]
            self._partners[site] = dict(zip(far.tolist(), np.sign(sums[far]), strict=True))
        return self._partners[site]

    def is_of_a_batch(self, first: int, second: int, sign: float) -> bool:
        """Whether two more loci are correlated with both sites, as one hidden group would make them."""
        one = self._far_partners(first)
        other = self._far_partners(second) if len(one) > 1 else {}
        shared = [site for site in one if one[site] * other.get(site, 0) * sign > 0]
        return bool(shared) and not self._genome.linkage.are_near(shared[0], shared[-1])


class LinkageGivenTrait:
    def __init__(self, genome: Genome, columns: TermColumns, y: Array) -> None:
        self._genome, self._columns, self._y = genome, columns, y

    @functools.cached_property
    def _classes(self) -> list[TraitClass]:
        """The rows above the median and the rest, or cases and controls; but no small class."""
        rows, y = self._columns.rows, self._y
        median = np.median(y[rows])
        is_high = y >= median if median == y[rows].max() else y > median
        classes = (
            TraitClass(self._genome, self._columns, rows & own) for own in (is_high, ~is_high)
        )
        return [
            own for own in classes if own.n >= self._genome.settings.least_class * self._columns.n
        ]

    def are_linked(self, first: Array, second: Array, by_batch: bool = True) -> Array:
        """A far pair is linked if its correlation shows in each class, with one sign; or if it shows
        in one, where a batch explains it. That takes a pass over all the sites for one pair in a few
        hundred, so `by_batch=False` leaves it out where no finding is at stake."""
        linkage, settings = self._genome.linkage, self._genome.settings
        linked = linkage.are_near(first, second)
        far = np.flatnonzero(~linked & (first != NO_SITE) & (second != NO_SITE))
        square = linkage.square(first[far], second[far])
        shows = square > min(
            settings.times_background_in_class * linkage.background_r2, linkage.linked_square
        )
        if len(far := far[shows]) == 0:
            return linked
        signs = np.array([own.signs(first[far], second[far]) for own in self._classes])
        in_each = np.abs(signs.sum(axis=0)) == len(signs)
        linked[far] = in_each & (square[shows] > linkage.linked_square)
        for side, place in zip(*np.nonzero(signs * ~linked[far] * by_batch), strict=True):
            pair = int(first[far[place]]), int(second[far[place]])
            linked[far[place]] |= self._classes[side].is_of_a_batch(*pair, signs[side, place])
        return linked

    def share_a_batch(self, sites: Array, signs: Array) -> bool:
        """Whether the far pairs among these sites go together as the signs of their effects do, both in
        the whole sample and in one class. Sampling on the trait can do the first, and interactions the
        second."""
        one, other = np.triu_indices(len(sites), 1)
        far = ~self._genome.linkage.are_near(sites[one], sites[other])
        if far.sum() < 3:  # one pair may truly interact
            return False
        pairs = sites[one[far]], sites[other[far]], (signs[one] * signs[other])[far]
        settings, whole = (
            self._genome.settings,
            TraitClass(self._genome, self._columns, self._columns.rows),
        )
        return whole.joint_z(*pairs) > settings.times_background_in_class**0.5 and any(
            own.joint_z(*pairs) > settings.times_background_in_batch**0.5 for own in self._classes
        )

    def any_linked(self, sites: Array) -> Array:
        """For each row of sites."""
        pairs = itertools.combinations(sites.T, 2)
        return np.any([self.are_linked(*pair) for pair in pairs], axis=0)
