"""What stands for the residual in a scan of pairs: a few levels on every row, or on the few rows
that tell the most.

If the stand-in has a correlation ρ with the residual, a pair whose z is t on all rows has a z of
about ρt in the scan, give or take √(1 - ρ²). That gives the cut that keeps a stated share.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from cmenet._findings.null.mixed import MixedModel
from cmenet._findings.settings import Settings, current_settings
from cmenet._findings.statistics import log_p_value
from cmenet._runtime.types import Array
from cmenet._scan.levels import LLOYD_STEPS, Levels, round_to_levels

SHARES = np.geomspace(0.02, 0.6, 24)  # of the rows, that are tried
SAMPLED_ROWS = 8192  # show the shape of a residual


class Screen(NamedTuple):
    levels: Levels
    cut: float
    share: float  # of the rows


def _tails(rising: Array, count: int) -> tuple[Array, Array]:
    """The places of so many values, from both ends, that vary the most; and those values."""
    low = np.arange(count + 1)
    totals, squares = (np.append(0, np.cumsum(rising**power)) for power in (1, 2))
    total, square = (of[low] + of[-1] - of[len(rising) - count + low] for of in (totals, squares))
    n_low = int((square - total**2 / count).argmax())
    places = np.r_[:n_low, len(rising) - count + n_low : len(rising)]
    return places, rising[places]


def _sample(rising: Array, count: int) -> tuple[Array, Array]:
    """Evenly, with chances in proportion to their size; and each value over its chance. For a
    disease that is every case, and controls who are like them."""
    size = np.abs(rising)
    sure = size.sum() / count
    for _ in range(LLOYD_STEPS):
        sure = size[size < sure].sum() / max(count - (size >= sure).sum(), 1) or sure
    chance = np.minimum(size / sure, 1)
    places = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0))
    return places, rising[places] / chance[places]


def plan_screen(model: MixedModel, threshold: float, n_tests: float, work: float) -> Screen | None:
    """The quickest screen for a |z| of `threshold`, if any saves much time. `work` is the sum, over
    the pairs, of the share of the rows that each costs."""
    rows, fixed = np.flatnonzero(model.columns.rows), model.response.fixed
    if model.is_exact or work * len(rows) < model.settings.least_screened:
        return None
    return _quickest(model.residual, rows, fixed, threshold, n_tests, work, model.settings)


def likely_share(residual: Array, n_tests: float, work: float) -> float:
    """Of the rows, that a scan will take. It is for the estimate of time, and so is rough."""
    settings, sample = current_settings(), residual[:: 1 + len(residual) // SAMPLED_ROWS]
    if work * len(residual) < settings.least_screened or not sample.any():
        return 1.0
    rows, threshold = np.arange(len(sample)), -float(ndtri(0.01 / n_tests))
    screen = _quickest(sample, rows, np.zeros((1, len(rows))), threshold, n_tests, work, settings)
    return screen.share if screen else 1.0


def _quickest(
    residual: Array,
    rows: Array,
    fixed: Array,
    threshold: float,
    n_tests: float,
    work: float,
    settings: Settings,
) -> Screen | None:
    """The screen with the least cost: its share of the work, and the finishing of what chance lets through.
    Its cut is ρ(t + lead) − z_keeps √(1 − ρ²), for the threshold t."""
    rows = rows[np.argsort(residual[rows], kind="stable")]

    def screen(choose: Callable[[Array, int], tuple[Array, Array]], share: float) -> Screen:
        places, values = choose(residual[rows], max(round(share * len(rows)), 2))
        levels = round_to_levels(values, rows[places], len(residual), settings.screen_levels)
        r = float(_standardised(levels) @ residual / np.linalg.norm(residual))
        r *= math.sqrt(1 - settings.screen_drift**2)
        cut = r * (threshold + settings.screen_lead) - ndtri(settings.screen_keeps) * math.sqrt(
            1 - r**2
        )
        return Screen(levels, float(cut), len(places) / len(rows))

    def cost(screen: Screen) -> float:
        survivors = n_tests * math.exp(log_p_value(max(screen.cut, 0)))
        if survivors > settings.most_survivors / 8:  # chance comes in clusters
            return math.inf
        return screen.share * work + settings.finishing_cost * survivors

    best = min((screen(_tails, share) for share in SHARES), key=cost)
    # Unlike the residual, its tails may go with a covariate, and so with pairs that stand for that.
    if np.abs(fixed @ _standardised(best.levels)).max() > settings.lopsided_tails:
        best = min((screen(_sample, share) for share in SHARES), key=cost)
    return best if cost(best) < settings.screen_saving * work else None


def _standardised(levels: Levels) -> Array:
    """On every row, with a sum of 0 and a length of 1."""
    used = levels.of_rows >= 0
    values = levels.values[levels.of_rows]
    values = (values - values[used].mean()) * used
    return values / (np.linalg.norm(values) or 1)
