"""Terms around each locus that stand in for an untyped cause."""

import functools
import math
from typing import NamedTuple

import numpy as np

from cmenet._effects.numbering import NO_SITE
from cmenet._findings.genome.terms import (
    NO_TERMS,
    Factor,
    count_terms,
    is_among,
    is_product,
    places_of,
)
from cmenet._findings.null.mixed import MixedModel
from cmenet._findings.null.stepwise import COLLINEAR, chi2_given, take_greedily, with_factors
from cmenet._runtime.types import Array


class Haplotype(NamedTuple):
    """A product of two sites that joined the model."""

    first: int
    second: int
    z: float


def _best_haplotype_terms(model: MixedModel, site: int) -> Array:
    """Those that look best by least squares, given the model's terms of the same sites."""
    columns, linkage, settings = model.columns, model.genome.linkage, model.settings
    local = np.append(site, linkage.neighbours(site, columns.n))
    first, second = (local[places] for places in np.triu_indices(len(local)))
    # The product of two sites that are not linked to each other is for the search to judge.
    useful = np.where(
        first == second, columns.sites.is_diploid[first], linkage.are_linked(first, second)
    )
    offered = np.concatenate([count_terms(local), count_terms(first[useful], second[useful])])
    terms, targets, given = with_factors(offered)
    included = is_among(terms, model.fixed.terms)
    rows = np.flatnonzero(~is_product(terms) | included)
    gram = np.zeros((len(terms), len(terms)))
    gram[rows] = columns.gram(terms[rows], terms)
    squares = columns.sums(terms)[1].astype(float)
    scores = columns.inner(terms, model.residual[None])[:, 0]
    least = np.full(len(terms), COLLINEAR * columns.n**0.5)
    for place in [0, *np.flatnonzero(included)]:  # the constant comes first
        if squares[place] > least[place]:
            slope = gram[place] / squares[place]
            squares -= slope * gram[place]
            gram[rows] -= np.outer(slope[rows], gram[place])
    chi2 = (
        chi2_given(gram, scores, squares, least, targets, given)
        * columns.n
        / (model.residual @ model.residual)
    )
    best = np.argsort(-chi2.round(6), kind="stable")[: settings.offered_a_locus]
    return offered[best[chi2[best] > model.quick_share**4 * settings.haplotype_chi2]]


def with_haplotype_terms(
    model: MixedModel, sites: list[int], threshold: float
) -> tuple[MixedModel, list[Haplotype]]:
    """Dominance, and the neighbours' counts and their products, which stand in for an untyped cause."""
    products, settings = list[Haplotype](), model.settings
    for _ in range(settings.most_rounds):
        gained: list[int] = []
        for part in model.columns.batches(
            len(sites), settings.offered_terms // (3 * settings.offered_a_locus)
        ):
            if model.is_perfect or model.free_terms < 3:
                return model, products
            lists = model.columns.workers.map(
                functools.partial(_best_haplotype_terms, model), sites[part]
            )
            offered = np.concatenate([NO_TERMS, *lists])
            owner = np.repeat(sites[part], list(map(len, lists)))
            model, taken = take_greedily(model, offered, threshold)
            for place, chi2 in taken:
                gained.append(owner[place])
                second, first = places_of(offered[place, :2], Factor.COUNT).tolist()
                if first not in (NO_SITE, second):
                    products.append(Haplotype(first, second, math.sqrt(chi2)))
        sites = list(dict.fromkeys(gained))
    return model, products
