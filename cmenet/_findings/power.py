"""The size of interaction that a search would have found."""

import math

import numpy as np
import pandas as pd
from scipy.special import ndtri

from cmenet._findings.control import TIERS
from cmenet._findings.genome.terms import products
from cmenet._findings.hypotheses.interaction import interaction_test
from cmenet._findings.hypotheses.pairs import Pairs
from cmenet._findings.null.mixed import MixedModel

POWER = 0.8  # the convention of the field
# Pairs differ mostly in what relatives take of them. That is cheap to learn, so many give it, and a
# few full tests give the rest.
ORDINARY_PAIRS, FULL_TESTS = 32, 3
COLUMNS = {"tier": object, "share": float, "difference": float, "ratio": float, "threshold": float}


def _unit_variance(pairs: Pairs) -> float:
    """Of the estimate for a product with a variance of 1: that of two signs that each halve the samples."""
    model, terms = pairs.model, pairs.ordinary(ORDINARY_PAIRS)
    ratios, variances = model.variance_ratio(terms) if len(terms) else np.ones(0), []
    for term, ratio in zip(terms[:FULL_TESTS], ratios, strict=False):
        if (error := interaction_test(pairs.null, term).std_error) > 0:
            signs = model.columns.values(products(term[:2]))
            variances.append(error**2 * signs.var(axis=1).prod() * ratio / np.median(ratios))
    if not variances:
        return float(model.dispersion * math.prod(model.pair_inflation) / model.weights.sum())
    return float(np.median(variances))


def _share_of_unit(model: MixedModel) -> float:
    """Of the observed trait's variance, that such a product has with a coefficient of 1.

    It moves the mean by the mean weight, which is the slope of the inverse link.
    """
    response, rows = model.response, model.columns.rows
    mass = response.mass(rows)[rows] * 1.0
    slope = float(model.weights.sum() / mass.sum())
    if model.family.timed:  # the events less those expected have that slope as their variance
        return slope
    y = (response.y - response.offset if model.family.quadratic else response.y)[rows]
    return slope**2 / float(np.average((y - np.average(y, weights=mass)) ** 2, weights=mass))


def detectable_table(pairs: Pairs, level: float) -> pd.DataFrame:
    """For each tier, the coefficient β = (threshold + z_power) × its standard error, as a `share` of
    the variance; and as the `difference` 4β between one marker's effects at the other's two levels,
    or their `ratio`. They are NaN if the samples are too few for any interaction to have that z."""
    model, rows = pairs.model, []
    if not model.is_perfect:
        error, share = math.sqrt(_unit_variance(pairs)), _share_of_unit(model)
        for tier, threshold in pairs.thresholds(level).items():
            kept = model.settings.screen_keeps if pairs.were_screened and tier == TIERS[2] else 1
            z = threshold + ndtri(POWER / kept)
            coef = (
                z * error if z**2 < model.columns.n and share * (z * error) ** 2 < 1 else math.nan
            )
            ratio = math.nan if model.family.quadratic else math.exp(min(4 * coef, 700))
            rows.append([tier, share * coef**2, 4 * coef, ratio, threshold])
    return pd.DataFrame(rows, columns=list(COLUMNS), dtype=object).astype(COLUMNS)
