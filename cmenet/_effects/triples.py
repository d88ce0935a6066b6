"""Effects with two conditions. Three markers have twelve, and their eight cells give them all."""

from collections.abc import Iterator, Sequence

import numpy as np

from cmenet._effects.bit_block import BitBlock
from cmenet._effects.numbering import NO_EFFECTS
from cmenet._runtime.types import Array

TRIPLES_AT_ONCE = 2**14  # their cells, forms and keys take about 10 MB
_LEVELS = 1 - 2 * np.array(list(np.ndindex(2, 2, 2)))  # of the three markers in each cell, + first
# In each cell: the products of none, the first, the second and both; then those times the third.
_PRODUCTS = np.array([[1, a, b, a * b, c, a * c, b * c, a * b * c] for a, b, c in _LEVELS])
THREE_WAY = _PRODUCTS[:, -1]
# For each form, in the order of `Numbering.forms`: the cell where its parent is +, and where -.
_PLUS, _MINUS = (
    np.concatenate([np.flatnonzero(of == level) for of in _LEVELS.T]) for level in (1, -1)
)


def _cell_sums(bits: BitBlock, pairs: Array, thirds: Array, vector: Array | None) -> Array:
    """Pairs by third markers by cells. With no vector, the counts."""
    numbering = bits.scope.numbering
    first, second, _ = numbering.decode(pairs)
    terms = np.concatenate([numbering.mains(first), numbering.mains(second), pairs])
    own, places = np.unique(terms, return_inverse=True)
    mains = numbering.mains(thirds)

    def sums(effects: Array) -> Array:
        if vector is None:
            return bits.counts(effects) @ np.array([1.0, -1.0])
        return bits.inner(effects, vector[None])[:, 0]

    # The first column is with no third marker. A pair's number is the CME (a + ab)/2.
    a, b, cme = np.column_stack([sums(own), bits.gram(own, mains, vector)])[places.reshape(3, -1)]
    total = np.append(bits.n if vector is None else vector.sum(), sums(mains))
    products = np.stack([np.broadcast_to(total, a.shape), a, b, 2 * cme - a], axis=2)
    return (products[:, :1] @ _PRODUCTS[:, :4].T + products[:, 1:] @ _PRODUCTS[:, 4:].T) / 8


def triples_around(
    bits: BitBlock, pairs: Array, vectors: Sequence[Array | None]
) -> Iterator[tuple[Array, list[Array]]]:
    """Each pair with every other marker in scope, as rows; and each vector's sums in their cells.

    The vectors are zero on the rows that are not in use.
    """
    markers, numbering = bits.scope.markers, bits.scope.numbering
    step = max(1, TRIPLES_AT_ONCE // len(markers))
    for start in range(0, len(pairs), step):
        part = pairs[start : start + step]
        first, second = (column[:, None] for column in numbering.decode(part)[:2])
        for thirds in np.array_split(markers, 1 + len(markers) // TRIPLES_AT_ONCE):
            # With every pair at hand, each triple need come only once.
            kept = (
                thirds > second if bits.scope.is_small else (thirds != first) & (thirds != second)
            )
            triples = np.stack(np.broadcast_arrays(first, second, thirds), axis=2)[kept]
            yield triples, [_cell_sums(bits, part, thirds, vector)[kept] for vector in vectors]


def strongest_triples(
    bits: BitBlock, pairs: Array, residual: Array, group_slopes: Array, top: int
) -> tuple[Array, Array]:
    """The `top` effects that hold one of the pairs, by |score| over threshold, and those keys. Exact."""
    scope, effects, keys = bits.scope, NO_EFFECTS, np.zeros(0)
    vectors = [residual, None, *([] if bits.mass is None else [bits.mass])]
    for triples, (sums, counts, *weighted) in triples_around(bits, pairs, vectors):
        shares = (weighted or [counts])[0] / bits.n
        plus, minus = shares[:, _PLUS], shares[:, _MINUS]
        variance = plus + minus - (plus - minus) ** 2
        sibling, cousin = group_slopes[triples, 0], group_slopes[triples, 1]
        threshold = sibling + (cousin.sum(axis=1, keepdims=True) - cousin) / 2
        as_condition = scope.conditions[triples]
        allowed = scope.parents[triples] & (
            as_condition.sum(axis=1, keepdims=True) - as_condition == 2
        )
        usable = allowed.repeat(4, axis=1) & (variance > 1e-12)
        usable &= np.minimum(counts[:, _PLUS], counts[:, _MINUS]) >= scope.min_count
        scores = np.abs(sums[:, _PLUS] - sums[:, _MINUS]) / (
            bits.n * np.sqrt(np.maximum(variance, 1e-12))
        )
        new = scores / threshold.repeat(4, axis=1) * usable
        # A triple can come from each of its three pairs.
        rows = np.argsort(-new.max(axis=1), kind="stable")[: 3 * top]
        effects = np.append(effects, scope.numbering.forms(triples[rows])[usable[rows]])
        effects, first = np.unique(effects, return_index=True)
        keys = np.append(keys, new[rows][usable[rows]])[first]
        order = np.argsort(-keys.round(12), kind="stable")[:top]
        effects, keys = effects[order], keys[order]
    return effects, keys
