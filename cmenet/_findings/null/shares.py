"""How much of a trait the parts of its null model explain."""

from dataclasses import dataclass

import numpy as np

from cmenet._findings.genome.terms import is_covariate
from cmenet._findings.null.null_model import NullModel
from cmenet._findings.null.regression import Fit
from cmenet._runtime.types import Array


@dataclass(frozen=True)
class Shares:
    genetic: Array  # the prediction from the markers
    variance: float  # of the linear predictor and the noise, less the covariates' part
    loci: float
    polygenic: float
    covariates: float  # of the whole variance; the others are of what that leaves


def variance_shares(null: NullModel, fit: Fit) -> Shares:
    """Variances on the scale of the link: of the loci's terms, of the polygenic term with the axes of
    ancestry, and of the noise, which is the dispersion over the mean weight."""
    model, columns = null.model, null.model.columns
    of_loci = columns.combine(model.fixed.terms, model.fixed.of_terms(fit.coef[0]))
    fixed, coef = model.response.fixed, fit.coef[0][: len(model.response.fixed)]
    axes = slice(null.trait.n_given, null.trait.n_given + null.trait.n_axes)
    of_ancestry = coef[axes] @ fixed[axes]  # which the polygenic term would else have
    covariates = coef @ fixed - of_ancestry
    dispersion = model.dispersion / model.design_effect
    noise = dispersion * columns.n / model.weights.sum()
    polygenic = model.polygenic.ratio * dispersion + of_ancestry[columns.rows].var()
    parts = np.array([of_loci[columns.rows].var(), polygenic, noise])
    shares = parts / (parts.sum() or 1)
    of_covariates = float(covariates[columns.rows].var())
    of_covariates /= of_covariates + parts.sum() or 1
    # A background has no product with a covariate.
    dense = is_covariate(model.fixed.terms).any(axis=1)
    of_products = columns.combine(
        model.fixed.terms[dense], model.fixed.of_terms(fit.coef[0])[dense]
    )
    genetic = fit.eta - covariates - of_products - model.response.offset
    return Shares(
        genetic, float(parts.sum()), float(shares[0]), float(shares[1]), float(of_covariates)
    )
