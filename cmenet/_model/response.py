"""The trait, and the unpenalised columns that every model of it holds."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy  # its parts load when they are first used

from cmenet._model.families import Family
from cmenet._model.partial_likelihood import PartialLikelihood
from cmenet._runtime.errors import InputError
from cmenet._runtime.types import Array
from cmenet._study.study import AnyGenotypes, Study

COLLINEAR = 1e-11  # an eigenvalue this small, relative to the largest, is taken for zero
BLOCK_ROWS, BLOCK_CELLS = 2**14, 2**18  # so that the weighted copy of the columns stays in cache


def block_rows(n_columns: int) -> int:
    """How many rows of so many columns to form at once: a power of two, so whole words of bits."""
    return min(BLOCK_ROWS, max(2 ** (BLOCK_CELLS // n_columns).bit_length() // 2, 512))


@dataclass(frozen=True)
class Response:
    y: Array
    family: Family
    fixed: Array  # columns by rows: the intercept first, then standardised covariates
    offset: Array | float = 0.0
    sample_weights: Array | None = None  # with a mean of 1 where they are not 0

    @classmethod
    def of(
        cls,
        study: Study[AnyGenotypes],
        family: Family,
        y: Array,
        fixed: Array,
        offset: Array | float,
    ) -> "Response":
        weights = study.weights
        if weights is not None and np.ptp(weights) == 0:
            weights = None
        response = cls(y, family.following(study.follow_up, y), fixed, offset, weights)
        return response.on(response.counted(None))

    def counted(self, rows: Array | None) -> Array:
        """Those of the flagged rows, or of all, that have any weight."""
        rows = np.ones(len(self.y), bool) if rows is None else rows
        return rows if self.sample_weights is None else rows & (self.sample_weights > 0)

    def on(self, rows: Array) -> "Response":
        """With weights that have a mean of 1 on these rows."""
        if (weights := self.sample_weights) is None:
            return self
        if not rows.any():
            raise InputError("a fold has no sample with any weight")
        return replace(self, sample_weights=weights / weights[rows].mean())

    def mass(self, rows: Array) -> Array:
        return rows if self.sample_weights is None else rows * self.sample_weights

    def unweighted(self, residual: Array) -> Array:
        """Of a residual that is times the samples' weights."""
        if (weights := self.sample_weights) is None:
            return residual
        return np.divide(residual, weights, out=np.zeros(len(weights)), where=weights > 0)

    def design_effect(self, residual: Array) -> float:
        """A score's variance under sampling weights, over what it would be if they were counts."""
        if self.sample_weights is None or not residual.any():
            return 1.0
        return float(residual @ residual / (residual @ self.unweighted(residual)))

    def terms(self, eta: Array, mask: Array, residual: Array, weights: Array) -> float:
        y = np.ascontiguousarray(self.y, float)
        return self.family.terms(y, eta, mask, residual, weights, self.sample_weights)

    @cached_property
    def deviance_unit(self) -> float:
        """A power of two near the size of a row's deviance. Dividing by it changes no digit."""
        return 2.0 ** math.frexp(float(self.y.var()))[1]

    @property
    def plain_curvature(self) -> float:
        """The curvature of the loss if every row had the same mean."""
        mean = np.average(self.y, weights=self.sample_weights, keepdims=True)
        return max(float(self.family.variance(mean)[0]), 1e-12)

    def combine(self, coef: Array) -> Array:
        """The fixed columns times `coef`. With an intercept alone it is one number, which broadcasts."""
        return coef if len(coef) == 1 else coef @ self.fixed

    def whitener(self, weights: Array, n: int) -> Array:
        """T such that the columns of ZT are orthonormal under weights/n, and span those of Z."""
        if len(self.fixed) == 1:
            return inverse_root(weights.sum().reshape(1, 1) / n)
        gram = np.zeros((len(self.fixed), len(self.fixed)))
        for start in range(0, len(weights), size := block_rows(len(self.fixed))):
            block = self.fixed[:, start : start + size]
            gram += (block * weights[start : start + size]) @ block.T
        return inverse_root(gram / n)

    def least_squares(self, rows: Array) -> tuple[Array, Array]:
        """The coefficients of the fixed columns alone, and the residual times each row's mass."""
        n, mass = int(rows.sum()), self.mass(rows)
        whitener, target = self.whitener(mass, n), self.y - self.offset
        coef = np.zeros(len(self.fixed))
        coef[0] = target[rows.argmax()]  # keeps a large mean from costing digits
        residual = (target - coef[0]) * mass
        size = np.abs(residual).max()
        for _ in range(2):
            step = whitener @ (whitener.T @ (self.fixed @ residual / n))
            coef += step
            residual -= self.combine(step) * mass
        return coef, residual * (np.abs(residual).max() > 1e-12 * size)


class Curvature:
    """The Hessian of the summed loss in the linear predictor. `weights` lie above it."""

    def __init__(self, response: Response, eta: Array, rows: Array, weights: Array) -> None:
        self._response, self._eta, self._rows, self.weights = response, eta, rows, weights

    @cached_property
    def coupled(self) -> PartialLikelihood | None:
        return self._response.family.coupling(self._eta, self._response.mass(self._rows))

    def times(self, vector: Array) -> Array:
        """A vector of one value stands for a constant."""
        if len(vector) == 1 or self.coupled is None:
            return self.weights * vector
        return self.coupled.bend(vector)

    def times_fixed(self) -> Iterator[Array]:
        yield self.weights
        yield from map(self.times, self._response.fixed[1:])

    def whitener(self, n: int) -> Array:
        fixed = self._response.fixed
        if len(fixed) == 1 or self.coupled is None:
            return self._response.whitener(self.weights, n)
        return inverse_root(np.array([fixed @ column for column in self.times_fixed()]) / n)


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
    return root @ (root.T @ target)
