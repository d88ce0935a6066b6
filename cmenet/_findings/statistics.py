"""The one test of a term against the null model, and its quick approximation from cells."""

import math
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import log_ndtr

from cmenet._findings.genome.columns import Block, TermColumns
from cmenet._findings.genome.terms import is_covariate, products
from cmenet._findings.null.model import NullModel
from cmenet._findings.null.regression import ALIASED
from cmenet._runtime.types import Array


def log_p_value(z: Array | float) -> Array:
    return math.log(2) + log_ndtr(-np.abs(z))


def safe_variance(by_model: Array | float, by_sandwich: Array | float) -> Array:
    """The first is too small with outliers, unequal variance or rare cases, and the second where a
    small cell happens to be quiet."""
    return np.maximum(by_model, by_sandwich)


class Statistic(NamedTuple):
    """A term's coefficient, one step of Newton's method from the null model, with its variances."""

    estimate: float
    model_variance: float
    sandwich_variance: float
    n: int

    @property
    def std_error(self) -> float:
        return math.sqrt(safe_variance(self.model_variance, self.sandwich_variance))

    @property
    def z(self) -> float:
        """NaN if the term could not be tested."""
        return self.estimate / self.std_error if self.std_error > 0 else math.nan

    @property
    def size(self) -> float:
        """|z|, or 0."""
        return 0.0 if math.isnan(self.z) else abs(self.z)


def score_test(model: NullModel, columns: Block, n: int) -> Statistic:
    """Of the last column x, with the others Z added to the model.

    With x̃ what Z leaves of x under P, the estimate is x̃'Py / x̃'Px̃ (Chen et al. 2016, GMMAT).
    """
    gram, scores, squares, variances = model.project(columns)
    size = np.sqrt(np.maximum(squares[:-1], 1e-300))
    values, vectors = np.linalg.eigh(gram[:-1, :-1] / np.outer(size, size))
    root = vectors[:, values > ALIASED] / np.sqrt(values[values > ALIASED]) / size[:, None]
    contrast = np.append(-root @ (gram[-1, :-1] @ root), 1.0)
    if (information := contrast @ gram @ contrast) <= ALIASED * squares[-1]:
        return Statistic(math.nan, math.nan, math.nan, n)
    fit = np.append(root @ (scores[:-1] @ root), 0.0)
    by_model, by_sandwich = np.array(variances(contrast, fit, root.shape[1])) / information**2
    return Statistic(float(contrast @ scores / information), by_model, by_sandwich, n)


def could_pass(model: NullModel, scanned: Array, z: float, needed: float) -> bool:
    """Whether a term that had this z with the residual `scanned` could have the `needed` one now."""
    now = model.residual
    highest = z * np.linalg.norm(scanned) + model.settings.drift * np.linalg.norm(now - scanned)
    return bool(highest > needed * np.linalg.norm(now))


class Residuals(Protocol):
    @property
    def columns(self) -> TermColumns: ...

    @property
    def residual(self) -> Array: ...

    @property
    def weights(self) -> Array: ...

    @property
    def noise(self) -> float: ...


def cell_z(model: Residuals, contrast: Array, sums: Array, weights: Array, squares: Array) -> Array:
    """From the cells' sums of the residual, the weights and the residual's square."""
    filled = (weights > 1e-9 * model.weights.sum()).all(axis=1)
    weights[~filled] = 1
    variance = safe_variance(
        model.noise * (1 / weights).sum(axis=1), (squares / weights**2).sum(axis=1)
    )
    return (sums / weights) @ contrast / np.sqrt(variance) * filled


def cell_sums(columns: TermColumns, signs: Array, vectors: Array) -> tuple[Array, Array]:
    """For rows of k markers' signs: each vector's sums in their 2^k cells, and the cells' contrast.

    A sample with a missing call is in no cell.
    """
    chosen = np.array(list(np.ndindex(*[2] * signs.shape[1])))
    gaps = columns.gaps_of(signs).T[:, :, None]
    terms = products(*(signs[:, None] * chosen).transpose(2, 0, 1), *gaps)
    distinct, places = np.unique(terms, axis=0, return_inverse=True)
    sums = columns.inner(distinct, vectors)[places.reshape(len(signs), -1)]
    levels = (-1.0) ** (chosen @ chosen.T)
    return sums.transpose(2, 0, 1) @ levels / len(chosen), levels[-1]


def quick_z(model: Residuals, terms: Array) -> Array:
    """For products of as many markers: the contrast of the residual's means in their cells. With a
    covariate, it is that of the residual's slopes."""
    z, dense = np.zeros(len(terms)), is_covariate(terms)
    covariates, signs = (terms * dense).max(axis=1), np.sort(terms * ~dense)
    for covariate in np.unique(covariates).tolist():
        own = covariates == covariate
        scale = model.columns.block(products(covariate))(slice(0, None))[0]
        scaled = model.residual * scale
        vectors = np.array([scaled, model.weights * scale**2, scaled**2])
        sums, contrast = cell_sums(model.columns, signs[own][:, signs.any(axis=0)], vectors)
        z[own] = cell_z(model, contrast, *sums)
    return z
