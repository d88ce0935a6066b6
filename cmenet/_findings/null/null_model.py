"""From a genome and a trait to the fitted null model."""

from dataclasses import dataclass, replace

import numpy as np

from cmenet._findings.genome.genome import Genome
from cmenet._findings.null.covariates import AdjustedTrait
from cmenet._findings.null.exact import ExactModel
from cmenet._findings.null.haplotypes import Haplotype, with_haplotype_terms
from cmenet._findings.null.inflation import measure_inflation
from cmenet._findings.null.large import LargeModel
from cmenet._findings.null.loci import Locus, locus_threshold, with_loci
from cmenet._findings.null.mixed import MixedModel
from cmenet._findings.null.products import CovariateProduct, with_covariate_products
from cmenet._model.response import Response
from cmenet._runtime.copies import changed
from cmenet._runtime.types import Array
from cmenet._tables.findings import Relatedness


@dataclass(frozen=True)
class NullModel:
    """A fitted mixed model, and what its terms stand for. It never changes: a term gives a new one."""

    model: MixedModel
    trait: AdjustedTrait
    loci: tuple[Locus, ...] = ()
    haplotypes: tuple[Haplotype, ...] = ()
    products: tuple[CovariateProduct, ...] = ()

    @property
    def locus_sites(self) -> Array:
        return np.array([locus.site for locus in self.loci], np.int64)

    @property
    def relatedness(self) -> Relatedness:
        model = self.model
        inflation = model.pair_inflation.left if model.inflation else None
        return Relatedness(model.relatives.n_copies, model.relatives.n_families, inflation)

    def with_terms(self, terms: Array) -> "NullModel":
        return replace(self, model=self.model.with_terms(terms))

    def with_products_of(self, sites: Array, n_sites: int) -> "NullModel":
        """With the products of these sites and the covariates, which were chosen from `n_sites`."""
        model, found = with_covariate_products(self.model, self.trait, sites, n_sites)
        return replace(self, model=model, products=(*self.products, *found))

    def settled(self) -> "NullModel":
        """With the polygenic term fitted beside the terms that have joined, and the inflation measured."""
        model = self.model.with_polygenic()
        # A further term only lowers it.
        if not model.inflation or any(each.left > 1 for each in model.inflation.values()):
            model = changed(model, inflation=measure_inflation(model, list(self.trait.resemblance)))
        return replace(self, model=model)


def empty_model(
    genome: Genome,
    response: Response,
    rows: Array | None = None,
    like: MixedModel | None = None,
    groups: Array | None = None,
) -> MixedModel:
    """The covariates alone, on the genome's route. A model that is `like` it lends its decomposition."""
    rows = response.counted(rows)
    if not genome.route.exact:
        return LargeModel(genome, response.on(rows), rows, groups)
    return ExactModel(
        genome, response.on(rows), rows, groups, like if isinstance(like, ExactModel) else None
    )


def with_additive_terms(
    model: MixedModel, of_loci: float, of_haplotypes: float
) -> tuple[MixedModel, tuple[Locus, ...], tuple[Haplotype, ...]]:
    """The arguments are the χ² that each kind of term needs."""
    model, loci = with_loci(model, of_loci)
    least, background = model.settings.negligible_chi2, model.genome.linkage.background_r2
    large = [locus.site for locus in loci if locus.chi2 * background >= least]
    model, haplotypes = with_haplotype_terms(model, large, of_haplotypes)
    return model, tuple(loci), tuple(haplotypes)


def fit_null(genome: Genome, trait: AdjustedTrait, rows: Array | None = None) -> NullModel:
    """The covariates, then loci, haplotype terms, products with covariates and the polygenic term, on
    the flagged rows. It uses every site, whichever are searched."""
    model = empty_model(genome, trait.response, rows, groups=trait.groups)
    threshold = locus_threshold(genome.site_count, genome.settings.locus_level)
    model, loci, haplotypes = with_additive_terms(model, threshold, genome.settings.haplotype_chi2)
    null = NullModel(model, trait, loci, haplotypes)
    return null.with_products_of(null.locus_sites, len(loci)).settled()
