"""Markers that act differently with a covariate.

Every test allows for such products. They also join the null model, or the pairs that stand in for
them would fill the scan's shortlist.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cmenet._effects.numbering import NO_SITE
from cmenet._findings.genome.terms import (
    Factor,
    count_terms,
    factors_of,
    is_among,
    places_of,
    products,
)
from cmenet._findings.null.covariates import AdjustedTrait
from cmenet._findings.null.loci import locus_threshold
from cmenet._findings.null.mixed import MixedModel
from cmenet._findings.null.regression import Fit
from cmenet._findings.null.stepwise import choose_greedily
from cmenet._findings.statistics import Statistic, log_p_value, score_test
from cmenet._runtime.types import Array

OFFERED = 32  # at once: each is formed, and costs a pass over the model's terms


class CovariateProduct(NamedTuple):
    site: int
    covariate: int  # among the fixed columns
    statistic: Statistic
    n_tests: int

    def p_adjusted(self, estimate: float | None = None) -> float:
        z = (self.statistic.estimate if estimate is None else estimate) / self.statistic.std_error
        return self.n_tests * math.exp(log_p_value(z))


def _quick_chi2(model: MixedModel, sites: Array, covariate: int) -> Array:
    """By their scores alone, with the noise where the covariate has its weight."""
    vector = model.residual * model.response.fixed[covariate]
    scores = model.columns.inner(count_terms(sites), vector[None])[:, 0]
    return (scores / model.columns.sites.deviation[sites]) ** 2 / (vector @ vector or 1)


def _peak(model: MixedModel, site: int, covariate: int) -> tuple[int, int]:
    """The site near this one that shows its product best, and among how many it was chosen. A locus
    is the best marker of an additive effect, and a neighbour may be the one that acts differently."""
    settings, linkage = model.settings, model.genome.linkage
    near = site + np.arange(-settings.product_sites, settings.product_sites + 1)
    near = near[(near >= 0) & (near < len(model.columns.sites))]
    chi2 = _quick_chi2(model, near := near[linkage.are_near(site, near)], covariate)
    if chi2.max() - chi2[near == site][0] <= settings.support_chi2:
        return site, 1
    return int(near[chi2.round(6).argmax()]), len(near)


def _likeliest(
    model: MixedModel, sites: Array, covariates: Array, threshold: float
) -> tuple[Array, Array]:
    """The products that are worth a test, and for each the sites among which its own was chosen."""
    chi2 = np.transpose([_quick_chi2(model, sites, each) for each in covariates.tolist()]).ravel()
    terms = products(Factor.COUNT.of(sites)[:, None], Factor.COVARIATE.of(covariates))
    chi2 *= ~is_among(terms, model.fixed.terms)
    best = np.argsort(-chi2.round(6), kind="stable")[:OFFERED]
    rows, columns = np.divmod(best[chi2[best] > model.quick_share**2 * threshold], len(covariates))
    peaks = [_peak(model, *each) for each in zip(sites[rows], covariates[columns], strict=True)]
    chosen, n_choices = np.array(peaks, np.int64).reshape(-1, 2).T
    return products(Factor.COUNT.of(chosen), Factor.COVARIATE.of(covariates[columns])), n_choices


def _tested(model: MixedModel, term: Array, earlier: Array) -> tuple[int, int, Statistic]:
    """Given the site's count, and its products that were taken before."""
    site, covariate = (
        int(places_of(term, kind).max()) for kind in (Factor.COUNT, Factor.COVARIATE)
    )
    own = earlier[(earlier == Factor.COUNT.of(site)).any(axis=1)]
    block = model.columns.block(np.vstack([count_terms(np.array(site)), own, term]))
    return site, covariate, score_test(model, block, factors_of(term))[0]


def with_covariate_products(
    model: MixedModel, trait: AdjustedTrait, sites: Array, n_sites: int
) -> tuple[MixedModel, list[CovariateProduct]]:
    """Of these sites, which were chosen from `n_sites`. Also returns those that are significant."""
    covariates, settings = trait.unsearched_modifiers, model.settings
    n_tests, found = n_sites * len(covariates), list[CovariateProduct]()
    threshold = locus_threshold(lambda z: np.full(np.shape(z), n_tests), settings.product_level)
    for _ in range(settings.most_rounds if len(sites) and len(covariates) else 0):
        if model.is_perfect:
            break
        offered, n_choices = _likeliest(model, sites, covariates, threshold)
        if len(offered) == 0:
            break
        taken, terms = choose_greedily(model, offered, threshold)
        for place, _ in taken:
            earlier = np.vstack(
                [model.fixed.terms, terms[: (terms == offered[place]).all(axis=1).argmax()]]
            )
            site, covariate, statistic = _tested(model, offered[place], earlier)
            n_tried = min(n_sites * int(n_choices[place]), len(model.columns.sites))
            product = CovariateProduct(site, covariate, statistic, n_tried * len(covariates))
            if statistic.size and product.p_adjusted() <= settings.product_level:
                found.append(product)
        model = model.with_terms(terms)
        if not taken:
            break
    return model, found


def recurring_sites(model: MixedModel, terms: Array) -> Array:
    """The commonest sites of a shortlist. A product with a covariate may be why they recur."""
    sites = model.columns.sites_of(terms)
    distinct, counts = np.unique(sites[sites != NO_SITE], return_counts=True)
    return distinct[np.argsort(-counts, kind="stable")[:OFFERED]]


def still_standing(
    model: MixedModel, fit: Fit, found: Sequence[CovariateProduct]
) -> tuple[CovariateProduct, ...]:
    """Without those that only stood in for a finding, which the model now holds."""
    coef = dict(
        zip(map(tuple, model.fixed.terms.tolist()), model.fixed.of_terms(fit.coef[0]), strict=True)
    )

    def stands(product: CovariateProduct) -> bool:
        term = products(Factor.COUNT.of(product.site), Factor.COVARIATE.of(product.covariate))[0]
        return product.p_adjusted(coef.get(tuple(term.tolist()), 0)) <= model.settings.product_level

    return tuple(filter(stands, found))
