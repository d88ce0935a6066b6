"""The null model of a large cohort, by passes over the bits. Nothing is O(n²) or O(p²).

The polygenic term is fitted once the loci are in, and then held. A column's variance is that of
least squares, scaled by what is left of the noise: the variance ratio of a random probe.
"""

import numpy as np

from cmenet._findings.genome.columns import ColumnReader
from cmenet._findings.genome.genome import Genome
from cmenet._findings.null.mixed import MixedModel, Projection
from cmenet._findings.null.regression import Fit
from cmenet._model.response import Response, block_rows
from cmenet._runtime.copies import changed
from cmenet._runtime.types import Array

PARTS_A_THREAD = 4  # each leaves a Gram matrix until it is added
ROWS_AT_ONCE = 2**13  # the sixty columns of a test then take 4 MB


class LargeModel(MixedModel):
    stored = (*MixedModel.stored, "_random", "_with_ridge", "_left", "_offset")

    def __init__(
        self, genome: Genome, response: Response, rows: Array, groups: Array | None
    ) -> None:
        super().__init__(genome, response, rows, groups)
        self.quick_share = self.settings.quick_share_large
        self._random, self._with_ridge = np.zeros(self.polygenic.n_random), False
        self._left = 1.0  # the share of a random column that the polygenic term leaves
        self._offset: Array | float = 0.0
        self._refit()

    def _refit(self) -> None:
        """The fixed part, with the polygenic term as an offset."""
        self._refit_fixed(self._offset)
        self.residual, self.weights = self.fit.residual, self.fit.weights
        self.design_effect = self.dispersion = self.response.design_effect(self.residual)
        if not self.family.known_dispersion:
            self.dispersion = self.noise / max(1 - self.fixed.rank / self.columns.n, 1e-9)

    def _fit_polygenic(self) -> None:
        """Once: its variance by moments, and then its coefficients by conjugate gradients."""
        if self._with_ridge or self.is_perfect or not self.polygenic.n_random:
            return
        self._with_ridge = True
        ratio = self.polygenic.ratio_by_moments(
            self.fixed, self.residual, self.weights, self.design_effect, self.settings.largest_ratio
        )
        if ratio:
            self.polygenic = changed(self.polygenic, ratio=ratio)
            self._coef, self._random = self._fit_jointly(self._random).coef
            self._offset = self.polygenic.predict(self._random)
            self._refit()
            # The ridge's penalty is expected to be the noise's variance times its degrees of freedom.
            penalty = float(self._random @ self._random) / ratio
            whole = self.dispersion * self.columns.n + penalty * (not self.family.known_dispersion)
            self._left = max(1 - penalty / whole, 1 / self.settings.largest_ratio)

    def solution(self) -> Fit:
        return self.fit._replace(coef=[self._coef, self._random])

    def ridge_coefficients(self, vectors: Array) -> Array:
        weight, products = self.weights.sum() / self.columns.n, self.polygenic.all_products(vectors)
        return np.array([self.polygenic.precondition(each, weight) for each in products.T])

    def information(self, terms: Array) -> Array:
        weight = self.weights.sum() / self.columns.n
        return self.dispersion * weight * self.fixed.unexplained(terms)

    def variance_ratio(self, terms: Array) -> Array:
        return np.ones(len(terms))

    def relative_variance(self, columns: Array) -> Array:
        return np.ones(len(columns))

    def polygenic_error(self, vectors: Array, sites: Array) -> float:
        return 0.0  # it matters only where relatives tie far sites together

    def project(self, columns: ColumnReader) -> Projection:
        """By weighted least squares beside the covariates, scaled by the variance ratio."""
        size = min(ROWS_AT_ONCE, block_rows(len(self.response.fixed)))
        parts = self.columns.batches(self.columns.n_rows, size)

        def block(rows: slice) -> Array:
            return np.vstack([self.response.fixed[:, rows], columns(rows)])

        def products(rows: slice) -> Array:
            values = block(rows)
            weighted = values * np.sqrt(self.weights[rows])
            return np.vstack([weighted @ weighted.T, values @ self.residual[rows]])

        sums = np.zeros(1)
        for wave in self.columns.batches(len(parts), PARTS_A_THREAD * self.columns.workers.count):
            sums = sum(self.columns.workers.map(products, parts[wave]), sums)
        gram, scores = sums[:-1], sums[-1]

        def combine(coef: Array) -> Array:
            values = np.hstack(self.columns.workers.map(lambda rows: coef @ block(rows), parts))
            return (self._left * values * np.sqrt(self.weights))[:, self.columns.rows]

        def dispersion(explained: float, rank: int) -> float:
            if self.family.known_dispersion:
                return self.dispersion
            n = self.columns.n - self.fixed.rank
            squares = max(self.dispersion * n / self._left - explained, 0.0)
            freedom = n - rank + len(self.response.fixed)
            return squares / freedom if freedom > 0 else 0.0

        squares = self._left * gram.diagonal()
        return Projection(self._left * gram, scores, squares, combine, dispersion)
