"""The quick approximation of the test, from the residual's sums in a product's cells."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from cmenet._findings.genome.columns import TermColumns
from cmenet._findings.genome.terms import is_covariate, products
from cmenet._findings.null.mixed import MixedModel
from cmenet._runtime.types import Array

# With so much of the sandwich's excess, a count's z is that of its likelihood ratio, to second order.
EXCESS_SHARE = 1 / 6
Variance = Callable[[Array, Array, Array], Array]


def safe_variance(by_model: Array, by_sandwich: Array, once_fitted: Array | None = None) -> Array:
    """The first is too small with outliers, unequal variance or rare cases, and the second where a
    small cell happens to be quiet."""
    return np.maximum(by_model, by_sandwich)


def quick_variance(by_model: Array, by_sandwich: Array, once_fitted: Array) -> Array:
    """One that lets a small cell through to the full test. `once_fitted` is the sandwich of what the
    product leaves."""
    excess = np.minimum(EXCESS_SHARE * (by_sandwich - by_model), once_fitted - by_model)
    return by_model + np.maximum(excess, 0)


def could_pass(model: MixedModel, scanned: Array, z: float, needed: float) -> bool:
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


def cell_z(
    model: Residuals, contrast: Array, totals: Array, variance: Variance = quick_variance
) -> Array:
    """`totals` are the cells' sums of the residual, the weights, the residual's square and the rows."""
    sums, weights, squares, counts = totals
    filled = (weights > 1e-9 * model.weights.sum()).all(axis=1)
    weights, counts = (np.where(filled[:, None], of, 1) for of in (weights, counts))
    sandwiches = ((of / weights**2).sum(axis=1) for of in (squares, squares - sums**2 / counts))
    by_model = model.noise * (1 / weights).sum(axis=1)
    return (sums / weights) @ contrast / np.sqrt(variance(by_model, *sandwiches)) * filled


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


def quick_z(model: Residuals, terms: Array, variance: Variance = quick_variance) -> Array:
    """For products of as many markers: the contrast of the residual's means in their cells. With a
    covariate, it is that of the residual's slopes."""
    z, dense = np.zeros(len(terms)), is_covariate(terms)
    covariates, signs = (terms * dense).max(axis=1), np.sort(terms * ~dense)
    for covariate in np.unique(covariates).tolist():
        own = covariates == covariate
        scale = model.columns.block(products(covariate))(slice(0, None))[0]
        scaled = model.residual * scale
        vectors = np.array([scaled, model.weights * scale**2, scaled**2, model.columns.rows])
        sums, contrast = cell_sums(model.columns, signs[own][:, signs.any(axis=0)], vectors)
        z[own] = cell_z(model, contrast, sums, variance)
    return z
