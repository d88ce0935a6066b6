"""Unpenalised regressions on a few columns of bits, beside dense ones. No column is made dense."""

import math
from typing import NamedTuple

import numpy as np

from cmenet._core import Columns
from cmenet._model.newton import Step, minimise
from cmenet._model.response import COLLINEAR, Curvature, Response, inverse_root
from cmenet._panel.bits import pack
from cmenet._runtime.types import Array


class Regression(NamedTuple):
    coef: Array  # of the fixed columns, then of the effects
    inverse: Array  # of the information: the coefficients' covariance, over the dispersion
    estimable: Array  # False for a column that the others alias
    residual: Array  # like the weights, zero on the rows that are not in use
    weights: Array
    freedom: int
    dispersion: float


class BitRegression:
    def __init__(self, columns: Columns, response: Response, rows: Array | None = None) -> None:
        """`rows` must flag the rows in the mask of `columns`."""
        self._columns, self._response = columns, response
        self._rows = response.counted(None) if rows is None else rows

    def information(self, effects: Array, weights: Array | None = None) -> Array:
        fixed, q = self._response.fixed, len(self._response.fixed)
        information = np.zeros((q + len(effects),) * 2)
        for index, column in enumerate(fixed):
            weighted = column * (self._rows if weights is None else weights)
            information[:, index] = self._products(effects, weighted)
        information[q:, q:] = self._columns.gram(effects, effects, weights, lower=True)
        return np.tril(information) + np.tril(information, -1).T

    def _hessian(self, effects: Array, curvature: Curvature) -> Array:
        if curvature.coupled is None:
            return self.information(effects, curvature.weights)
        columns = (
            self.combine(effects, unit) for unit in np.eye(len(self._response.fixed) + len(effects))
        )
        return np.array([self._products(effects, curvature.times(column)) for column in columns])

    def _products(self, effects: Array, vector: Array) -> Array:
        of_effects = self._columns.inner(effects, vector[None])[:, 0]
        return np.concatenate([self._response.fixed @ vector, of_effects])

    def combine(self, effects: Array, coef: Array) -> Array:
        fixed = self._response.fixed
        values = coef[: len(fixed)] @ fixed
        used = np.flatnonzero(coef[len(fixed) :])
        self._columns.add(effects[used], coef[len(fixed) + used], values)
        return values

    def fit(self, effects: Array, prior: float = 0.0) -> Regression:
        """`prior` is the precision of a normal prior on the effects' coefficients."""
        response, rows = self._response, self._rows
        family, y, q = response.family, response.y, len(response.fixed)
        plain, ridge = self.information(effects), np.repeat([0.0, prior], [q, len(effects)])
        plain_root = root = inverse_root(plain)
        eta, mask, (residual, weights) = np.zeros(0), pack(rows), np.empty((2, len(y)))
        one_step = family.quadratic and response.sample_weights is None

        def loss(coef: Array) -> float:
            nonlocal eta
            eta = self.combine(effects, coef) + response.offset
            return response.terms(eta, mask, residual, weights) + float(ridge @ coef**2 / 2)

        def step(coef: Array) -> Step:
            nonlocal root
            if not one_step:
                # In the basis of the plain Gram matrix, small weights cannot pass for aliasing.
                weighted = self._hessian(effects, Curvature(response, eta, rows, weights))
                values, vectors = np.linalg.eigh(
                    plain_root.T @ (weighted + np.diag(ridge)) @ plain_root
                )
                # A cell with no case has next to no information, and must keep its vast variance.
                root = plain_root @ vectors / np.sqrt(np.maximum(values, COLLINEAR * values[-1]))
            score = (self._products(effects, residual) - ridge * coef) @ root
            return Step(root @ score, family.quadratic or score @ score < 1e-16)

        coef = np.zeros(q + len(effects))
        coef[0] = family.start(y[rows]) - np.broadcast_to(response.offset, len(y))[rows].mean()
        for _ in range(1 + family.quadratic):  # a second solve wins back the digits of the first
            coef = minimise(loss, step, coef)
        loss(coef)
        freedom = int(rows.sum()) - plain_root.shape[1]
        estimable = np.einsum("ij,ij->i", plain @ plain_root, plain_root) > 1 - 1e-6
        scaled = residual if one_step else np.sqrt(residual * response.unweighted(residual))
        dispersion = family.dispersion(scaled, freedom) * response.design_effect(residual)
        return Regression(coef, root @ root.T, estimable, residual, weights, freedom, dispersion)

    def errors(self, effects: Array, fit: Regression) -> Array:
        """The standard errors. With sampling weights they are the sandwich's."""
        if self._response.sample_weights is None:
            return np.sqrt(fit.dispersion * fit.inverse.diagonal())
        return self.sandwich_errors(effects, fit)

    def sandwich_errors(self, effects: Array, fit: Regression) -> Array:
        response = self._response
        eta = self.combine(effects, fit.coef) + response.offset
        if (coupling := response.family.coupling(eta, response.mass(self._rows))) is None:
            meat = self.information(effects, fit.residual**2)
            variances = np.maximum((fit.inverse @ meat @ fit.inverse).diagonal(), 0)
        else:
            scores = (coupling.row_scores(self.combine(effects, row)) for row in fit.inverse)
            variances = np.array([each @ each for each in scores])
        return np.sqrt(variances * self._rows.sum() / max(fit.freedom, 1))

    def safe_z(self, others: Array, effect: Array) -> float:
        """The score test of one effect, with the larger of the model's variance and the sandwich's."""
        null, effects = self.fit(others), np.append(others, effect)
        contrast = np.append(-null.inverse @ self.information(effects, null.weights)[-1, :-1], 1.0)
        tested = self.combine(effects, contrast)
        variance = max(null.dispersion * tested**2 @ null.weights, tested**2 @ null.residual**2)
        return float(tested @ null.residual / math.sqrt(variance)) if variance > 0 else math.nan
