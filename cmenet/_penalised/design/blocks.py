"""The blocks of the design matrix. Each holds the columns of some kinds of effect."""

from typing import Protocol

import numpy as np

from cmenet._effects.numbering import Kind, Numbering
from cmenet._runtime.types import Array


class DesignBlock(Protocol):
    """Products are over the rows in use; vectors span every row of the panel."""

    kinds: tuple[Kind, ...]

    def moments(self, effects: Array) -> tuple[Array, Array]:
        """Standard deviations and mean squares. The former is 0 for an effect that is left out."""

    def inner(self, effects: Array, vectors: Array) -> Array:
        """X'v for each row v of `vectors`, as a matrix of effects by vectors."""

    def gram(self, left: Array, right: Array, weights: Array | None = None) -> Array:
        """X_left' diag(weights) X_right."""

    def combine(self, effects: Array, coef: Array) -> Array:
        """X coef, on every row of the panel."""


def across(
    block: DesignBlock, left: Array, other: DesignBlock, right: Array, weights: Array | None
) -> Array:
    """The Gram matrix between two blocks. The columns of the shorter side are formed."""
    if len(left) < len(right):
        return across(other, right, block, left, weights).T
    products = np.empty((len(left), len(right)))
    for place in range(len(right)):
        column = other.combine(right[place : place + 1], np.ones(1))
        column = column if weights is None else column * weights
        products[:, place] = block.inner(left, column[None])[:, 0]
    return products


class DenseBlock:
    """Covariates under a penalty, as the rows of a matrix."""

    kinds: tuple[Kind, ...] = (Kind.COVARIATE,)

    def __init__(
        self, values: Array, numbering: Numbering, rows: Array, mass: Array | None
    ) -> None:
        self._values, self._numbering, self._rows = values, numbering, rows
        self._shares = (rows if mass is None else mass)[rows] / rows.sum()

    def _columns(self, effects: Array) -> Array:
        return self._values[self._numbering.covariate_columns(effects)]

    def moments(self, effects: Array) -> tuple[Array, Array]:
        """The weighted standard deviation and mean square of each column."""
        values = self._columns(effects)[:, self._rows]
        mean = values @ self._shares
        variance = (values - mean[:, None]) ** 2 @ self._shares
        return np.sqrt(variance) * (np.ptp(values, axis=1) > 0), variance + mean**2

    def inner(self, effects: Array, vectors: Array) -> Array:
        return (self._columns(effects) * self._rows) @ vectors.T

    def gram(self, left: Array, right: Array, weights: Array | None = None) -> Array:
        return self.inner(left, self._columns(right) * (1.0 if weights is None else weights))

    def combine(self, effects: Array, coef: Array) -> Array:
        return coef @ self._columns(effects)
