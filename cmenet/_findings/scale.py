"""What the trait's scale explains. A curved one makes any two strong loci interact."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from cmenet._findings.genome.terms import NO_TERMS
from cmenet._findings.hypotheses.interaction import TestColumns, interaction_test, model_terms
from cmenet._findings.null.mixed import MixedModel
from cmenet._findings.null.null_model import NullModel, empty_model
from cmenet._findings.null.regression import Fit, FixedPart
from cmenet._findings.statistics import score_test
from cmenet._runtime.copies import changed
from cmenet._runtime.types import Array

A_CURVE = "a curved scale"  # that has no name
NAMED_POWERS = {0: "log({})", 0.5: "sqrt({})", -1: "1/({})"}
POWERS = -2, 3  # the range that is searched


class OnThisScale(NamedTuple):
    """An interaction that is significant, and what it takes to judge its scale."""

    term: Array
    cuts: Array  # as it joins the model
    size: float  # its |z|
    needed: float  # the |z| from which it is significant
    beside_curve: float  # its |z| beside the powers of the additive prediction


class Scale:
    def __init__(self, model: MixedModel, fit: Fit) -> None:
        """`fit` is the additive model's."""
        eta, rows = fit.eta, model.columns.rows
        self._predictor = (eta - eta[rows].mean()) / (eta[rows].std() or 1)
        self._additive_terms = model.fixed.terms
        self._powers = -1, np.zeros(0)  # as the fixed part of this rank leaves them
        self._summed = NO_TERMS, np.zeros((0, 3))  # terms, and their products with the powers
        self.curve = _curve(model, fit)

    def _powers_left(self, model: MixedModel) -> Array:
        """The additive prediction, its square and its cube, less their fit by the fixed part: 3 ×
        samples."""
        # A large cohort's test does not itself allow for the findings in the model, which have
        # taken their part of the curve.
        if self._powers[0] != (rank := model.fixed.rank):
            fixed, rows = model.fixed, model.columns.rows
            powers = np.cumprod([self._predictor] * 3, axis=0) * rows
            for power, products in zip(powers, self._products(fixed, powers), strict=True):
                power -= fixed.predict(fixed.precondition(products, 1)) * rows
            # Or else rounding would be tested.
            self._powers = rank, powers * (powers.std(axis=1, keepdims=True) > 1e-6)
        return self._powers[1]

    def _products(self, fixed: FixedPart, powers: Array) -> Array:
        """Of each power with each column. Only the terms that have joined since last time are read."""
        terms, sums = self._summed
        known = len(terms) if np.array_equal(terms, fixed.terms[: len(terms)]) else 0
        sums = np.vstack([sums[:known], fixed.columns.inner(fixed.terms[known:], powers)])
        self._summed = fixed.terms, sums
        return np.hstack([powers @ fixed.covariates.T, sums.T])

    def beside_curve(self, null: NullModel, columns: TestColumns) -> float:
        """The |z| of a test that also holds those powers."""
        powers = self._powers_left(null.model)
        return columns.test(before=lambda rows: powers[:, rows]).size

    def _is_curved(self, model: MixedModel) -> bool:
        """Whether the square or the cube of the additive prediction adds to this model."""
        powers = self._powers_left(model)

        def bend(highest: int) -> float:
            return score_test(model, lambda rows: powers[:highest, rows], NO_TERMS.ravel())[0].size

        return any(bend(highest) > model.settings.curve_z for highest in (2, 3))

    def _on_power(
        self, null: NullModel, y: Array, found: Sequence[OnThisScale], in_turn: bool
    ) -> Array:
        """Each one's |z| for the trait `y`, against the same additive terms."""
        other, sizes = on_another_scale(null, y, self._additive_terms), []
        for each in found:
            sizes.append(interaction_test(replace(null, model=other), each.term).size)
            if in_turn:
                other = other.with_terms(model_terms(other, each.cuts))
        return np.array(sizes)

    def vanishing(
        self, null: NullModel, found: Sequence[OnThisScale], in_turn: bool
    ) -> list[str | None]:
        """For each, a scale on which it is not significant. `in_turn` says that each was tested given
        those before it.

        The model must hold them all by now, for several true interactions bend a trait themselves.
        """
        model, scales = null.model, list[str | None]([None] * len(found))
        if not found or model.is_perfect:
            return scales
        needed = np.array([each.needed for each in found])
        fails = np.array([each.beside_curve for each in found]) < needed
        if fails.any() and self._is_curved(model):
            scales = [A_CURVE if flag else None for flag in fails]
        if straight := box_cox(model):
            name, y = straight
            least = model.settings.keeps_on_scale * np.array([each.size for each in found])
            for place in np.flatnonzero(
                self._on_power(null, y, found, in_turn) < np.minimum(needed, least)
            ):
                scales[place] = name
        return scales


def on_another_scale(null: NullModel, y: Array, terms: Array) -> MixedModel:
    """The model of the trait `y` that has these terms."""
    model = null.model
    response = replace(model.response, y=y, offset=0.0)
    other = empty_model(model.genome, response, model.columns.rows, model, null.trait.groups)
    return changed(other.with_terms(terms).with_polygenic(), inflation=model.inflation)


def _shift(values: Array) -> float:
    """That makes them positive. It has one digit, and so tells no sample's value."""
    if values.min() > 0:
        return 0.0
    least = values.std() / 10 - values.min()
    unit = 10 ** math.floor(math.log10(least))
    return float(math.ceil(least / unit) * unit)


def box_cox(model: MixedModel) -> tuple[str, Array] | None:
    """The power of a quantitative trait that the model's fixed part fits best (Box and Cox 1964):
    its name, and its values. None if the trait's own scale does as well.

    With a few large loci the means cannot show a curve, but the residuals do.
    """
    rows, trait = model.columns.rows, model.response.y - model.response.offset
    if (
        not model.family.quadratic
        or np.isin(trait[rows], [trait[rows].min(), trait[rows].max()]).all()
    ):
        return None
    shift, logs = _shift(trait[rows]), np.zeros(len(rows))
    logs[rows] = np.log(trait[rows] + shift)
    logs[rows] -= logs[rows].mean()  # then the Jacobian is 1

    def transformed(power: float) -> Array:
        return np.expm1(np.minimum(power * logs, 100)) / power if power else logs

    def deviance(power: float) -> float:
        left = model.fixed.leaves(transformed(power))
        return (model.columns.n - model.fixed.rank) * math.log(left @ left or 1e-300)

    best = minimize_scalar(deviance, bounds=POWERS, options={"xatol": 0.02})
    power = round(best.x, 1) + 0.0
    if power == 1 or deviance(1) - best.fun < model.settings.curve_z**2:
        return None
    of = f"y + {shift:g}" if shift else "y"
    name = NAMED_POWERS.get(power, f"({{}})^{power:g}").format(of)
    return name.replace("/(y)", "/y").replace("(y)^", "y^"), transformed(power)


def _curve(model: MixedModel, fit: Fit) -> pd.DataFrame:
    """The trait's mean in equal groups of samples, by their prediction."""
    response, settings, rows = model.response, model.settings, np.flatnonzero(model.columns.rows)
    mass, excess = response.mass(model.columns.rows), response.unweighted(fit.residual)
    count, points = min(settings.curve_points, len(rows) // settings.rows_a_knot), []
    for group in np.array_split(rows[fit.eta[rows].argsort(kind="stable")], count) if count else []:
        shares = mass[group] / mass[group].sum()
        observed, above = shares @ response.y[group], shares @ excess[group]
        error = np.linalg.norm(shares * (excess[group] - above))
        points.append((observed - above, observed, error))
    return pd.DataFrame(points, columns=["predicted", "observed", "std_error"], dtype=float)
