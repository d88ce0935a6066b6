"""The trait, and the unpenalised columns that every model of it holds."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # its parts load when they are first used

from cmenet._model.families import Family
from cmenet._runtime.types import Array

COLLINEAR = 1e-11  # an eigenvalue this small, relative to the largest, is taken for zero
BLOCK_ROWS = 2**14  # so that the weighted copy of the columns stays in cache


@dataclass(frozen=True)
class Response:
    y: Array
    family: Family
    fixed: Array  # columns by rows: the intercept first, then standardised covariates
    offset: Array | float = 0.0

    @cached_property
    def deviance_unit(self) -> float:
        """A power of two near the size of a row's deviance. Dividing by it changes no digit."""
        return 2.0 ** math.frexp(float(self.y.var()))[1]

    @property
    def plain_curvature(self) -> float:
        """The curvature of the loss if every row had the same mean."""
        return max(float(self.family.variance(self.y.mean(keepdims=True))[0]), 1e-12)

    def combine(self, coef: Array) -> Array:
        """The fixed columns times `coef`. With an intercept alone it is one number, which broadcasts."""
        return coef if len(coef) == 1 else coef @ self.fixed

    def whitener(self, weights: Array, n: int) -> Array:
        """T such that the columns of ZT are orthonormal under weights/n, and span those of Z."""
        if len(self.fixed) == 1:
            return inverse_root(weights.sum().reshape(1, 1) / n)
        gram = np.zeros((len(self.fixed), len(self.fixed)))
        for start in range(0, len(weights), BLOCK_ROWS):
            block = self.fixed[:, start : start + BLOCK_ROWS]
            gram += (block * weights[start : start + BLOCK_ROWS]) @ block.T
        return inverse_root(gram / n)

    def least_squares(self, rows: Array) -> tuple[Array, Array]:
        """The coefficients of the fixed columns alone, and the residual (zero off `rows`)."""
        n = int(rows.sum())
        whitener, target = self.whitener(rows, n), self.y - self.offset
        coef = np.zeros(len(self.fixed))
        coef[0] = target[rows.argmax()]  # keeps a large mean from costing digits
        residual = (target - coef[0]) * rows
        size = np.abs(residual).max()
        for _ in range(2):
            step = whitener @ (whitener.T @ (self.fixed @ residual / n))
            coef += step
            residual -= self.combine(step) * rows
        return coef, residual * (np.abs(residual).max() > 1e-12 * size)


def inverse_root(gram: Array) -> Array:
    """T with T T' the pseudo-inverse of a Gram matrix, and a column for each of its dimensions."""
    values, vectors = np.linalg.eigh(gram)
    kept = values > COLLINEAR * values.max(initial=0)
    return vectors[:, kept] / np.sqrt(values[kept])


def solve_gram(gram: Array, target: Array) -> Array:
    """The shortest solution of gram x = target."""
    if len(gram):
        factor, solution, failed = scipy.linalg.lapack.dposv(gram, target)
        if not failed and factor.diagonal().min() ** 2 > 1e-6 * gram.diagonal().max():
            return solution
    root = inverse_root(gram)
    return root @ (target @ root)
