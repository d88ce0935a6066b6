"""The loci: sites with an additive effect of their own."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import chdtri

from cmenet._findings.genome.terms import count_terms
from cmenet._findings.null.mixed import MixedModel
from cmenet._findings.null.stepwise import take_greedily
from cmenet._findings.statistics import log_p_value
from cmenet._runtime.types import Array


class Locus(NamedTuple):
    site: int
    chi2: float  # given the loci before it
    control: float = 1.0  # the χ² of the median site, over what chance gives

    @property
    def z(self) -> float:
        return math.sqrt(self.chi2 / self.control)


def locus_threshold(count: Callable[[Array], Array], level: float) -> float:
    """The χ² at which the adjusted p of one among `count` tests is `level`."""
    z = np.linspace(0.05, 10, 200)
    passes = log_p_value(z) + np.log(np.maximum(count(z), 1)) <= math.log(level)
    return float(z[passes.argmax()] ** 2)


def _quick_chi2(model: MixedModel) -> Array:
    """(g′r)² / (var g × r′r) for each site's allele count g, and the residual r."""
    sites = model.columns.sites
    scores = model.columns.inner(count_terms(np.arange(len(sites))), model.residual[None])[:, 0]
    return (scores / sites.deviation) ** 2 / (model.residual @ model.residual)


def _take(
    model: MixedModel, quick: Array, threshold: float, floor: float
) -> tuple[MixedModel, list[Locus]]:
    """Offers the best sites whose quick χ² is near `floor` or above, and the best peaks."""
    most = model.settings.offered_terms
    is_peak = quick == maximum_filter1d(quick, 2 * model.settings.neighbours + 1)
    ranked = np.argsort(-quick.round(6), kind="stable")
    ranked = ranked[quick[ranked] > model.quick_share**2 * floor]
    offered = np.union1d(ranked[: most // 4], ranked[is_peak[ranked]][: 3 * most // 4])
    model, taken = take_greedily(model, count_terms(offered), threshold)
    return model, [Locus(int(offered[place]), chi2) for place, chi2 in taken]


def with_loci(model: MixedModel, threshold: float) -> tuple[MixedModel, list[Locus]]:
    """Stepwise, by allele count. One pass over the sites finds each round's candidates.

    The strong ones come first, by least squares. The rest are tested beside the polygenic term if
    the route fits that early, and else under genomic control.
    """
    genome, settings, loci = model.genome, model.settings, list[Locus]()
    kinship = genome.linkage.kinship_inflation
    significant = locus_threshold(genome.site_count, settings.sure_level)
    strong = kinship * max(significant, settings.strong_share * model.columns.n)
    for _ in range(settings.most_rounds if len(genome.sites) else 0):
        if model.is_perfect:
            break
        quick = _quick_chi2(model)
        model, taken = _take(model, quick, strong, strong) if strong else (model, [])
        if taken:
            loci += [Locus(locus.site, locus.chi2 / kinship) for locus in taken]
            continue
        if strong and model.fits_polygenic_early:
            model = model.with_polygenic()
            quick = _quick_chi2(model)
        # The median site shows how far this z is from a mixed model's, one way or the other.
        many = len(genome.sites) > settings.offered_terms
        strong, inflation = 0, np.median(quick) / chdtri(1, 0.5) if many else 1.0
        control = 1.0 if model.fits_polygenic_early else max(inflation, 1)
        model, taken = _take(model, quick, threshold * control, threshold * min(inflation, 1))
        if not taken:
            break
        loci += [locus._replace(control=control) for locus in taken]
    return model, loci
