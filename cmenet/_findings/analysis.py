"""The whole analysis of one trait on some rows: the null model, the search, and each pair's form."""

from dataclasses import dataclass, replace

import numpy as np

from cmenet._design.design import Design
from cmenet._findings.additive import (
    HAPLOTYPE_CHI2,
    Haplotype,
    Locus,
    fit_additive,
    locus_threshold,
)
from cmenet._findings.forms import Form, best_form, best_twofold
from cmenet._findings.genome import Genome
from cmenet._findings.null_model import NullModel
from cmenet._findings.regression import Fit
from cmenet._findings.search import Accepted, PairSearch
from cmenet._findings.slopes import search_slopes, slope_form
from cmenet._findings.surroundings import Surroundings
from cmenet._findings.triples import search_triples
from cmenet._model.response import Response
from cmenet._runtime.progress import log
from cmenet._runtime.types import Array

# A locus is anything likelier real than not: one too many costs a degree of freedom, and one too
# few can cost a false finding.
LOCUS_LEVEL = 0.5
LEAST_CELL = 2  # a cell of one sample says nothing of its variance


@dataclass(frozen=True)
class Additive:
    """The null model before any pair joined it."""

    loci: list[Locus]
    genetic: Array  # its prediction from the markers
    variance: float  # of the linear predictor and the noise, less the covariates' part
    loci_share: float
    polygenic_share: float
    covariate_share: float  # of the whole variance; the others are of what that leaves


@dataclass(frozen=True)
class Analysis:
    model: NullModel
    additive: Additive
    established: list[tuple[Accepted, Form]]
    linked: list[Accepted]
    surroundings: Surroundings

    @property
    def findings_share(self) -> float:
        """Each interaction takes χ²/n of the noise that the earlier ones left."""
        chi2 = np.array([found.z**2 for found, _ in self.established]) * self.model.design_effect
        left = np.prod(np.maximum(1 - chi2 / self.model.columns.n, 0))
        return float((1 - self.additive.loci_share - self.additive.polygenic_share) * (1 - left))


def null_model(
    genome: Genome, response: Response, rows: Array | None = None
) -> tuple[NullModel, list[Locus], list[Haplotype]]:
    rows = response.counted(rows)
    model = genome.route.model(genome.columns.on(rows), response.on(rows))
    threshold = locus_threshold(genome.site_count, LOCUS_LEVEL)
    return model, *fit_additive(model, genome.linkage, threshold, HAPLOTYPE_CHI2)


def _summarise(model: NullModel, fit: Fit, loci: list[Locus]) -> tuple[Additive, Array]:
    """Also the whole linear predictor, standardised."""
    columns = model.columns
    of_loci = columns.combine(model.fixed.terms, model.fixed.of_terms(fit.coef[0]))
    covariates = fit.coef[0][: len(model.response.fixed)] @ model.response.fixed
    dispersion = model.dispersion / model.design_effect
    noise = dispersion * columns.n / model.weights.sum()
    parts = np.array([of_loci[columns.rows].var(), model.polygenic.ratio * dispersion, noise])
    shares = parts / (parts.sum() or 1)
    genetic = fit.eta - covariates - model.response.offset
    predictor = (fit.eta - fit.eta[columns.rows].mean()) / (fit.eta[columns.rows].std() or 1)
    of_covariates = float(covariates[columns.rows].var())
    of_covariates /= of_covariates + parts.sum() or 1
    return Additive(
        loci, genetic, float(parts.sum()), float(shares[0]), float(shares[1]), float(of_covariates)
    ), predictor


def analyse(
    genome: Genome, design: Design, response: Response, error_rate: float, slopes: Array
) -> Analysis:
    """Searches the design's scope, on its rows. The null model uses every site.

    Pairs, slopes and triples share the error rate equally, as far as they are searched.
    """
    n_kinds = design.scope.max_conditions + bool(len(slopes))
    error_rate /= n_kinds
    model, loci, haplotypes = null_model(genome, response, design.rows)
    fit = model.solution()
    additive, predictor = _summarise(model, fit, loci)
    around = Surroundings(model, fit, genome.linkage)
    del fit
    scope = replace(design.scope, min_count=max(design.scope.min_count, LEAST_CELL), n_covariates=0)
    if design.n == response.counted(None).sum():
        log.info(
            "The additive model has %d loci and a polygenic share of %.0f%%; testing pairs against it",
            len(loci),
            100 * additive.polygenic_share,
        )
    tiers = genome.tiers(scope)
    sites = np.array([locus.site for locus in loci], np.int64)
    tiers.is_locus[np.isin(genome.columns.site_of, sites)] = True
    tiers.is_locus[len(tiers.is_locus) - scope.n_exposures :] = True
    searched = Design(design.resources, scope, design.rows)
    search = PairSearch(model, searched, genome.linkage, tiers, error_rate, predictor)
    for first, second, z in haplotypes:
        search.list_linked(genome.sites.table.index[[first, second]].to_numpy(np.int64), z)
    search.run()
    linkage, pairs = genome.linkage, search.established
    of_slopes, triples = list[Accepted](), list[Accepted]()
    if len(slopes) and not model.is_perfect:
        count = genome.count(scope.conditions)
        of_slopes = search_slopes(model, searched, linkage, count, slopes, error_rate, predictor)
    one, other = np.array([found.parts for found in pairs], np.int64).reshape(-1, 2).T
    anchors = scope.anchors(scope.numbering.encode(one, other, np.array(1)))
    if len(anchors) and not model.is_perfect:
        count = genome.count(scope.parents | scope.conditions)
        triples = search_triples(model, searched, linkage, count, anchors, error_rate, predictor)
    established, linked = (
        [replace(found, p_adjusted=n_kinds * found.p_adjusted) for found in part]
        for part in (pairs + of_slopes + triples, search.linked)
    )
    if not established:
        return Analysis(model, additive, [], linked, around)
    fit = model.solution()
    around = Surroundings(model, fit, linkage)
    forms = [
        *(best_form(model, around, linkage, sites, scope, found.parts) for found in pairs),
        *(slope_form(model, fit, searched, slopes, found.parts) for found in of_slopes),
        *(best_twofold(model, around, linkage, sites, scope, found.parts) for found in triples),
    ]
    return Analysis(model, additive, list(zip(established, forms, strict=True)), linked, around)
