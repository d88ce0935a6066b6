"""The tests of one pair of markers: a quick one from its four cells, and the exact one."""

from typing import Protocol

import numpy as np

from cmenet._design.blocks import BitBlock
from cmenet._findings.linkage import Linkage
from cmenet._findings.null_model import NullModel, Score
from cmenet._findings.sites import NO_SITE
from cmenet._findings.terms import (
    NO_TERMS,
    TermColumns,
    as_values,
    count_products,
    count_terms,
    sign_products,
    sign_terms,
)
from cmenet._runtime.types import Array

CONTRAST = np.array([1, -1, -1, 1])  # of the cells --, -+, +- and ++


class Residuals(Protocol):
    @property
    def residual(self) -> Array: ...

    @property
    def weights(self) -> Array: ...

    @property
    def noise(self) -> float: ...


def quick_z(model: Residuals, block: BitBlock, first: Array, second: Array) -> Array:
    """The contrast of the residual's means in the four cells, with the safer of two variances."""
    numbering, vectors = (
        block.scope.numbering,
        np.array([model.residual, model.weights, model.residual**2]),
    )
    markers, places = np.unique([first, second], return_inverse=True)
    one, two = block.inner(numbering.mains(markers), vectors)[places.reshape(2, -1)]
    product = 2 * block.inner(numbering.encode(first, second, np.ones(len(first))), vectors) - one
    a, b = np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]])[:, :, None, None]
    sums, weights, squares = ((vectors.sum(axis=1) + a * one + b * two + a * b * product) / 4).T
    return cell_z(model, CONTRAST, sums, weights, squares)


def cell_z(model: Residuals, contrast: Array, sums: Array, weights: Array, squares: Array) -> Array:
    """From the cells' sums of the residual, the weights and the residual's square."""
    filled = (weights > 1e-9 * model.weights.sum()).all(axis=1)
    weights[~filled] = 1
    variance = np.maximum(
        model.noise * (1 / weights).sum(axis=1), (squares / weights**2).sum(axis=1)
    )
    return (sums / weights) @ contrast / np.sqrt(variance) * filled


def own_terms(columns: TermColumns, pair: Array) -> Array:
    """The markers' carrier columns and allele counts, so that dominance is free."""
    sites = columns.site_of[pair]
    return np.concatenate([sign_terms(pair), count_terms(sites[sites != NO_SITE])])


def local_terms(columns: TermColumns, linkage: Linkage, markers: Array) -> Array:
    """Their own terms, and then their neighbours' counts."""
    lists = [linkage.neighbours(site, columns.n) for site in columns.site_of[markers].tolist()]
    return np.concatenate(
        [own_terms(columns, markers), count_terms(np.unique(np.concatenate(lists)))]
    )


def powers_of(predictor: Array | None, rows: slice) -> list[Array]:
    return [] if predictor is None else [predictor[rows] ** power for power in (1, 2, 3)]


def interaction_terms(columns: TermColumns, pair: Array) -> Array:
    """What an accepted pair adds to the null model. The product of counts takes up its echoes."""
    terms, sites = (
        [own_terms(columns, pair), sign_products(pair[:1], pair[1:])],
        columns.site_of[pair],
    )
    if NO_SITE not in sites:
        terms.append(count_products(sites[:1], sites[1:]))
    return np.concatenate(terms)


def other_covariates(model: NullModel, exposure: Array) -> Array:
    """The places of the covariates that are not the exposure itself."""
    columns, covariates = model.columns, model.response.fixed
    term = sign_terms(exposure)
    products, total = columns.inner(term, covariates)[0], columns.sums(term)[0][0]
    means = covariates @ columns.rows / columns.n
    squares = np.array([column**2 @ columns.rows for column in covariates]) - columns.n * means**2
    same = (products - total * means) ** 2 >= (1 - 1e-6) * squares * (
        columns.n - total**2 / columns.n
    )
    return np.flatnonzero(~same[1:]) + 1


def exact_score(
    model: NullModel,
    linkage: Linkage,
    pair: Array,
    given: Array = NO_TERMS,
    predictor: Array | None = None,
) -> Score:
    """Of the product of the two carrier columns, given their own terms and their neighbours' counts.

    More terms may be `given`, and a `predictor` with its square and cube.
    """
    columns, sites = model.columns, model.columns.site_of[pair]
    terms = [local_terms(columns, linkage, pair), given, sign_products(pair[:1], pair[1:])]
    bits = columns.read(np.concatenate(terms))
    # A covariate that goes with an exposure could lend it its own interaction (Keller 2014).
    exposure = pair[sites == NO_SITE]
    others = other_covariates(model, exposure) if len(exposure) else exposure

    def block(rows: slice) -> Array:
        values, covariates = (
            as_values(bits, columns.n_rows, rows),
            model.response.fixed[others, rows],
        )
        return np.vstack(
            [*powers_of(predictor, rows), covariates * values[0], covariates * values[1], values],
            dtype=float,
        )

    return model.test(block)
