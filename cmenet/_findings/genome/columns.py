"""Algebra with terms. Apart from its covariates, a term's column is -1, 0 or +1.

Such a column has the form of a CME, a sign where a condition holds, so the same kernels serve.
"""

import functools
from collections.abc import Callable

import numpy as np

from cmenet._core import Columns
from cmenet._effects.markers import MarkerBits
from cmenet._effects.numbering import NO_SITE
from cmenet._effects.signed import ALL_BITS, as_columns, multiply
from cmenet._findings.genome.sites import Sites
from cmenet._findings.genome.terms import Factor, decode, is_covariate
from cmenet._panel.bits import BLOCK_BYTES, all_rows, n_words, pack, unpack
from cmenet._runtime.types import Array
from cmenet._runtime.workers import Workers

LEAST_BATCH, MOST_BATCH = 32, 1024  # a kernel's own batch; and few enough to share among threads
SCALED_BYTES = 2**23
LEAST_SUMMED = 128  # terms in one thread's sum, which else costs less than adding it to the whole
HELD_BATCHES = 3  # one side of a Gram matrix stays in memory while the other streams past
EVERY_ROW = slice(0, None)
# Columns as the rows of a matrix, on a run of samples that starts at a whole word.
ColumnReader = Callable[[slice], Array]


def as_values(bits: Array, n_rows: int, rows: slice = EVERY_ROW) -> Array:
    """The columns as rows of int8. `rows` starts at a whole word."""
    start, stop, _ = rows.indices(n_rows)
    flags = unpack(bits[:, :, start // 64 : n_words(stop)], stop - start).view(np.int8)
    return (2 * flags[:, 0] - 1) * flags[:, 1]


def _of_marker(kinds: Array) -> Array:
    return (kinds >= Factor.SIGN) & (kinds < Factor.COVARIATE)


def _by_covariates(terms: Array) -> list[tuple[list[int], Array]]:
    """Each set of covariates that is in some terms, with the places of those terms."""
    if not (flags := is_covariate(terms)).any():
        return [([], np.arange(len(terms)))] * bool(len(terms))
    sets, owner = np.unique(np.sort(terms * flags), axis=0, return_inverse=True)
    return [
        (decode(each[each > 0])[0].tolist(), np.flatnonzero(owner.ravel() == number))
        for number, each in enumerate(sets)
    ]


class TermColumns:
    """Products with terms, on the flagged rows. A few megabytes of bits are read at a time."""

    def __init__(
        self,
        sites: Sites,
        markers: MarkerBits,
        site_of: Array,
        workers: Workers,
        rows: Array | None = None,
        covariates: Array | None = None,
    ) -> None:
        self.sites, self.markers, self.site_of, self.workers = sites, markers, site_of, workers
        self.n_rows = sites.n_rows
        self.rows = np.ones(self.n_rows, bool) if rows is None else rows
        self.n, self.mask = int(self.rows.sum()), pack(self.rows)
        self.covariates = np.zeros((0, self.n_rows)) if covariates is None else covariates
        self._batch = int(
            np.clip(BLOCK_BYTES // (16 * n_words(self.n_rows)), LEAST_BATCH, MOST_BATCH)
        )

    def on(self, rows: Array | None, covariates: Array | None = None) -> "TermColumns":
        return TermColumns(self.sites, self.markers, self.site_of, self.workers, rows, covariates)

    def sites_of(self, factors: Array) -> Array:
        """The site of each, or NO_SITE."""
        of, kind = decode(factors)
        sites = np.where((kind == Factor.COUNT) | (kind == Factor.CALLED), of, NO_SITE)
        of_marker = _of_marker(kind)
        sites[of_marker] = self.site_of[of[of_marker]]
        return sites

    def gaps_of(self, factors: Array) -> Array:
        """For each, the factor that is 1 where its site has a call; or ONE, if it has them all."""
        sites = self.sites_of(factors)
        return Factor.CALLED.of(sites) * np.append(self.sites.has_gaps, False)[sites]

    def called(self, factors: Array) -> Array:
        """Flags the rows in use that have a call for each of these."""
        if not (gaps := self.gaps_of(factors)).any():
            return self.rows
        return self.rows & unpack(self.read(gaps[None])[0, 1], self.n_rows)

    def _read_factors(self, factors: Array) -> Array:
        """Factors × 2 × words: where each is +1 and not -1, and where it is not 0."""
        of, kind = decode(factors)
        if len(factors) and (kind == Factor.COUNT).all():
            return self.sites.read(of)
        of_markers = np.flatnonzero((kind >= Factor.SIGN) & (kind <= Factor.MINUS))
        counts = (kind == Factor.COUNT) | (kind >= Factor.DOMINANT) & (kind <= Factor.ADDITIVE)
        bits = np.full((len(factors), 2, n_words(self.n_rows)), ALL_BITS)
        if counts.any():
            bits[counts] = self.sites.read(self.sites_of(factors[counts]))
            carriers, homozygotes = kind == Factor.DOMINANT, kind == Factor.RECESSIVE
            bits[carriers, 0] |= ~bits[carriers, 1]
            bits[homozygotes, 0] &= bits[homozygotes, 1]
            bits[carriers | homozygotes, 1] = ALL_BITS
        if (calls := kind == Factor.CALLED).any():
            bits[calls, 1] = self.sites.called(of[calls])
        if len(of_markers):
            flips = -(kind[of_markers, None] == Factor.MINUS).astype(np.uint64)
            plane = (kind[of_markers] != Factor.SIGN).astype(int)
            bits[of_markers, plane] = self.markers.read(of[of_markers]) ^ flips
        return bits

    def read(self, terms: Array) -> Array:
        """The bits of each, without its covariates."""
        terms = np.sort(terms * ~is_covariate(terms))[:, ::-1]
        if (width := int(terms.any(axis=0).sum())) <= 1:
            return self._read_factors(terms[:, 0])
        distinct, places = np.unique(terms[:, :width], return_inverse=True)
        factors, (first, *others) = self._read_factors(distinct), places.reshape(-1, width).T
        bits = factors[first]
        for other in others:
            multiply(bits, factors[other])
        return bits

    def batches(self, count: int, size: int | None = None) -> list[slice]:
        size = size or self._batch
        return [slice(start, start + size) for start in range(0, count, size)]

    def _times(self, values: Array, covariates: list[int], rows: slice = EVERY_ROW) -> Array:
        return functools.reduce(np.multiply, (self.covariates[c, rows] for c in covariates), values)

    def block(self, terms: Array) -> ColumnReader:
        """The columns on every row, whether in use or not. They are int8 if none has a covariate."""
        bits, groups = self.read(terms), [group for group in _by_covariates(terms) if group[0]]

        def values(rows: slice) -> Array:
            block = as_values(bits, self.n_rows, rows)
            block = block.astype(float) if groups else block
            for covariates, places in groups:
                block[places] = self._times(block[places], covariates, rows)
            return block

        return values

    def values(self, terms: Array) -> Array:
        """The columns on the rows in use, as the rows of a matrix."""
        values = self.block(terms)(EVERY_ROW)
        return values if self.n == self.n_rows else values[:, self.rows]

    def _each_batch(self, function: Callable[[Columns, Array], Array], terms: Array) -> Array:
        """`function` of each batch of the terms, stacked in their order."""

        def run(part: slice) -> Array:
            return function(*as_columns(self.read(terms[part]), self.mask, self.n_rows))

        return np.concatenate(self.workers.map(run, self.batches(len(terms))))

    def inner(self, terms: Array, vectors: Array) -> Array:
        """A row for each term, and a column for each row of `vectors`."""
        sums = np.zeros((len(terms), len(vectors)))
        for covariates, places in _by_covariates(terms):
            # A product with covariates is a copy of the vectors, so few are taken at a time.
            size = max(1, SCALED_BYTES // (8 * self.n_rows) if covariates else len(vectors))
            for part in self.batches(len(vectors), size):
                scaled = np.ascontiguousarray(self._times(vectors[part], covariates), float)
                sums[places, part] = self._each_batch(
                    functools.partial(Columns.inner, vectors=scaled), terms[places]
                )
        return sums

    def by_genotype(self, sites: Array, vector: Array) -> Array:
        """The vector's sums over the rows with no, one and two copies of each site's + allele."""
        vectors = np.ascontiguousarray(vector[None], float)

        def run(part: slice) -> Array:
            bits = self.sites.read(sites[part])
            homozygotes = Columns(bits[:, 1].copy(), self.mask, self.n_rows)
            columns, effects = as_columns(bits, self.mask, self.n_rows)
            mains = np.arange(len(bits))
            return np.hstack([columns.inner(effects, vectors), homozygotes.inner(mains, vectors)])

        signed, either = np.concatenate(self.workers.map(run, self.batches(len(sites)))).T
        total = vector @ self.rows
        either = (either + total) / 2
        return np.column_stack([(either - signed) / 2, total - either, (either + signed) / 2])

    def sums(self, terms: Array) -> tuple[Array, Array]:
        """Of each column, and of its square, for terms with no covariate."""
        plus, minus = self._each_batch(Columns.counts, terms).T
        return plus - minus, plus + minus

    def gram(self, left: Array, right: Array) -> Array:
        """T_left′T_right on the rows in use: left × right."""
        dense_left, dense_right = (is_covariate(side).any(axis=1) for side in (left, right))
        products = np.empty((len(left), len(right)))
        products[np.ix_(~dense_left, ~dense_right)] = self._bit_gram(
            left[~dense_left], right[~dense_right]
        )
        products[dense_left] = self._dense_gram(left[dense_left], right)
        products[np.ix_(~dense_left, dense_right)] = self._dense_gram(
            right[dense_right], left[~dense_left]
        ).T
        return products

    def _dense_gram(self, formed: Array, others: Array) -> Array:
        """Where the left terms hold a covariate, and so must be formed."""
        parts = self.batches(len(formed), max(1, BLOCK_BYTES // (8 * self.n_rows)))
        sums = (self.inner(others, self.block(formed[part])(EVERY_ROW)).T for part in parts)
        return np.vstack([np.zeros((0, len(others))), *sums])

    def _bit_gram(self, left: Array, right: Array) -> Array:
        """Where no term holds a covariate, by counts of bits."""
        products = np.empty((len(left), len(right)))

        def against(held: Array, part: slice) -> Array:
            bits = np.concatenate([held, self.read(right[part])])
            columns, effects = as_columns(bits, self.mask, self.n_rows)
            return columns.gram(effects[: len(held)], effects[len(held) :])

        for rows in self.batches(len(left), HELD_BATCHES * self._batch) if len(right) else []:
            product = functools.partial(against, self.read(left[rows]))
            products[rows] = np.hstack(self.workers.map(product, self.batches(len(right))))
        return products

    def combine(self, terms: Array, coef: Array) -> Array:
        """The columns times `coef`, on every row. The sum's order does not depend on the threads."""
        return self.combine_by_fold(terms, coef[None], [all_rows(self.n_rows)])

    def combine_by_fold(self, terms: Array, coef: Array, folds: list[Array]) -> Array:
        """The same with a row of `coef` for each fold, which is given by its bits."""
        total = np.zeros(self.n_rows)

        def run(task: tuple[list[int], Array]) -> Array:
            (covariates, places), values = task, np.zeros(self.n_rows)
            for part in self.batches(len(places)):
                bits = self.read(terms[places[part]])
                for fold, own in zip(folds, coef, strict=True):
                    columns, effects = as_columns(bits, fold, self.n_rows)
                    columns.add(effects, own[places[part]], values)
            return self._times(values, covariates)

        tasks = [
            (covariates, places[part])
            for covariates, places in _by_covariates(terms)
            for part in self.batches(len(places), max(self._batch, LEAST_SUMMED))
        ]
        for wave in self.batches(len(tasks), self.workers.count):
            for values in self.workers.map(run, tasks[wave]):
                total += values
        return total
