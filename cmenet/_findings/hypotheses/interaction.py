"""What the test of any product allows for, whether its factors are markers or a covariate."""

from collections.abc import Callable

import numpy as np

from cmenet._findings.genome.sites import NO_SITE
from cmenet._findings.genome.terms import (
    NO_TERMS,
    Factor,
    count_terms,
    decode,
    factors_of,
    is_among,
    is_covariate,
    products,
    with_lower_orders,
)
from cmenet._findings.null.additive import Null
from cmenet._findings.null.model import NullModel
from cmenet._findings.statistics import Statistic, score_test
from cmenet._runtime.types import Array


def by_counts(model: NullModel, factors: Array) -> Array:
    """With each marker's sign replaced by its allele count. An exposure has none, and stays."""
    sites = model.columns.sites_of(factors)
    return np.where(sites == NO_SITE, factors, Factor.COUNT.of(sites))


def model_terms(model: NullModel, term: Array) -> Array:
    """What an accepted product adds to the null model: itself and its lower orders, and the same
    of the allele counts, which takes up what its proxies would still show."""
    factors = factors_of(term)
    both = np.stack([with_lower_orders(each) for each in (factors, by_counts(model, factors))])
    singles = len(factors)
    return np.concatenate([*both[:, :singles], *both[:, singles:]])


def _other_covariates(model: NullModel, exposure: Array) -> Array:
    """The places of the covariates that are not the exposure itself."""
    columns, covariates = model.columns, model.response.fixed
    term = products(exposure[:1])
    crossed, total = columns.inner(term, covariates)[0], columns.sums(term)[0][0]
    means = covariates @ columns.rows / columns.n
    squares = np.array([column**2 @ columns.rows for column in covariates]) - columns.n * means**2
    same = (crossed - total * means) ** 2 >= (1 - 1e-6) * squares * (
        columns.n - total**2 / columns.n
    )
    return np.flatnonzero(~same[1:]) + 1


def nuisance_terms(null: Null, term: Array) -> Array:
    """The lower orders of the product, so that dominance is free, and its neighbours' counts."""
    model, factors = null.model, factors_of(term)
    columns, counted = model.columns, by_counts(model, factors)
    sites = columns.sites_of(factors)
    neighbours = [model.genome.linkage.neighbours(site, columns.n) for site in sites.tolist()]
    terms = [with_lower_orders(each)[:-1] for each in (factors, counted)]
    terms.append(count_terms(np.concatenate(neighbours)))
    # A covariate that goes with an exposure could lend it its own interaction (Keller 2014).
    if (dense := is_covariate(factors)).any():
        others = Factor.COVARIATE.of(np.arange(1, len(model.response.fixed)))
        terms.append(products(others, factors[dense][0]))
    elif (is_exposure := sites == NO_SITE).any():
        others = Factor.COVARIATE.of(_other_covariates(model, factors[is_exposure]))
        if len(factors) == 2:
            terms.append(products(others[:, None], factors))
        else:
            terms.append(products(others, *factors[~is_exposure]))
    return np.unique(np.concatenate(terms), axis=0)


def interaction_test(
    null: Null,
    term: Array,
    given: Array = NO_TERMS,
    more: Callable[[slice], list[Array]] = lambda rows: [],
) -> Statistic:
    """Given its nuisance terms, any that are `given`, and `more` columns."""
    model, given = null.model, given[~is_among(given, term[None])]
    block = model.columns.block(np.vstack([nuisance_terms(null, term), given, term]))
    return score_test(
        model, lambda rows: np.vstack([*more(rows), block(rows)], dtype=float), model.columns.n
    )


def markers_of(term: Array) -> Array:
    """Rising."""
    factors = factors_of(term)
    return decode(factors[~is_covariate(factors)])[0]
