"""The trait in the four cells of a CME: its mean, or its rate and Kaplan–Meier curve."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from cmenet._design.effects import Numbering
from cmenet._model.response import Response
from cmenet._panel.bits import unpack
from cmenet._panel.coding import meaning
from cmenet._results.details import least_shown
from cmenet._runtime.types import Array
from cmenet._study.follow_up import FollowUp

KEYS = ["effect", "parent_level", "condition_level"]
CELL_COLUMNS = [*KEYS, "parent_label", "condition_label", "n", "mean", "std_error"]
CURVE_COLUMNS = [*KEYS, "time", "survival"]
CURVE_STEPS = 40  # even ones, for the times of the events are the samples' own


class Cell(NamedTuple):
    keys: tuple[str, str, str]
    labels: tuple[str, str]
    rows: Array


def cells_of(
    names: Iterable[str], local: Array, markers: pd.DataFrame, bits: Array, rows: Array
) -> Iterator[Cell]:
    """Those that are not too small. `local` numbers the effects among `markers`."""
    rules = list(markers.itertuples())
    for name, j, k, sign in zip(names, *Numbering(len(markers)).decode(local), strict=True):
        if not sign:
            continue
        parent, condition = unpack(bits[[j, k]], len(rows))
        for inside, plus in np.ndindex(2, 2):
            members = np.flatnonzero(rows & (parent == plus) & (condition == inside))
            if len(members) >= least_shown(len(rows)):
                labels = meaning(rules[j], bool(plus)), meaning(rules[k], bool(inside))
                yield Cell((name, "-+"[plus], "-+"[inside]), labels, members)


def _ratio(values: Array, per: Array, weights: Array) -> tuple[float, float]:
    """With its standard error."""
    count, total = len(values), float(weights @ per)
    if total == 0:
        return np.nan, np.nan
    ratio = float(weights @ values) / total
    scatter = float(np.linalg.norm(weights * (values - ratio * per)))
    return ratio, scatter / total * (count / (count - 1)) ** 0.5 if count > 1 else np.nan


def _kaplan_meier(follow_up: FollowUp, event: Array, weights: Array, grid: Array) -> Array:
    def from_then_on(times: Array) -> Array:
        order = np.argsort(times)
        return np.append(weights[order][::-1].cumsum()[::-1], 0)[times[order].searchsorted(steps)]

    steps, place = np.unique(follow_up.time, return_inverse=True)
    at_risk = from_then_on(follow_up.time)
    if follow_up.entry is not None:
        at_risk -= from_then_on(follow_up.entry)
    survival = np.cumprod(np.clip(1 - np.bincount(place, weights * event) / at_risk, 0, 1))
    return np.append(1.0, survival)[steps.searchsorted(grid, "right")]


def cell_tables(
    cells: Iterable[Cell], response: Response, follow_up: FollowUp | None
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The means, which for events are rates; and then the curves, if there are events."""
    y, means, curves = response.y, [], list[tuple[object, ...]]()
    weights = np.ones(len(y)) if response.sample_weights is None else response.sample_weights
    per = np.ones(len(y)) if follow_up is None else follow_up.duration
    grid = np.zeros(0)
    if follow_up is not None:
        grid = np.linspace(0, float(f"{follow_up.time.max():.1e}"), CURVE_STEPS + 1)
    for keys, labels, rows in cells:
        means.append((*keys, *labels, len(rows), *_ratio(y[rows], per[rows], weights[rows])))
        if follow_up is not None and len(rows):
            own = follow_up.take(rows)
            times = grid[grid <= np.sort(own.time)[-max(least_shown(len(y)), 1)]]
            survival = _kaplan_meier(own, y[rows], weights[rows], times)
            curves += [(*keys, *point) for point in zip(times, survival, strict=True)]
    table = pd.DataFrame(means, columns=CELL_COLUMNS)
    return table, None if follow_up is None else pd.DataFrame(curves, columns=CURVE_COLUMNS)
