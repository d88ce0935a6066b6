"""The interactions of random pairs. Nearly all are null, so they show if the test is calibrated."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from cmenet._findings.genome.columns import TermColumns
from cmenet._findings.genome.terms import sign_terms
from cmenet._findings.null.mixed import MixedModel
from cmenet._findings.null.null_model import NullModel
from cmenet._findings.null.regression import FixedPart, fit_parts
from cmenet._findings.quick import quick_z, safe_variance
from cmenet._findings.search import RATIOS_AT_ONCE
from cmenet._planning.space import SearchSpace
from cmenet._runtime.types import Array

ANY_PAIR, WITH_A_LOCUS, UNADJUSTED = "any pair", "with a locus", "no additive model"


class CovariatesOnly(NamedTuple):
    """What is left of the trait beside the covariates alone."""

    columns: TermColumns
    residual: Array
    weights: Array
    noise: float


def _plain(model: MixedModel) -> CovariatesOnly:
    """The fit of the covariates alone."""
    response, columns = model.response, model.columns
    start = np.zeros(len(response.fixed))
    start[0] = (
        model.family.start(response.y[columns.rows])
        - np.broadcast_to(response.offset, columns.n_rows)[columns.rows].mean()
    )
    fit = fit_parts(response, columns, [FixedPart(columns, response, 0)], [start], model.dispersion)
    return CovariatesOnly(
        columns, fit.residual, fit.weights, float(fit.residual @ fit.residual / fit.weights.sum())
    )


def _draw_pairs(
    model: MixedModel, space: SearchSpace, allowed: Array, rng: np.random.Generator
) -> Array:
    """Distinct pairs, as two rows, that the search would test and that hold an allowed marker."""
    scope, drawn = space.scope, [np.zeros((2, 0), np.int64)]
    for one, other in [(scope.parents, scope.conditions), (scope.conditions, scope.parents)]:
        if (one & allowed).any() and other.any():
            sides = np.flatnonzero(one & allowed), np.flatnonzero(other)
            drawn.append(
                np.array([rng.choice(side, model.settings.random_pairs // 2) for side in sides])
            )
    pairs: Array = np.unique(np.sort(np.hstack(drawn), axis=0), axis=1)
    one, other = model.columns.site_of[pairs]
    pairs = pairs[:, (pairs[0] != pairs[1]) & ~model.linkage.are_linked(one, other, by_batch=False)]
    if pairs.shape[1] == 0:
        return pairs
    cells = [
        space.bits.counts(scope.numbering.encode(pairs[0], pairs[1], np.array(level)))
        for level in (1, -1)
    ]
    return pairs[:, np.hstack(cells).min(axis=1) >= max(scope.min_count, model.settings.least_cell)]


def _mixed_z(model: MixedModel, terms: Array) -> Array:
    """The search's z before its last step, which adds the nuisance terms."""
    parts = model.columns.batches(len(terms), RATIOS_AT_ONCE)
    ratios = np.concatenate([model.variance_ratio(terms[part]) for part in parts])
    return quick_z(model, terms, safe_variance) / np.sqrt(ratios * math.prod(model.pair_inflation))


def calibration_table(null: NullModel, space: SearchSpace) -> pd.DataFrame:
    """`pairs`, the kind, and `z`. The model holds the findings, so their proxies are null too."""
    model, rng, series = null.model, np.random.default_rng(0), dict[str, Array]()
    is_locus = np.isin(model.columns.site_of, null.locus_sites)
    for name, allowed in [(ANY_PAIR, np.ones_like(is_locus)), (WITH_A_LOCUS, is_locus)]:
        terms = sign_terms(*_draw_pairs(model, space, allowed, rng))
        if len(terms) and not model.is_perfect:
            series[name] = _mixed_z(model, terms)
            if name == ANY_PAIR:
                series[UNADJUSTED] = quick_z(_plain(model), terms, safe_variance)
    return pd.DataFrame(
        {
            "pairs": pd.Series([name for name, z in series.items() for _ in z], dtype=object),
            "z": np.abs(np.concatenate([np.zeros(0), *series.values()])).round(2),
        }
    )
