"""The columns of the null model. Each is a product of two factors, and is -1, 0 or +1.

Such a column has the form of a CME, a sign where a condition holds, so the same kernels serve.
"""

import functools
from collections.abc import Callable, Iterator
from enum import IntEnum

import numpy as np

from cmenet._core import Columns
from cmenet._design.effects import Numbering
from cmenet._design.markers import MarkerBits
from cmenet._design.signed import as_columns
from cmenet._findings.sites import NO_SITE, Sites
from cmenet._panel.bits import BLOCK_BYTES, all_rows, n_words, pack, unpack
from cmenet._runtime.types import Array
from cmenet._runtime.workers import Workers

NO_TERMS = np.zeros((0, 2), np.int64)
LEAST_BATCH, MOST_BATCH = 32, 1024  # a kernel's own batch; and few enough to share among threads
HELD_BATCHES = 3  # one side of a Gram matrix stays in memory while the other streams past


class Factor(IntEnum):
    """A factor's number is len(Factor) times its site or marker, plus one of these."""

    ONE = 0
    COUNT = 1  # of a site
    SIGN = 2  # of a marker
    PLUS = 3  # 1 where a marker is +
    MINUS = 4


def _terms(
    kind: Array | int, of: Array, other_kind: Array | int = Factor.ONE, other: Array | int = 0
) -> Array:
    factors = np.broadcast_arrays(
        len(Factor) * np.atleast_1d(of) + kind, len(Factor) * other + other_kind
    )
    return np.sort(np.column_stack(factors).astype(np.int64), axis=1)[:, ::-1]


def count_terms(sites: Array) -> Array:
    return _terms(Factor.COUNT, sites)


def count_products(sites: Array, others: Array) -> Array:
    """A site times itself is its dominance."""
    return _terms(Factor.COUNT, sites, Factor.COUNT, others)


def sign_terms(markers: Array) -> Array:
    return _terms(Factor.SIGN, markers)


def sign_products(markers: Array, others: Array) -> Array:
    return _terms(Factor.SIGN, markers, Factor.SIGN, others)


def effect_terms(numbering: Numbering, effects: Array) -> Array:
    parent, condition, level = numbering.decode(effects)
    is_cme = numbering.is_cme(effects)
    kind = np.where(is_cme, np.where(level > 0, Factor.PLUS, Factor.MINUS), Factor.ONE)
    return _terms(Factor.SIGN, parent, kind, condition * is_cme)


def counted_sites(terms: Array) -> Array:
    """For each factor, the site that it counts, or NO_SITE."""
    of, kind = np.divmod(terms, len(Factor))
    return np.where(kind == Factor.COUNT, of, NO_SITE)


def is_product(terms: Array) -> Array:
    return terms[:, 1] != Factor.ONE


def factors_of(terms: Array) -> Array:
    """Each term's two factors as terms of their own, along a new second axis."""
    return np.stack([terms, np.zeros_like(terms)], axis=2)


def multiply(bits: Array, others: Array) -> None:
    """In place, for columns in the form that `Sites.read` gives."""
    bits[:, 0] ^= ~others[:, 0]
    bits[:, 1] &= others[:, 1]


def as_values(bits: Array, n_rows: int, rows: slice = slice(0, None)) -> Array:
    """The columns as rows of int8. `rows` starts at a whole word."""
    start, stop, _ = rows.indices(n_rows)
    flags = unpack(bits[:, :, start // 64 : n_words(stop)], stop - start).view(np.int8)
    return (2 * flags[:, 0] - 1) * flags[:, 1]


class TermColumns:
    """Products with terms, on the flagged rows. A few megabytes of bits are read at a time."""

    def __init__(
        self,
        sites: Sites,
        markers: MarkerBits,
        site_of: Array,
        workers: Workers,
        rows: Array | None = None,
    ) -> None:
        self.sites, self.markers, self.site_of, self.workers = sites, markers, site_of, workers
        self.n_rows = sites.n_rows
        self.rows = np.ones(self.n_rows, bool) if rows is None else rows
        self.n, self.mask = int(self.rows.sum()), pack(self.rows)
        self._batch = int(
            np.clip(BLOCK_BYTES // (16 * n_words(self.n_rows)), LEAST_BATCH, MOST_BATCH)
        )

    def on(self, rows: Array | None) -> "TermColumns":
        return TermColumns(self.sites, self.markers, self.site_of, self.workers, rows)

    def sites_of(self, terms: Array) -> Array:
        """The site of each factor, or NO_SITE."""
        of, kind = np.divmod(terms, len(Factor))
        sites, of_marker = counted_sites(terms), kind > Factor.COUNT
        sites[of_marker] = self.site_of[of[of_marker]]
        return sites

    def _read_factors(self, factors: Array) -> Array:
        of, kind = np.divmod(factors, len(Factor))
        counts, of_markers = kind == Factor.COUNT, np.flatnonzero(kind > Factor.COUNT)
        if counts.all():
            return self.sites.read(of)
        bits = np.full((len(factors), 2, n_words(self.n_rows)), ~np.uint64(0))
        if counts.any():
            bits[counts] = self.sites.read(of[counts])
        if len(of_markers):
            flips = -(kind[of_markers, None] == Factor.MINUS).astype(np.uint64)
            plane = (kind[of_markers] != Factor.SIGN).astype(int)
            bits[of_markers, plane] = self.markers.read(of[of_markers]) ^ flips
        return bits

    def read(self, terms: Array) -> Array:
        if not is_product(terms).any():
            return self._read_factors(terms[:, 0])
        distinct, places = np.unique(terms, return_inverse=True)
        factors, places = self._read_factors(distinct), places.reshape(-1, 2)
        bits = factors[places[:, 0]]
        multiply(bits, factors[places[:, 1]])
        return bits

    def batches(self, count: int, size: int | None = None) -> list[slice]:
        size = size or self._batch
        return [slice(start, start + size) for start in range(0, count, size)]

    def values(self, terms: Array) -> Array:
        """The columns on the rows in use, as the rows of an int8 matrix."""
        values = as_values(self.read(terms), self.n_rows)
        return values if self.n == self.n_rows else values[:, self.rows]

    def each_batch(self, function: Callable[[Columns, Array], Array], terms: Array) -> Array:
        def run(part: slice) -> Array:
            return function(*as_columns(self.read(terms[part]), self.mask, self.n_rows))

        return np.concatenate(self.workers.map(run, self.batches(len(terms))))

    def inner(self, terms: Array, vectors: Array) -> Array:
        """A row for each term, and a column for each row of `vectors`."""
        if len(terms) == 0:
            return np.zeros((0, len(vectors)))
        vectors = np.ascontiguousarray(vectors, float)
        return self.each_batch(lambda columns, effects: columns.inner(effects, vectors), terms)

    def sums(self, terms: Array) -> tuple[Array, Array]:
        """Of each column, and of its square."""
        plus, minus = self.each_batch(Columns.counts, terms).T
        return plus - minus, plus + minus

    def gram(self, left: Array, right: Array) -> Array:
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
        total, everyone = np.zeros(self.n_rows), all_rows(self.n_rows)

        def run(part: slice) -> Array:
            values = np.zeros(self.n_rows)
            columns, effects = as_columns(self.read(terms[part]), everyone, self.n_rows)
            columns.add(effects, np.ascontiguousarray(coef[part]), values)
            return values

        for wave in self._waves(self.batches(len(terms))):
            for values in self.workers.map(run, wave):
                total += values
        return total

    def _waves(self, parts: list[slice]) -> Iterator[list[slice]]:
        for start in range(0, len(parts), self.workers.count):
            yield parts[start : start + self.workers.count]
