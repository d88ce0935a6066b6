"""The loci: sites with an additive effect of their own."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import chdtri

from cmenet._findings.genome.multiplicity import MarkerCount
from cmenet._findings.genome.terms import count_terms
from cmenet._findings.null.model import NullModel
from cmenet._findings.null.stepwise import take_greedily
from cmenet._findings.statistics import log_p_value


class Locus(NamedTuple):
    site: int
    z: float  # given the loci before it


def locus_threshold(count: MarkerCount, level: float) -> float:
    """The χ² at which a site's adjusted p is `level`."""
    z = np.linspace(0.05, 10, 200)
    passes = log_p_value(z) + np.log(np.maximum(count(z), 1)) <= math.log(level)
    return float(z[passes.argmax()] ** 2)


def add_loci(model: NullModel, threshold: float) -> list[Locus]:
    """Stepwise, by allele count. One pass over the sites finds each round's candidates."""
    sites, loci = model.columns.sites, list[Locus]()
    settings, most = model.settings, model.settings.offered_terms
    every_count = count_terms(np.arange(len(sites)))
    for _ in range(settings.most_rounds if len(sites) else 0):
        if model.is_perfect:
            break
        scores = model.columns.inner(every_count, model.residual[None])[:, 0]
        quick = (scores / sites.deviation) ** 2 / (model.residual @ model.residual)
        # The median site shows how far this z is from a mixed model's, one way or the other.
        inflation = np.median(quick) / chdtri(1, 0.5) if len(sites) > most else 1.0
        is_peak = quick == maximum_filter1d(quick, 2 * settings.neighbours + 1)
        ranked = np.argsort(-quick.round(6), kind="stable")
        ranked = ranked[quick[ranked] > model.quick_share**2 * threshold * min(inflation, 1)]
        offered = np.union1d(ranked[: most // 4], ranked[is_peak[ranked]][: 3 * most // 4])
        if len(offered) == 0:
            break
        taken = take_greedily(model, count_terms(offered), threshold * max(inflation, 1))
        if not taken:
            break
        loci += [Locus(int(offered[place]), math.sqrt(chi2)) for place, chi2 in taken]
    return loci
