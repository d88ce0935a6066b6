"""Regressions on terms, with or without a polygenic ridge. No column is made dense."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from cmenet._findings.genome.columns import TermColumns
from cmenet._findings.genome.terms import NO_TERMS
from cmenet._model.newton import Step, minimise
from cmenet._model.response import Response
from cmenet._runtime.copies import changed
from cmenet._runtime.types import Array

ALIASED = 1e-7  # of a column's square: what rounding leaves of one that the others span
# Fits stop when what is left to gain, as a χ², is below the first of these plus the second for
# each marker of the ridge. Either is a hundredth or less of what chance puts there.
TOLERANCE, TOLERANCE_A_MARKER = 1e-4, 1e-3
MOST_ITERATIONS = 300  # of conjugate gradients; the closest relatives need about a hundred


class Part(Protocol):
    """Some columns of a regression, with a ridge penalty for each."""

    n_random: int

    @property
    def penalty(self) -> Array: ...

    def predict(self, coef: Array) -> Array: ...

    def products(self, vector: Array) -> Array: ...

    def precondition(self, gradient: Array, weight: float) -> Array:
        """Roughly the Newton step, if every row had this weight."""


class FixedPart:
    """The covariates, and then terms, none of which the others span."""

    n_random = 0

    def __init__(self, columns: TermColumns, response: Response, prior: float) -> None:
        """`prior` is the precision of a normal prior on the terms, for a likelihood."""
        self.columns, self.covariates, self.terms = columns, response.fixed, NO_TERMS
        self._prior = 0.0 if response.family.quadratic else prior
        # The rows of this matrix combine the columns into orthonormal ones.
        self.whitener = response.whitener(columns.rows, 1).T

    @property
    def rank(self) -> int:
        return len(self.whitener)

    @property
    def penalty(self) -> Array:
        return np.repeat([0.0, self._prior], [len(self.covariates), len(self.terms)])

    def _split(self, terms: Array) -> tuple[Array, Array, Array]:
        """The terms on the orthonormal columns, the Gram matrix of the rest, and their squares."""
        with_covariates = self.columns.inner(terms, self.covariates).T
        gram = self.columns.gram(terms, np.concatenate([self.terms, terms])).T
        cross = self.whitener @ np.vstack([with_covariates, gram[: len(self.terms)]])
        own = gram[len(self.terms) :]
        return cross, own - cross.T @ cross, own.diagonal()

    def unexplained(self, terms: Array) -> Array:
        """The Gram matrix of what this part leaves of `terms`."""
        return self._split(terms)[1]

    def with_terms(self, terms: Array) -> "FixedPart":
        """With those of the terms that it does not yet span, by Gram–Schmidt; itself if there are none."""
        cross, left, squares = self._split(terms)
        basis, kept = np.zeros((0, len(terms))), []
        for place in range(len(terms)):
            vector = -(basis @ left[place]) @ basis
            vector[place] += 1
            if (square := vector @ left @ vector) > ALIASED * squares[place] > 0:
                basis = np.vstack([basis, vector / np.sqrt(square)])
                kept.append(place)
        if not kept:
            return self
        whitener = np.block(
            [
                [self.whitener, np.zeros((self.rank, len(kept)))],
                [-(basis @ cross.T) @ self.whitener, basis[:, kept]],
            ]
        )
        return changed(self, terms=np.concatenate([self.terms, terms[kept]]), whitener=whitener)

    def leaves(self, vector: Array) -> Array:
        """Its residual by least squares, on the rows in use."""
        rows = self.columns.rows
        return (vector - self.predict(self.precondition(self.products(vector * rows), 1))) * rows

    def of_terms(self, coef: Array) -> Array:
        return coef[len(self.covariates) :]

    def predict(self, coef: Array) -> Array:
        """The columns times `coef`, on every row."""
        of_terms = self.columns.combine(self.terms, self.of_terms(coef))
        return of_terms + coef[: len(self.covariates)] @ self.covariates

    def products(self, vector: Array) -> Array:
        """Each column's product with the vector."""
        return np.append(self.covariates @ vector, self.columns.inner(self.terms, vector[None]))

    def precondition(self, gradient: Array, weight: float) -> Array:
        """(w Z′Z)⁻¹ times the gradient, for the columns Z."""
        return (self.whitener @ gradient) @ self.whitener / weight


class Fit(NamedTuple):
    coef: list[Array]  # of each part
    eta: Array
    residual: Array  # y less its mean; like the weights, zero on rows that are not in use
    weights: Array


def conjugate_gradients(
    multiply: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    target: Array,
    goal: Callable[[float], float],
) -> tuple[Array, float]:
    """A solution, and the first guess at what it gains. `goal` says how little of that may be left."""
    solution, left, direction = np.zeros(len(target)), target.copy(), precondition(target)
    first = size = float(left @ direction)
    for _ in range(MOST_ITERATIONS):
        if size <= goal(first):
            break
        moved = multiply(direction)
        length = size / (direction @ moved)
        solution += length * direction
        left -= length * moved
        smoothed = precondition(left)
        size, before = float(left @ smoothed), size
        direction = smoothed + size / before * direction
    return solution, first


def fit_parts(
    response: Response,
    columns: TermColumns,
    parts: Sequence[Part],
    start: Sequence[Array],
    dispersion: float,
    offset: Array | float = 0.0,
) -> Fit:
    """Minimises the summed loss plus half of each penalty times its coefficient squared."""
    family, y = response.family, response.y
    penalty = np.concatenate([part.penalty for part in parts])
    edges = np.cumsum([len(part.penalty) for part in parts])[:-1]
    tolerance = dispersion * (TOLERANCE + TOLERANCE_A_MARKER * sum(part.n_random for part in parts))
    eta, residual, weights = np.empty((3, len(y)))

    def predict(coef: Array) -> Array:
        pieces = zip(parts, np.split(coef, edges), strict=True)
        return sum((part.predict(piece) for part, piece in pieces if piece.any()), np.zeros(len(y)))

    def products(vector: Array) -> Array:
        return np.concatenate([part.products(vector) for part in parts])

    def precondition(gradient: Array) -> Array:
        weight = weights.sum() / columns.n
        pieces = zip(parts, np.split(gradient, edges), strict=True)
        return np.concatenate([part.precondition(piece, weight) for part, piece in pieces])

    def loss(coef: Array) -> float:
        np.add(predict(coef), response.offset + offset, out=eta)
        return response.terms(eta, columns.mask, residual, weights) + penalty @ coef**2 / 2

    def step(coef: Array) -> Step:
        change, gain = conjugate_gradients(
            lambda direction: products(weights * predict(direction)) + penalty * direction,
            precondition,
            products(residual) - penalty * coef,
            # A likelihood's next step undoes more than a hundredth of this one anyway.
            lambda first: tolerance if family.quadratic else max(tolerance / 2, first / 100),
        )
        return Step(change, family.quadratic or gain <= tolerance)

    coef = minimise(loss, step, np.concatenate(start))
    loss(coef)
    return Fit(np.split(coef, edges), eta, residual, weights)
