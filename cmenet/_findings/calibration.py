"""The interactions of random pairs. Nearly all are null, so they show if the test is calibrated."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cmenet._design.design import Design
from cmenet._findings.analysis import LEAST_CELL, Analysis
from cmenet._findings.linkage import Linkage
from cmenet._findings.null_model import NullModel
from cmenet._findings.pairs import quick_z
from cmenet._findings.regression import FixedPart, fit_parts
from cmenet._findings.search import SHARPENED
from cmenet._findings.terms import sign_terms
from cmenet._runtime.types import Array

ANY_PAIR, WITH_A_LOCUS, UNADJUSTED = "any pair", "with a locus", "no additive model"
N_PAIRS = 768  # of each kind: their mean χ² is then known to about 0.05


class Plain(NamedTuple):
    """What is left of the trait beside the covariates alone."""

    residual: Array
    weights: Array
    noise: float


def _plain(model: NullModel) -> Plain:
    response, columns = model.response, model.columns
    start = np.zeros(len(response.fixed))
    start[0] = (
        model.family.start(response.y[columns.rows])
        - np.broadcast_to(response.offset, columns.n_rows)[columns.rows].mean()
    )
    fit = fit_parts(response, columns, [FixedPart(columns, response)], [start], model.dispersion)
    return Plain(fit.residual, fit.weights, float(fit.residual @ fit.residual / fit.weights.sum()))


def _draw_pairs(
    design: Design, linkage: Linkage, site_of: Array, allowed: Array, rng: np.random.Generator
) -> Array:
    """Distinct pairs, as two rows, that the search would test and that hold an allowed marker."""
    scope, drawn = design.scope, [np.zeros((2, 0), np.int64)]
    for one, other in [(scope.parents, scope.conditions), (scope.conditions, scope.parents)]:
        if (one & allowed).any() and other.any():
            sides = np.flatnonzero(one & allowed), np.flatnonzero(other)
            drawn.append(np.array([rng.choice(side, N_PAIRS // 2) for side in sides]))
    pairs = np.unique(np.sort(np.hstack(drawn), axis=0), axis=1)
    pairs = pairs[:, (pairs[0] != pairs[1]) & ~linkage.are_linked(*site_of[pairs])]
    if pairs.shape[1] == 0:
        return pairs
    cells = [
        design.bits.counts(scope.numbering.encode(pairs[0], pairs[1], np.array(level)))
        for level in (1, -1)
    ]
    return pairs[:, np.hstack(cells).min(axis=1) >= max(scope.min_count, LEAST_CELL)]


def mixed_z(model: NullModel, design: Design, first: Array, second: Array) -> Array:
    """The search's z before its last step, which adds the markers' counts and their neighbours'."""
    sharpening = [
        model.sharpening(sign_terms(first[part]), sign_terms(second[part]))
        for part in model.columns.batches(len(first), SHARPENED)
    ]
    return quick_z(model, design.bits, first, second) * np.concatenate(sharpening)


def calibration_table(analysis: Analysis, design: Design, linkage: Linkage) -> pd.DataFrame:
    """`pairs`, the kind, and `z`. The model holds the findings, so their echoes are gone."""
    model, rng, series = analysis.model, np.random.default_rng(0), dict[str, Array]()
    site_of = model.columns.site_of
    is_locus = np.isin(site_of, [locus.site for locus in analysis.additive.loci])
    for name, allowed in [(ANY_PAIR, np.ones_like(is_locus)), (WITH_A_LOCUS, is_locus)]:
        first, second = _draw_pairs(design, linkage, site_of, allowed, rng)
        if len(first) and not model.is_perfect:
            series[name] = mixed_z(model, design, first, second)
            if name == ANY_PAIR:
                series[UNADJUSTED] = quick_z(_plain(model), design.bits, first, second)
    return pd.DataFrame(
        {
            "pairs": pd.Series([name for name, z in series.items() for _ in z], dtype=object),
            "z": np.abs(np.concatenate([np.zeros(0), *series.values()])).round(2),
        }
    )
