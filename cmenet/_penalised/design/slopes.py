"""The columns of slopes: a standardised covariate where a marker is at one level, and else 0."""

from collections.abc import Iterator

import numpy as np

from cmenet._effects.bit_block import BitBlock
from cmenet._effects.numbering import Kind
from cmenet._penalised.design.blocks import across
from cmenet._runtime.types import Array

CONSTANT = 1e-12  # of a column's mean square: a smaller variance is rounding


class SlopeBlock:
    """A product with a slope is one with its condition's marker, so no column is formed."""

    kinds: tuple[Kind, ...] = (Kind.SLOPE,)

    def __init__(self, values: Array, bits: BitBlock, rows: Array) -> None:
        """`values` has a row for each covariate."""
        self._values, self._bits, self._rows = values, bits, rows
        self._numbering, self._mass = bits.scope.numbering, rows if bits.mass is None else bits.mass

    def _by_covariate(self, effects: Array) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Its values; the places of its slopes; their conditions as main effects, and the levels."""
        columns = self._numbering.slope_columns(effects)
        _, condition, level = self._numbering.decode(effects)
        for column in np.unique(columns).tolist():
            places = np.flatnonzero(columns == column)
            yield (
                self._values[column],
                places,
                self._numbering.mains(condition[places]),
                level[places],
            )

    def _sums(self, effects: Array, vectors: Array, power: int) -> Array:
        """Σ v cᵖ where the condition holds, which is (Σ v cᵖ ± Σ v cᵖ x) / 2 for its marker x: effects ×
        vectors."""
        sums = np.empty((len(effects), len(vectors)))
        for values, places, mains, level in self._by_covariate(effects):
            scaled = vectors * (values**power * self._rows)
            sums[places] = (
                scaled.sum(axis=1) + level[:, None] * self._bits.inner(mains, scaled)
            ) / 2
        return sums

    def moments(self, effects: Array) -> tuple[Array, Array]:
        """The standard deviation, which is 0 for a slope that is left out, and the mean square."""
        mean, square = (
            self._sums(effects, self._mass[None], k)[:, 0] / self._bits.n for k in (1, 2)
        )
        variance, conditions = square - mean**2, self._numbering.decode(effects)[1]
        rarer = self._bits.counts(self._numbering.mains(conditions)).min(axis=1)
        usable = (rarer >= max(self._bits.scope.min_count, 1)) & (
            variance > CONSTANT * (1 + square)
        )
        return np.sqrt(np.where(usable, variance, 0)), square

    def inner(self, effects: Array, vectors: Array) -> Array:
        return self._sums(effects, vectors, 1)

    def gram(self, left: Array, right: Array, weights: Array | None = None) -> Array:
        return across(self, left, self, right, weights)

    def combine(self, effects: Array, coef: Array) -> Array:
        """Σ coef × c (1 ± x) / 2, on every row."""
        total = np.zeros(len(self._rows))
        for values, places, mains, level in self._by_covariate(effects):
            total += (
                values * (coef[places].sum() + self._bits.combine(mains, coef[places] * level)) / 2
            )
        return total

    def best(self, residual: Array, group_slopes: Array, top: int) -> tuple[Array, Array]:
        """The `top` in scope by |score| over threshold, and those keys. Exact."""
        effects = self._bits.scope.slopes()
        deviation = self.moments(effects)[0]
        effects, deviation = effects[deviation > 0], deviation[deviation > 0]
        parent, condition, _ = self._numbering.decode(effects)
        scores = self.inner(effects, residual[None])[:, 0] / (self._bits.n * deviation)
        keys = np.abs(scores) / (group_slopes[parent, 0] + group_slopes[condition, 1])
        order = np.argsort(-keys, kind="stable")[:top]
        return effects[order], keys[order]
