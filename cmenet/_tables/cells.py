"""What the plot of an effect shows: means, rates and Kaplan–Meier curves in its cells, or two lines."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cmenet._core import Columns
from cmenet._effects.columns import EffectColumns
from cmenet._model.bit_regression import BitRegression
from cmenet._model.response import Response
from cmenet._panel.bits import pack, unpack
from cmenet._panel.coding import meaning
from cmenet._runtime.types import Array
from cmenet._study.follow_up import FollowUp
from cmenet._tables.details import least_shown

KEYS = ["effect", "parent_level", "condition_level"]
FIGURES = ["n", "mean", "std_error", "adjusted", "adjusted_error"]
CELL_COLUMNS = [*KEYS, "parent_label", "condition_label", *FIGURES]
CURVE_COLUMNS = [*KEYS, "time", "survival"]
LINE_COLUMNS = ["effect", "condition_level", "condition_label", "n", "at_centre", "slope"]
CURVE_STEPS = 40  # even ones, for the times of the events are the samples' own


class Cell(NamedTuple):
    keys: tuple[str, str, str]
    labels: tuple[str, str]
    rows: Array


def cells_of(
    names: Iterable[str], columns: EffectColumns, markers: pd.DataFrame, rows: Array
) -> Iterator[tuple[int, list[Cell]]]:
    """Each CME's place, and those of its cells that are not too small.

    Two conditions count as one, with the level of the first.
    """
    rules, numbering = list(markers.itertuples()), columns.numbering
    parts = *numbering.decode(columns.effects), *numbering.second(columns.effects)
    for place, (name, j, k, level, second, its_level) in enumerate(zip(names, *parts, strict=True)):
        if not level or columns.is_dense[place]:
            continue
        (parent, holds), cells = columns.sides(place), []
        for side, plus in np.ndindex(2, 2):
            inside = side == (level > 0)
            members = np.flatnonzero(rows & (parent == plus) & (holds == inside))
            label, other = meaning(rules[k], bool(side)), rules[second]
            if second != k:
                label = f"{label} and {other.name} {meaning(other, its_level > 0)}"
                label = label if inside else f"and {other.name} are any other way"
            if len(members) >= least_shown(len(rows)):
                labels = meaning(rules[j], bool(plus)), label
                cells.append(Cell((name, "-+"[plus], "-+"[side]), labels, members))
        yield place, cells


def line_table(
    names: Iterable[str], columns: EffectColumns, markers: pd.DataFrame, response: Response
) -> pd.DataFrame:
    """For each slope, the trait's plain line in the standardised covariate, on the scale of the link."""
    rules, rows, lines = list(markers.itertuples()), response.counted(None), []
    for place, name in enumerate(names):
        if not columns.is_dense[place]:
            continue
        condition = columns.numbering.decode(columns.effects[place : place + 1])[1]
        values, plus = columns.covariate(place), unpack(columns.bits[condition[0]], len(rows))
        fixed = np.array([np.ones(len(rows)), values, values * np.where(plus, 1, -1)])
        regression = BitRegression(
            Columns(columns.bits, pack(rows), len(rows)), replace(response, fixed=fixed)
        )
        level, slope, change, shift = regression.fit(columns.numbering.mains(condition)).coef
        level *= not response.family.timed
        for sign in (-1, 1):
            if (count := int((rows & (plus == (sign > 0))).sum())) >= least_shown(len(rows)):
                label = meaning(rules[condition[0]], sign > 0)
                lines.append(
                    (
                        name,
                        "-+"[sign > 0],
                        label,
                        count,
                        level + sign * shift,
                        slope + sign * change,
                    )
                )
    return pd.DataFrame(lines, columns=LINE_COLUMNS)


def _ratio(values: Array, per: Array, weights: Array) -> tuple[float, float]:
    """With its standard error."""
    count, total = len(values), float(weights @ per)
    if total == 0:
        return np.nan, np.nan
    ratio = float(weights @ values) / total
    scatter = float(np.linalg.norm(weights * (values - ratio * per)))
    return ratio, scatter / total * (count / (count - 1)) ** 0.5 if count > 1 else np.nan


def _kaplan_meier(follow_up: FollowUp, event: Array, weights: Array, grid: Array) -> Array:
    """Π (1 − events / at risk) up to each time of the grid, with weights and late entry."""

    def from_then_on(times: Array) -> Array:
        order = np.argsort(times)
        return np.append(weights[order][::-1].cumsum()[::-1], 0)[times[order].searchsorted(steps)]

    steps, place = np.unique(follow_up.time, return_inverse=True)
    at_risk = from_then_on(follow_up.time)
    if follow_up.entry is not None:
        at_risk -= from_then_on(follow_up.entry)
    survival = np.cumprod(np.clip(1 - np.bincount(place, weights * event) / at_risk, 0, 1))
    return np.append(1.0, survival)[steps.searchsorted(grid, "right")]


def _weights(response: Response) -> Array:
    return np.ones(len(response.y)) if response.sample_weights is None else response.sample_weights


class CellMeans:
    """A cell's mean, or its rate of events: plain, and adjusted for a linear predictor.

    The adjusted one is the overall mean, moved on the scale of the link by as much as the cell's
    own lies from the one predicted for it. That is indirect standardisation.
    """

    def __init__(self, response: Response, follow_up: FollowUp | None, eta: Array) -> None:
        self._y, self._family, self._weights = response.y, response.family, _weights(response)
        self._per = np.ones(len(eta)) if follow_up is None else follow_up.duration
        residual, curvature = np.empty((2, len(eta)))
        response.terms(eta, pack(response.counted(None)), residual, curvature)
        self._residual = response.unweighted(residual)
        self._overall = _ratio(self._y - self._residual, self._per, self._weights)[0]

    def __call__(self, cell: Cell) -> tuple[object, ...]:
        """The cell's row, in the order of CELL_COLUMNS."""
        rows, family = cell.rows, self._family
        (mean, error), (excess, excess_error) = (
            _ratio(values[rows], self._per[rows], self._weights[rows])
            for values in (self._y, self._residual)
        )
        means = np.array([self._overall, mean, mean - excess])
        # A mean at the edge of its range, as in a cell of no case, has no link and stays there.
        adjusted, adjusted_error = mean, error
        if not np.isnan(mean) and (family.variance(means) > 0).all():
            overall, own, predicted = map(family.link, means.tolist())
            moved = family.mean(np.array([overall + own - predicted]))
            stretch = family.variance(moved)[0] / family.variance(means)[1]
            adjusted, adjusted_error = float(moved[0]), excess_error * float(stretch)
        return *cell.keys, *cell.labels, len(rows), mean, error, adjusted, adjusted_error


def curve_points(cell: Cell, response: Response, follow_up: FollowUp) -> list[tuple[object, ...]]:
    """Its survival curve at even times, as far as enough samples are still followed."""
    if len(cell.rows) == 0:
        return []
    grid = np.linspace(0, float(f"{follow_up.time.max():.1e}"), CURVE_STEPS + 1)
    own = follow_up.take(cell.rows)
    times = grid[grid <= np.sort(own.time)[-max(least_shown(len(response.y)), 1)]]
    survival = _kaplan_meier(own, response.y[cell.rows], _weights(response)[cell.rows], times)
    return [(*cell.keys, *point) for point in zip(times, survival, strict=True)]
