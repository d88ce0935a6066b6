"""A design with dense columns beside the effects, for covariates under an L1 penalty."""

import numpy as np

from cmenet._design.design import Design
from cmenet._design.effects import Scope
from cmenet._design.resources import Resources
from cmenet._runtime.types import Array


class DesignWithCovariates(Design):
    """Of q dense columns, number d is the effect d - q: negative, so that it indexes `dense`."""

    def __init__(
        self, resources: Resources, scope: Scope, rows: Array | None, dense: Array
    ) -> None:
        super().__init__(resources, scope, rows)
        self._dense = dense

    def moments(self, effects: Array) -> tuple[Array, Array]:
        deviation, square = super().moments(np.maximum(effects, 0))
        for place in np.flatnonzero(effects < 0):
            values = self._dense[effects[place], self.rows]
            deviation[place], square[place] = (
                values.std() * (np.ptp(values) > 0),
                np.mean(values**2),
            )
        return deviation, square

    def inner(self, effects: Array, vectors: Array) -> Array:
        products = super().inner(np.maximum(effects, 0), vectors)
        for place in np.flatnonzero(effects < 0):
            products[place] = vectors @ (self._dense[effects[place]] * self.rows)
        return products

    def gram(self, left: Array, right: Array, weights: Array | None = None) -> Array:
        products = super().gram(np.maximum(left, 0), np.maximum(right, 0), weights)
        for mine, others, view in [(left, right, products), (right, left, products.T)]:
            if (mine < 0).any():
                columns = self._dense[mine[mine < 0]] * (1.0 if weights is None else weights)
                view[mine < 0] = self.inner(others, columns).T
        return products

    def combine(self, effects: Array, coef: Array) -> Array:
        dense = effects < 0
        return (
            super().combine(effects[~dense], coef[~dense])
            + coef[dense] @ self._dense[effects[dense]]
        )
