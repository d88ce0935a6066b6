"""The null model through an eigendecomposition, for few samples or few sites."""

import math

import numpy as np
from scipy.linalg import eigh
from scipy.linalg.blas import dsyrk
from scipy.optimize import minimize_scalar

from cmenet._findings.genome.columns import EVERY_ROW, ColumnReader
from cmenet._findings.genome.genome import Genome
from cmenet._findings.genome.terms import Factor, decode, is_covariate, products
from cmenet._findings.null.mixed import MixedModel, Projection
from cmenet._findings.null.polygenic import Polygenic
from cmenet._findings.null.regression import Fit
from cmenet._model.response import Response, inverse_root
from cmenet._runtime.copies import changed
from cmenet._runtime.types import Array

SHARED_CELLS = 2**21  # a product with a smaller matrix is over before a thread wakes
SIMULATED = 16  # residuals, whose mean has a sixteenth of the variance of the trait's own
SITES_AT_ONCE = 512  # enough for BLAS to run at full speed


def decompose(polygenic: Polygenic, root: Array) -> tuple[Array, Array]:
    """The eigenvalues of the relationship matrix, with its rows and columns times `root`, and its
    eigenvectors as columns. Whichever of GG' and G'G is smaller is decomposed."""
    n, m = len(root), polygenic.n_random
    parts = polygenic.columns.batches(m, SITES_AT_ONCE)
    if m == 0:
        return np.zeros(0), np.zeros((n, 0))
    if m < n:
        sites = np.empty((m, n))
        for part in parts:
            sites[part] = polygenic.values(part) * root
        gram = dsyrk(1.0, sites.T, trans=1, lower=1)
    else:
        gram = np.zeros((n, n), order="F")
        for part in parts:
            block = (polygenic.values(part) * root).T
            gram = dsyrk(1.0, block, 1.0, gram, lower=1, overwrite_c=1)
    driver = "evd" if len(gram) > 1 else "ev"  # old SciPy's evd refuses a 1 x 1 matrix
    values, vectors = eigh(gram, overwrite_a=True, check_finite=False, driver=driver)
    first = int(values.searchsorted(1e-9 * values[-1], "right"))
    values, vectors = values[first:], vectors[:, first:]
    if m < n:
        vectors /= np.sqrt(values)
        vectors = sites.T @ vectors
    return values, vectors


class ExactModel(MixedModel):
    """Rows are weighted by the root of the family's working weight, so that V is I + ratio K.

    For a likelihood, the working trait is that of the fixed part's own fit.
    """

    is_exact = True
    stored = (
        *MixedModel.stored, "_root", "_values", "_vectors", "_fixed", "_fixed_rotated", "_shrinkage",
        "_whitener", "_squares", "_freedom", "_left", "_with_ridge", "_is_decomposed",
    )  # fmt: skip
    _root: Array  # of the weights
    _values: Array
    _vectors: Array
    _solved: tuple[Array, Fit] | None = None  # a copy shares it, but a refit has a new residual

    def __init__(
        self,
        genome: Genome,
        response: Response,
        rows: Array,
        groups: Array | None,
        like: "ExactModel | None" = None,
    ) -> None:
        """A model that is `like` this one, on the same rows, lends its decomposition."""
        super().__init__(genome, response, rows, groups)
        self.quick_share = self.settings.quick_share_exact
        self._rows = rows
        self._refit_fixed()
        n_sites, self._with_ridge = self.polygenic.n_random, False
        self.fits_polygenic_early = n_sites * self.settings.rows_a_site > self.columns.n
        self._is_decomposed = like is not None
        if like is None:
            self._root = self._root_of_weights()
            self._values, self._vectors = np.zeros(0), np.zeros((self.columns.n, 0))
        else:
            self._root, self._values, self._vectors = like._root, like._values, like._vectors  # noqa: SLF001
        self._forget_fixed()
        self._estimate()

    def _root_of_weights(self) -> Array:
        weights = self.fit.weights[self._rows]
        return np.sqrt(np.maximum(weights, 1e-6 * weights.mean()))

    def _decompose(self) -> None:
        """Under the present weights. The genome keeps the result for a model with the same ones."""
        self._root, self._is_decomposed = self._root_of_weights(), True
        genome, roots = self.genome, np.zeros(self.columns.n_rows)
        roots[self._rows] = self._root
        if genome.decomposition is None or not np.array_equal(genome.decomposition[0], roots):
            genome.decomposition = None
            genome.decomposition = roots, *decompose(self.polygenic, self._root)
        _, self._values, self._vectors = genome.decomposition
        self._forget_fixed()

    def _forget_fixed(self) -> None:
        self._fixed = self.response.fixed[:, self._rows] * self._root
        self._fixed_rotated = self._fixed @ self._vectors

    def _refit(self) -> None:
        self._refit_fixed()
        self._estimate()

    def _fit_polygenic(self) -> None:
        """By REML, after a new decomposition if the weights have moved."""
        used, current = self._root**2, self.fit.weights[self._rows]
        change = np.linalg.norm(current - used) / np.linalg.norm(current)
        if not self._is_decomposed or change > self.settings.stale_weights:
            self._decompose()
        self._with_ridge = True
        self._estimate()

    def _weighted(self, terms: Array) -> Array:
        return self.columns.values(terms) * self._root

    def _estimate(self) -> None:
        """The variances by REML, and the residual."""
        if len(new := self.fixed.terms[len(self._fixed) - len(self.response.fixed) :]):
            columns = self._weighted(new)
            self._fixed = np.vstack([self._fixed, columns])
            self._fixed_rotated = np.vstack([self._fixed_rotated, columns @ self._vectors])
        # The fixed part of the working trait changes nothing below, so its residual stands for it.
        y = self.fit.residual[self._rows] / self._root
        basis = inverse_root(self._fixed @ self._fixed.T).T
        rotated = np.vstack([basis @ self._fixed_rotated, y @ self._vectors])
        plain = np.eye(len(rotated))
        plain[-1, :-1] = plain[:-1, -1] = basis @ (self._fixed @ y)
        plain[-1, -1], self._freedom = y @ y, len(y) - len(basis)
        unit = float(np.mean(self._root**2))

        def solve(ratio: float) -> tuple[Array, Array, float]:
            """The shrinkage of each eigenvector, the fixed columns' Cholesky factor, and y'Py."""
            shrinkage = ratio * self._values / (1 + ratio * self._values)
            gram = plain - (rotated * shrinkage) @ rotated.T
            factor = np.linalg.cholesky(gram[:-1, :-1])
            explained = np.linalg.solve(factor, gram[:-1, -1])
            return shrinkage, factor, max(gram[-1, -1] - explained @ explained, 1e-300)

        def deviance(log_ratio: float) -> float:
            shrinkage, factor, squares = solve(math.exp(log_ratio) / unit)
            volume = 2 * np.log(factor.diagonal()).sum() - np.log1p(-shrinkage).sum()
            known = self.family.known_dispersion
            return volume + (squares if known else self._freedom * math.log(squares))

        ratio = 0.0
        if (
            self._with_ridge
            and len(self._values)
            and self._freedom > 1
            and y @ y > self._least_dispersion * len(y)
        ):
            bounds = math.log(self.settings.least_ratio), math.log(self.settings.largest_ratio)
            best = minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-3})
            ratio = math.exp(best.x) / unit if best.fun < deviance(-math.inf) - 1e-9 else 0.0
        self.polygenic = changed(self.polygenic, ratio=ratio)
        self._shrinkage, factor, self._squares = solve(ratio)
        self._whitener = np.linalg.solve(factor, basis)
        self.design_effect = self.dispersion = self.response.design_effect(self.fit.residual)
        if not self.family.known_dispersion:
            self.dispersion *= self._squares / max(self._freedom, 1)
        self._correlations: Array | None = None
        self._left = self._project(y[None])[0]
        self.residual, self.weights = np.zeros((2, self.columns.n_rows))
        self.residual[self._rows], self.weights[self._rows] = self._left * self._root, self._root**2

    def _expected_correlations(self) -> Array:
        """From traits that are drawn from the model."""
        if self._correlations is None:
            rng, spread = np.random.default_rng(0), np.sqrt(self.polygenic.ratio * self._values)
            traits = rng.standard_normal((SIMULATED, self.columns.n))
            traits += (traits @ self._vectors * (np.hypot(1, spread) - 1)) @ self._vectors.T
            residuals, weights = self._project(traits) * self._root, self._root**2
            each = [self.relatives.correlations(residual, weights) for residual in residuals]
            self._correlations = np.mean(each, axis=0)
        return self._correlations

    def _times(self, rows: Array, matrix: Array) -> Array:
        """The threads share the product in parts that do not depend on their number."""
        if matrix.size < SHARED_CELLS:
            return rows @ matrix
        parts = np.array_split(matrix, matrix.size // SHARED_CELLS * 2, axis=1)
        return np.hstack(self.columns.workers.map(rows.__matmul__, parts))

    def _rotate(self, columns: Array) -> tuple[Array, Array]:
        """The columns on the eigenvectors, and on the fixed columns made orthonormal under V⁻¹."""
        rotated = self._times(columns, self._vectors)
        with_fixed = columns @ self._fixed.T - (rotated * self._shrinkage) @ self._fixed_rotated.T
        return rotated, with_fixed @ self._whitener.T

    def _gram(self, columns: Array) -> Array:
        """C P C′, for columns as the rows of C."""
        rotated, cross = self._rotate(columns)
        return columns @ columns.T - (rotated * self._shrinkage) @ rotated.T - cross @ cross.T

    def _project(self, columns: Array) -> Array:
        """P times each."""
        rotated, cross = self._rotate(columns)
        coef = cross @ self._whitener
        rotated -= coef @ self._fixed_rotated
        return (
            columns - coef @ self._fixed - self._times(rotated * self._shrinkage, self._vectors.T)
        )

    def ridge_coefficients(self, vectors: Array) -> Array:
        solved, scaled = np.zeros(vectors.shape), vectors[:, self._rows] / self._root
        scaled -= (scaled @ self._vectors * self._shrinkage) @ self._vectors.T
        solved[:, self._rows] = scaled * self._root
        return self.polygenic.ratio * self.polygenic.all_products(solved).T

    def information(self, terms: Array) -> Array:
        return self.dispersion * self._gram(self._weighted(terms))

    def _contrasts(self, terms: Array) -> Array:
        """For each product, what its cells' own means leave of it; or, with a count, their margins."""
        dense = is_covariate(terms)
        cells = np.zeros((len(terms), self.columns.n), np.uint8)
        for factors in (terms * ~dense).T:
            cells = 2 * cells + (self.columns.values(products(factors)) > 0)
        values = self.columns.values(terms)
        squares = zip(cells, (values * self._root) ** 2, strict=True)
        totals = np.array([np.bincount(row, weights, 8) for row, weights in squares])
        contrasts = values / np.take_along_axis(np.maximum(totals, 1e-150), cells, axis=1)
        if (counted := (decode(terms)[1] == Factor.ADDITIVE).any(axis=1)).any():
            sides = [self.columns.values(products(side)) for side in terms[counted, :2].T]
            means = np.average(sides, axis=2, weights=self._root**2, keepdims=True)
            contrasts[counted] = (sides - means).prod(axis=0)
        return contrasts

    def variance_ratio(self, terms: Array) -> Array:
        return self.relative_variance(self._contrasts(terms) * self._root)

    def relative_variance(self, columns: Array) -> Array:
        """c′Pc / c′c for each row c, times the dispersion over the noise."""
        rotated, cross = self._rotate(columns)
        squares = (columns**2).sum(axis=1)
        left = squares - rotated**2 @ self._shrinkage - (cross**2).sum(axis=1)
        return self.dispersion / self.noise * np.maximum(left / squares, 1e-3)

    def project(self, columns: ColumnReader) -> Projection:
        weighted = columns(EVERY_ROW)[:, self._rows] * self._root

        def dispersion(explained: float, rank: int) -> float:
            if rank >= self._freedom:
                return 0.0
            if self.family.known_dispersion:
                return self.design_effect
            return self.design_effect * max(self._squares - explained, 0.0) / (self._freedom - rank)

        return Projection(
            self._gram(weighted),
            weighted @ self._left,
            (weighted**2).sum(axis=1),
            lambda coef: self._project(coef @ weighted),
            dispersion,
        )

    def polygenic_error(self, vectors: Array, sites: Array) -> Array | float:
        """h φ (LL′ − h M P M′), for the ratio h, the vectors' products L with the flagged sites, and M =
        LG′."""
        polygenic, ratio = self.polygenic, self.polygenic.ratio
        if ratio == 0:
            return 0.0
        loadings = polygenic.all_products(vectors).T * sites
        images = np.array([polygenic.predict(row)[self._rows] * self._root for row in loadings])
        return ratio * self.dispersion * (loadings @ loadings.T - ratio * self._gram(images))

    def solution(self) -> Fit:
        if (solved := self._solved) is None or solved[0] is not self.residual:
            self._solved = solved = self.residual, self._solve()
        return solved[1]

    def _solve(self) -> Fit:
        """For least squares the polygenic coefficients are the BLUP h G′Py; else they are the joint
        mode."""
        if not self.family.quadratic or self.polygenic.ratio == 0:
            return self._fit_jointly(np.zeros(self.polygenic.n_random))
        random = self.polygenic.ratio * self.polygenic.products(self.residual)
        fit = self._fit_fixed(self.polygenic.predict(random))
        return fit._replace(coef=[*fit.coef, random])
