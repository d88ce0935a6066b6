"""From a genome and a trait to the fitted null model."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cmenet._findings.genome.genome import Genome
from cmenet._findings.null.covariates import Trait
from cmenet._findings.null.exact import ExactModel
from cmenet._findings.null.haplotypes import Haplotype, add_haplotype_terms
from cmenet._findings.null.inflation import measure_inflation
from cmenet._findings.null.large import LargeModel
from cmenet._findings.null.loci import Locus, add_loci, locus_threshold
from cmenet._findings.null.model import NullModel
from cmenet._findings.null.products import CovariateProduct, add_covariate_products
from cmenet._model.response import Response
from cmenet._runtime.types import Array


class Relatedness(NamedTuple):
    n_copies: int  # samples that have the same genotypes as another
    n_families: int  # by which a test sums its variance
    inflation: float | None  # by which each χ² is divided; None if the sites are too few to tell


@dataclass(frozen=True)
class Null:
    """The model, which grows as findings join it, and what was put into it before any did."""

    model: NullModel
    trait: Trait
    loci: list[Locus]
    haplotypes: list[Haplotype]
    products: list[CovariateProduct]  # the search may add to these

    @property
    def locus_sites(self) -> Array:
        return np.array([locus.site for locus in self.loci], np.int64)

    @property
    def relatedness(self) -> Relatedness:
        model = self.model
        inflation = model.pair_inflation.left if model.inflation else None
        return Relatedness(model.relatives.n_copies, model.relatives.n_families, inflation)

    def settle(self) -> None:
        """Fits the polygenic term beside the terms that have joined, and measures the inflation."""
        model = self.model
        model.fit_polygenic()
        # A further term only lowers it.
        if not model.inflation or any(each.left > 1 for each in model.inflation.values()):
            model.inflation = measure_inflation(model, list(self.trait.resemblance))


def empty_model(
    genome: Genome,
    response: Response,
    rows: Array | None = None,
    like: NullModel | None = None,
    groups: Array | None = None,
) -> NullModel:
    rows = response.counted(rows)
    if not genome.route.exact:
        return LargeModel(genome, response.on(rows), rows, groups)
    return ExactModel(
        genome, response.on(rows), rows, groups, like if isinstance(like, ExactModel) else None
    )


def fit_additive(
    model: NullModel, of_loci: float, of_haplotypes: float
) -> tuple[list[Locus], list[Haplotype]]:
    """The arguments are the χ² that each kind of term needs."""
    loci, least = add_loci(model, of_loci), model.settings.negligible_chi2
    large = [locus.site for locus in loci if locus.chi2 * model.genome.linkage.far >= least]
    return loci, add_haplotype_terms(model, large, of_haplotypes)


def fit_null(genome: Genome, trait: Trait, rows: Array | None = None) -> Null:
    """On the flagged rows. It uses every site, whichever are searched."""
    model, settings = (
        empty_model(genome, trait.response, rows, groups=trait.groups),
        genome.settings,
    )
    threshold = locus_threshold(genome.site_count, settings.locus_level)
    null = Null(model, trait, *fit_additive(model, threshold, settings.haplotype_chi2), [])
    loci = null.locus_sites
    null.products.extend(add_covariate_products(model, trait, loci, len(loci)))
    null.settle()
    return null
