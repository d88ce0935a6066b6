"""The names of the null model's columns and of the hypotheses.

A term is a row of three factors, the highest first, and stands for their product.
"""

import itertools
from enum import IntEnum

import numpy as np

from cmenet._effects.numbering import NO_SITE, Numbering
from cmenet._runtime.types import Array

WIDTH = 3
NO_TERMS = np.zeros((0, WIDTH), np.int64)


class Factor(IntEnum):
    """A factor's number is len(Factor) times its site, marker or covariate, plus one of these."""

    ONE = 0
    COUNT = 1  # of a site: its alleles, less 1
    CALLED = 2  # 1 where a site has a call
    SIGN = 3  # of a marker
    PLUS = 4  # 1 where a marker is +
    MINUS = 5
    DOMINANT = 6  # of a marker: its site's carriers against the rest, whatever its own cut
    RECESSIVE = 7
    ADDITIVE = 8  # of a marker: its site's COUNT
    COVARIATE = 9  # a row of the response's fixed columns

    def of(self, places: Array | int | list[int]) -> Array:
        return len(Factor) * np.asarray(places, np.int64) + self


def decode(factors: Array) -> tuple[Array, Array]:
    """What each is of, and its kind."""
    return np.divmod(factors, len(Factor))


def products(*factors: Array | int) -> Array:
    """A term for each place of the arrays, which are broadcast."""
    columns = np.broadcast_arrays(*factors, *[0] * (WIDTH - len(factors)))
    return np.sort(np.stack(columns, axis=-1).reshape(-1, len(columns)).astype(np.int64))[:, ::-1]


def count_terms(*sites: Array) -> Array:
    """A site times itself is its dominance."""
    return products(*map(Factor.COUNT.of, sites))


def sign_terms(*markers: Array) -> Array:
    """Products of markers' signs, as rows of three factors."""
    return products(*map(Factor.SIGN.of, markers))


def effect_terms(numbering: Numbering, effects: Array) -> Array:
    """For each main effect or CME, the parent's sign times the flag of its condition."""
    parent, condition, level = numbering.decode(effects)
    holds = np.where(level > 0, Factor.PLUS.of(condition), Factor.MINUS.of(condition))
    return products(Factor.SIGN.of(parent), holds * numbering.is_cme(effects))


def factors_of(term: Array) -> Array:
    """Rising."""
    return term[term != Factor.ONE][::-1]


def subsets(count: int) -> list[tuple[int, ...]]:
    """All but the empty one, the smallest first."""
    return [
        part for size in range(count) for part in itertools.combinations(range(count), size + 1)
    ]


def with_lower_orders(factors: Array) -> Array:
    """The product of each of their `subsets`."""
    return np.concatenate([NO_TERMS, *(products(*factors[[*s]]) for s in subsets(len(factors)))])


def places_of(terms: Array, kind: Factor) -> Array:
    """What each factor is of, if it is of this kind; or else NO_SITE."""
    of, kinds = decode(terms)
    return np.where(kinds == kind, of, NO_SITE)


def is_product(terms: Array) -> Array:
    return terms[:, 1] != Factor.ONE


def is_covariate(factors: Array) -> Array:
    return decode(factors)[1] == Factor.COVARIATE


def is_among(terms: Array, others: Array) -> Array:
    known = set(map(tuple, others.tolist()))
    return np.array([tuple(term) in known for term in terms.tolist()], bool)
