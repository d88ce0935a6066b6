"""Findings of a covariate's slope that differs between the levels of a marker."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cmenet._design.design import Design
from cmenet._design.signed import as_columns
from cmenet._findings.forms import Estimate, Form
from cmenet._findings.linkage import Linkage
from cmenet._findings.multiplicity import MarkerCount, log_p_value
from cmenet._findings.null_model import NullModel
from cmenet._findings.pairs import local_terms, powers_of
from cmenet._findings.regression import Fit
from cmenet._findings.search import MOST_TESTS, Accepted
from cmenet._findings.terms import as_values, sign_terms
from cmenet._model.bit_regression import BitRegression
from cmenet._model.covariates import standardise
from cmenet._model.response import Response
from cmenet._runtime.types import Array

KNOTS, ROWS_A_KNOT = 5, 40  # with a square and a cube, enough for any smooth curve
Slope = tuple[int, int]  # a covariate's place among those with slopes, and a marker


def with_curves(response: Response, slopes: Array) -> Response:
    if len(slopes) == 0:
        return response
    curves = _curves(slopes, response.mass(response.counted(None)))
    return replace(response, fixed=np.vstack([response.fixed, curves]))


def _curves(slopes: Array, mass: Array) -> Array:
    """Columns that let each covariate's own effect bend. If a marker moves the covariate, a bend
    would pass for a slope. They are orthogonal to it, so its coefficient stays its mean slope."""
    columns, n_knots = [], min(KNOTS, int(np.count_nonzero(mass)) // ROWS_A_KNOT)
    for values in slopes:
        knots = np.quantile(values[mass > 0], np.arange(1, n_knots + 1) / (n_knots + 1))
        bends = np.vstack([values**2, values**3, np.abs(values - knots[:, None])])
        line, sizes = np.array([np.ones(len(values)), values]), bends.std(axis=1)
        bends -= np.linalg.solve(line * mass @ line.T, line * mass @ bends.T).T @ line
        bends = bends[bends.std(axis=1) > 1e-6 * sizes]
        standardise(bends)
        columns.append(bends)
    return np.vstack(columns)


def slope_z(
    model: NullModel,
    linkage: Linkage,
    values: Array,
    slope: Slope,
    given: Sequence[Slope] = (),
    predictor: Array | None = None,
) -> float:
    """Of the covariate times the marker; given the marker's own terms, its neighbours', and the
    covariate's products with the others, which a marker that goes with them could borrow."""
    columns = model.columns
    covariates, markers = np.array([*given, slope]).T
    bits = columns.read(
        np.concatenate([local_terms(columns, linkage, markers[-1:]), sign_terms(markers)])
    )

    def block(rows: slice) -> Array:
        terms = as_values(bits, columns.n_rows, rows)
        others = model.response.fixed[1:, rows] * values[slope[0], rows]
        products = terms[-len(markers) :] * values[covariates, rows]
        return np.vstack([*powers_of(predictor, rows), others, terms, products], dtype=float)

    return model.test(block).z


def _quick_z(model: NullModel, design: Design, values: Array, markers: Array) -> Array:
    """The contrast of the residual's slopes at the two levels, with the safer of two variances."""
    vectors = np.array(
        [model.residual * values, model.weights * values**2, (model.residual * values) ** 2]
    )
    signed, total = design.bits.inner(design.numbering.mains(markers), vectors), vectors.sum(axis=1)
    sums, weights, squares = np.array([total + signed, total - signed]).transpose(2, 0, 1) / 2
    filled = (weights > 1e-9 * total[1]).all(axis=0)
    weights[:, ~filled] = 1
    variance = np.maximum(
        model.noise * (1 / weights).sum(axis=0), (squares / weights**2).sum(axis=0)
    )
    return np.abs(sums[0] / weights[0] - sums[1] / weights[1]) / np.sqrt(variance) * filled


def search_slopes(
    model: NullModel,
    design: Design,
    linkage: Linkage,
    count: MarkerCount,
    values: Array,
    error_rate: float,
    predictor: Array,
) -> list[Accepted]:
    """`count` is of the conditions. A marker that is linked to an accepted one is its echo."""

    def log_adjusted(z: Array | float) -> Array:
        return log_p_value(z) + np.log(len(values) * np.maximum(count(z), 1))

    markers, site_of = np.flatnonzero(design.scope.conditions), model.columns.site_of
    markers = markers[
        design.bits.counts(design.numbering.mains(markers)).min(axis=1) >= design.scope.min_count
    ]
    quick = np.array([_quick_z(model, design, covariate, markers) for covariate in values])
    level, slopes, found = math.log(error_rate), list[Slope](), list[Accepted]()
    quick[log_adjusted(quick / model.screen) > level] = 0
    for _ in range(MOST_TESTS):
        if not quick.any() or 2 * len(slopes) >= model.room:
            break
        column, place = map(int, np.unravel_index(quick.round(6).argmax(), quick.shape))
        quick[column, place], slope = 0, (column, int(markers[place]))
        z = abs(np.nan_to_num(slope_z(model, linkage, values, slope, slopes)))
        if log_adjusted(z) > level:
            continue
        curved = np.nan_to_num(slope_z(model, linkage, values, slope, slopes, predictor))
        parts = np.array([design.n_markers + column, slope[1]])
        found.append(
            Accepted(
                parts, z, math.exp(log_adjusted(z)), "slope", bool(log_adjusted(curved) > level)
            )
        )
        slopes.append(slope)
        left = np.flatnonzero(quick[column])
        quick[column, left] *= ~linkage.are_linked(
            np.full(len(left), site_of[slope[1]]), site_of[markers[left]]
        )
    return found


def slope_form(model: NullModel, fit: Fit, design: Design, values: Array, parts: Array) -> Form:
    """The slope at each level, for a standard deviation of the covariate. The steeper names it."""
    columns, fixed = model.columns, model.response.fixed
    covariate, bits = values[parts[0] - design.n_markers], columns.read(sign_terms(parts[1:]))
    centred = covariate - covariate.mean()
    own = int(
        np.abs(fixed @ centred).argmax()
    )  # all are standardised, so it is the covariate's own
    response = replace(
        model.response,
        fixed=np.vstack([fixed, covariate * as_values(bits, columns.n_rows)]),
        offset=fit.eta - fit.coef[0][: len(fixed)] @ fixed,
    )
    kernels, effects = as_columns(bits, columns.mask, columns.n_rows)
    regression = BitRegression(kernels, response, columns.rows)
    fitted, estimates = regression.fit(effects), {}
    for level in (1, -1):
        contrast = np.zeros(len(fitted.coef))
        contrast[[own, len(fixed)]] = fixed[own] @ centred / (centred @ centred), level
        influence = regression.combine(effects, fitted.inverse @ contrast)
        variances = (
            fitted.dispersion * contrast @ fitted.inverse @ contrast,
            influence**2 @ fitted.residual**2,
        )
        estimates[level] = Estimate(float(contrast @ fitted.coef), math.sqrt(max(variances)))
    level = max(estimates, key=lambda side: abs(estimates[side].coef))
    effect = int(design.numbering.encode(parts[0], parts[1], np.array(level)))
    return Form(effect, estimates[level], estimates[-level], True)
