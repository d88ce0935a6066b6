"""The null model of a large cohort, by passes over the bits. Nothing is O(n²) or O(p²).

The polygenic term is fitted once the loci are in, and then held. A column's variance is that of
least squares, scaled by what is left of the noise: the variance ratio of a random probe.
"""

import numpy as np

from cmenet._findings.null_model import ALIASED_SCORE, NullModel, Score, TestColumns, regress_out
from cmenet._findings.polygenic import Polygenic
from cmenet._findings.regression import Fit
from cmenet._findings.terms import TermColumns
from cmenet._model.response import Response
from cmenet._runtime.types import Array

ROWS_AT_ONCE = 2**13  # the sixty columns of a test then take 4 MB


class LargeModel(NullModel):
    screen = 0.85  # only the neighbours and the covariates set the exact z apart

    def __init__(self, columns: TermColumns, response: Response, polygenic: Polygenic) -> None:
        super().__init__(columns, response, polygenic)
        self._random, self._settled = np.zeros(polygenic.n_random), False
        self._offset: Array | float = 0.0
        self._refit()

    def _refit(self) -> None:
        self._adopt(self._fit_fixed(self._offset))

    def _adopt(self, fit: Fit) -> None:
        self._fit, self.residual, self.weights = fit, fit.residual, fit.weights
        self.design_effect = self.dispersion = self.response.design_effect(fit.residual)
        if not self.family.known_dispersion:
            self.dispersion = self.noise / max(1 - self.fixed.rank / self.columns.n, 1e-9)

    def settle(self) -> None:
        if self._settled or self.is_perfect or not self.polygenic.n_random:
            return
        self._settled = True
        self.polygenic.ratio = self.polygenic.ratio_by_moments(
            self.fixed, self.residual, self.weights, self.design_effect
        )
        if self.polygenic.ratio:
            self._coef, self._random = self._fit_jointly(self._random).coef
            self._offset = self.polygenic.predict(self._random)
            self._refit()

    def solution(self) -> Fit:
        return self._fit._replace(coef=[self._coef, self._random])

    def information(self, terms: Array) -> Array:
        weight = self.weights.sum() / self.columns.n
        return self.dispersion * weight * self.fixed.unexplained(terms)

    def sharpening(self, first: Array, second: Array) -> Array:
        return np.ones(len(first))

    def polygenic_error(self, vectors: Array, sites: Array) -> float:
        return 0.0  # it matters only where relatives tie far sites together

    def test(self, columns: TestColumns) -> Score:
        parts = self.columns.batches(self.columns.n_rows, ROWS_AT_ONCE)

        def block(rows: slice) -> Array:
            return np.vstack([self.response.fixed[:, rows], columns(rows)])

        def products(rows: slice) -> Array:
            values = block(rows)
            weighted = values * np.sqrt(self.weights[rows])
            return np.vstack([weighted @ weighted.T, values @ self.residual[rows]])

        sums = np.sum(self.columns.workers.map(products, parts), axis=0)
        gram, scores = sums[:-1], sums[-1]
        if (solved := regress_out(gram, scores, gram.diagonal())) is None:
            return ALIASED_SCORE
        contrast, fit, _ = solved

        def sandwich(rows: slice) -> float:
            tested, fitted = np.array([contrast, fit]) @ block(rows)
            return float(tested**2 @ (self.residual[rows] - self.weights[rows] * fitted) ** 2)

        dispersion = self.dispersion
        if not self.family.known_dispersion:
            dispersion = max(dispersion - fit @ scores / self.columns.n, 0.0)
        variance = dispersion * contrast @ gram @ contrast
        return Score(contrast @ scores, variance, sum(self.columns.workers.map(sandwich, parts)))
