"""The additive part of the null model: loci, and the haplotype terms around them."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import chdtri

from cmenet._findings.linkage import NEIGHBOURS, Linkage
from cmenet._findings.multiplicity import MarkerCount, log_p_value
from cmenet._findings.null_model import NullModel
from cmenet._findings.sites import NO_SITE
from cmenet._findings.terms import (
    NO_TERMS,
    count_products,
    count_terms,
    counted_sites,
    factors_of,
    is_product,
)
from cmenet._runtime.types import Array

HAPLOTYPE_CHI2 = 10.0  # chance gives one in three loci a term, among its 250 candidates
# A locus's χ² times the far level of r² is about what its untyped cause adds to a far pair's χ².
# Below this, even thirty times as much is harmless, and the locus needs no haplotype terms.
NEGLIGIBLE_ECHO = 0.005
OFFERED = 192  # terms at once: their Gram matrix costs less than the pass that found them
OFFERED_A_LOCUS = 4  # haplotype terms at once; the best changes what the others are worth
COLLINEAR = 1e-6  # a share of a term's variance that is left by rounding
MOST_ROUNDS = 30  # a guard: each round adds a term, and real traits need about five


class Locus(NamedTuple):
    site: int
    z: float  # given the loci before it


class Haplotype(NamedTuple):
    """A product of two sites that joined the model."""

    first: int
    second: int
    z: float


def _sweep(gram: Array, scores: Array, place: int) -> None:
    """Regresses one column out of all, in place."""
    slope = gram[place] / gram[place, place]
    scores -= slope * scores[place]
    gram -= np.outer(slope, gram[place])


def _chi2(
    gram: Array, scores: Array, squares: Array, least: Array, targets: Array, given: Array
) -> Array:
    """Each target's χ², given its own two columns of `given`.

    `gram` needs rows only for those in `given`; `squares` is its whole diagonal.
    """
    one, two = given.T

    def per(values: Array, square: Array, places: Array) -> Array:
        return np.divide(values, square, out=np.zeros(len(values)), where=square > least[places])

    on_one, two_on_one = (
        per(gram[one, targets], squares[one], one),
        per(gram[one, two], squares[one], one),
    )
    with_two = gram[two, targets] - two_on_one * gram[one, targets]
    on_two = per(with_two, squares[two] - two_on_one * gram[one, two], two)
    score = (
        scores[targets] - on_one * scores[one] - on_two * (scores[two] - two_on_one * scores[one])
    )
    return per(
        score**2, squares[targets] - on_one * gram[one, targets] - on_two * with_two, targets
    )


def _with_factors(terms: Array) -> tuple[Array, Array, Array]:
    """The terms and their factors; each term's place there; and the places of its two factors.

    A term that is no product has the constant in their stead.
    """
    factors = factors_of(terms * is_product(terms)[:, None]).reshape(-1, 2)
    distinct, places = np.unique(np.concatenate([terms, factors]), axis=0, return_inverse=True)
    places = places.ravel()
    return distinct, places[: len(terms)], places[len(terms) :].reshape(-1, 2)


def take_greedily(model: NullModel, offered: Array, threshold: float) -> list[tuple[int, float]]:
    """Adds the best term while its χ² passes. Returns the place and the χ² of each that did.

    A product is judged, and enters, with its two factors.
    """
    terms, targets, given = _with_factors(offered)
    gram, scores = model.information(terms), model.columns.inner(terms, model.residual[None])[:, 0]
    least = (
        COLLINEAR * model.dispersion * model.weights.sum() / model.columns.n * np.ones(len(terms))
    )
    least *= model.columns.n**0.5
    taken: list[tuple[int, float]] = []
    entered: list[int] = []
    while len(entered) + 3 <= model.room:
        chi2 = _chi2(gram, scores, gram.diagonal(), least, targets, given)
        best = int(chi2.round(6).argmax())
        if chi2[best] <= threshold:
            break
        taken.append((best, float(chi2[best])))
        for place in (*given[best], targets[best]):
            if gram[place, place] > least[place]:
                _sweep(gram, scores, place)
                entered.append(place)
    model.add(terms[entered])
    return taken


def locus_threshold(count: MarkerCount, level: float) -> float:
    """The χ² at which a site's adjusted p is `level`."""
    z = np.linspace(0.05, 10, 200)
    passes = log_p_value(z) + np.log(np.maximum(count(z), 1)) <= math.log(level)
    return float(z[passes.argmax()] ** 2)


def add_loci(model: NullModel, threshold: float) -> list[Locus]:
    """Stepwise, by allele count. One pass over the sites finds each round's candidates."""
    sites, loci = model.columns.sites, list[Locus]()
    every_count = count_terms(np.arange(len(sites)))
    for _ in range(MOST_ROUNDS if len(sites) else 0):
        if model.is_perfect:
            break
        scores = model.columns.inner(every_count, model.residual[None])[:, 0]
        quick = (scores / sites.deviation) ** 2 / (model.residual @ model.residual)
        # The median site shows how far this z is from a mixed model's, one way or the other.
        inflation = np.median(quick) / chdtri(1, 0.5) if len(sites) > OFFERED else 1.0
        is_peak = quick == maximum_filter1d(quick, 2 * NEIGHBOURS + 1)
        ranked = np.argsort(-quick.round(6), kind="stable")
        ranked = ranked[quick[ranked] > model.screen**2 * threshold * min(inflation, 1)]
        offered = np.union1d(ranked[: OFFERED // 4], ranked[is_peak[ranked]][: 3 * OFFERED // 4])
        if len(offered) == 0:
            break
        taken = take_greedily(model, count_terms(offered), threshold * max(inflation, 1))
        if not taken:
            break
        loci += [Locus(int(offered[place]), math.sqrt(chi2)) for place, chi2 in taken]
    return loci


def _best_haplotype_terms(model: NullModel, linkage: Linkage, site: int) -> Array:
    """Those that look best by least squares, given the model's terms of the same sites."""
    columns = model.columns
    local = np.append(site, linkage.neighbours(site, columns.n))
    first, second = (local[places] for places in np.triu_indices(len(local)))
    # The product of two sites that are not linked to each other is for the search to judge.
    useful = np.where(
        first == second, columns.sites.is_diploid[first], linkage.are_linked(first, second)
    )
    offered = np.concatenate([count_terms(local), count_products(first[useful], second[useful])])
    terms, targets, given = _with_factors(offered)
    included = (
        (
            terms[:, None]
            == model.fixed.terms[np.isin(columns.sites_of(model.fixed.terms)[:, 0], local)]
        )
        .all(axis=2)
        .any(axis=1)
    )
    rows = np.flatnonzero(~is_product(terms) | included)
    gram = np.zeros((len(terms), len(terms)))
    gram[rows] = columns.gram(terms[rows], terms)
    squares, scores = (
        columns.sums(terms)[1].astype(float),
        columns.inner(terms, model.residual[None])[:, 0],
    )
    least = np.full(len(terms), COLLINEAR * columns.n**0.5)
    for place in [0, *np.flatnonzero(included)]:  # the constant comes first
        if squares[place] > least[place]:
            slope = gram[place] / squares[place]
            squares -= slope * gram[place]
            gram[rows] -= np.outer(slope[rows], gram[place])
    chi2 = (
        _chi2(gram, scores, squares, least, targets, given)
        * columns.n
        / (model.residual @ model.residual)
    )
    best = np.argsort(-chi2.round(6), kind="stable")[:OFFERED_A_LOCUS]
    return offered[best[chi2[best] > model.screen**4 * HAPLOTYPE_CHI2]]


def add_haplotype_terms(
    model: NullModel, linkage: Linkage, sites: list[int], threshold: float
) -> list[Haplotype]:
    """Dominance, and the neighbours' counts and their products, which stand in for an untyped cause."""
    products = list[Haplotype]()
    for _ in range(MOST_ROUNDS):
        gained: list[int] = []
        for part in model.columns.batches(len(sites), OFFERED // (3 * OFFERED_A_LOCUS)):
            if model.is_perfect or model.room < 3:
                return products
            lists = model.columns.workers.map(
                lambda site: _best_haplotype_terms(model, linkage, site), sites[part]
            )
            offered, owner = (
                np.concatenate([NO_TERMS, *lists]),
                np.repeat(sites[part], list(map(len, lists))),
            )
            for place, chi2 in take_greedily(model, offered, threshold) if len(offered) else []:
                gained.append(owner[place])
                second, first = counted_sites(offered[place]).tolist()
                if first not in (NO_SITE, second):
                    products.append(Haplotype(first, second, math.sqrt(chi2)))
        sites = list(dict.fromkeys(gained))
    return products


def fit_additive(
    model: NullModel, linkage: Linkage, of_loci: float, of_haplotypes: float
) -> tuple[list[Locus], list[Haplotype]]:
    """The arguments are the χ² that each kind of term needs."""
    loci = add_loci(model, of_loci)
    large = [locus.site for locus in loci if locus.z**2 * linkage.far >= NEGLIGIBLE_ECHO]
    haplotypes = add_haplotype_terms(model, linkage, large, of_haplotypes)
    model.settle()
    return loci, haplotypes
