"""What stands for the residual in a screened scan of pairs: a few levels, on the rows that tell the most.

If a stand-in has a correlation ρ with the residual, a pair whose z is t on all rows has a z of about ρt
on the stand-in, give or take √(1 - ρ²). That gives the cut that loses a stated share. A screen has
stages, each with more rows than the last, and their losses add up to the share that it may lose.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from cmenet._findings.null.mixed import MixedModel
from cmenet._findings.settings import Settings, current_settings
from cmenet._runtime.types import Array
from cmenet._scan.levels import LLOYD_STEPS, Levels, round_to_levels

SHARES = np.geomspace(0.005, 0.6, 36)  # of the rows, that are tried
STAGE_STEP, MOST_STAGES = 3, 6  # in those shares: each stage has half as many rows again
SAMPLED_ROWS = 8192  # show the shape of a residual
GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples are the most evenly spread
# From a rising residual and a count: the places of about so many rows, and their values.
Choice = Callable[[Array, int], tuple[Array, Array]]


class ScanSize(NamedTuple):
    threshold: float  # the |z| that a finding needs
    n_tests: float
    n_sites: int
    n_rows: int
    work: float  # the sum, over the pairs, of the share of the rows that each costs


class Screen(NamedTuple):
    levels: Levels  # with a row of values for each stage
    cuts: Array
    shares: Array  # of the rows, in each stage and those before it
    cost: float  # as a share of the time of a scan of every row


def _tails(rising: Array, count: int) -> tuple[Array, Array]:
    """So many values, from both ends, that vary the most."""
    ends = rising[:count], rising[: -count - 1 : -1]
    total, square = (
        np.append(0, np.cumsum(ends[0] ** power)) + np.append(0, np.cumsum(ends[1] ** power))[::-1]
        for power in (1, 2)
    )
    n_low = int((square - total**2 / count).argmax())
    places = np.r_[:n_low, len(rising) - count + n_low : len(rising)]
    return places, rising[places]


def _sample(rising: Array, count: int) -> tuple[Array, Array]:
    """Evenly, with chances in proportion to their size; and each value over its chance. For a
    disease that is cases, and controls who are like them. A larger sample holds a smaller."""
    size = np.abs(rising)
    sure = size.sum() / count
    for _ in range(LLOYD_STEPS):
        sure = size @ (size < sure) / max(count - (size >= sure).sum(), 1) or sure
    places = np.flatnonzero(np.arange(1, len(size) + 1) * GOLDEN % 1 * sure < size)
    return places, rising[places] / np.minimum(size[places] / sure, 1)


def _correlation(values: Array, residual: Array, length: float) -> float:
    """Of a stand-in with the residual, which has this length. Both are given on the stand-in's rows."""
    centred = values - values.mean() if len(values) else values
    return float(centred @ residual / (np.linalg.norm(centred) * length or 1))


def _cuts(r: Array, size: ScanSize, settings: Settings) -> Array:
    """ρ(t + lead) + z_loss √(1 − ρ²) for each stage, where t is the threshold."""
    r, later = r * math.sqrt(1 - settings.screen_drift**2), len(r) - 1
    parts = np.append(
        settings.first_stage_loss, [(1 - settings.first_stage_loss) / max(later, 1)] * later
    )
    losses = (1 - settings.screen_keeps) * parts / parts.sum()
    return np.maximum(
        r * (size.threshold + settings.screen_lead) + ndtri(losses) * np.sqrt(1 - r**2), 0
    )


def _cost(shares: Array, cuts: Array, n_levels: int, size: ScanSize, settings: Settings) -> float:
    """The first stage of every pair, the later stages of those that chance lets through, and the
    finishing of what is left; over the cost of every pair on every row."""
    passing = size.n_tests * 2 * ndtr(-cuts)
    if passing[-1] > settings.most_survivors / 8:  # chance comes in clusters
        return math.inf
    first = shares[0] + n_levels * settings.level_cost / size.n_rows
    later = passing[:-1] @ (
        settings.stage_cost / size.n_rows + settings.packed_cost * np.diff(shares)
    )
    preparing = settings.preparing_cost * size.n_sites * shares[-1]
    return first + (later + preparing + settings.finishing_cost * passing[-1]) / size.work


def _in_levels(stages: list[tuple[Array, Array]], count: int, n_rows: int) -> Levels:
    """The first stage's rows in so many levels, and those that each later one adds in two."""
    of_rows, ends = np.full(n_rows, -1, np.int8), list[int]()
    for rows, values in stages:
        if (is_new := of_rows[rows] < 0).any():
            own = round_to_levels(
                values[is_new], rows[is_new], n_rows, 2 if ends else count
            ).of_rows
            of_rows[own >= 0] = of_rows.max() + 1 + np.unique(own[own >= 0], return_inverse=True)[1]
        ends.append(of_rows.max() + 1)
    table = np.full((len(stages), ends[-1]), np.nan)
    for (rows, values), end, means in zip(stages, ends, table, strict=True):
        sums, sizes = (np.bincount(of_rows[rows], each, end) for each in (values, None))
        means[:end] = sums / np.maximum(sizes, 1) / (np.abs(values).max() or 1)
    return Levels(of_rows, table)


def _stand_in(levels: Levels, stage: int) -> tuple[Array, Array]:
    """A stage's rows, and their values."""
    values = np.append(levels.values[stage], np.nan)[levels.of_rows]
    return (rows := np.flatnonzero(np.isfinite(values))), values[rows]


def _quickest(
    residual: Array, rows: Array, choose: Choice, size: ScanSize, settings: Settings
) -> Screen:
    """`rows` are those in use, by rising residual. The stages are chosen before the values are rounded,
    and the cuts after."""
    rising, length = residual[rows], float(np.linalg.norm(residual))

    def take(share: float) -> tuple[Array, Array]:
        return choose(rising, min(max(round(share * len(rows)), 2), len(rows)))

    def judged(stages: slice) -> float:
        return _cost(SHARES[stages], _cuts(r[stages], size, settings), 0, size, settings)

    r = np.array([_correlation(values, rising[at], length) for at, values in map(take, SHARES)])
    plans = (
        slice(first, first + STAGE_STEP * count, STAGE_STEP)
        for first in np.flatnonzero(r > 0).tolist() or [len(SHARES) - 1]
        for count in range(1, MOST_STAGES + 1)
    )
    stages = [(rows[at], values) for at, values in map(take, SHARES[min(plans, key=judged)])]

    def screen(count: int) -> Screen:
        levels = _in_levels(stages, count, len(residual))
        stand_ins = [_stand_in(levels, stage) for stage in range(len(stages))]
        shares = np.array([len(own) for own, _ in stand_ins]) / len(rows)
        r = np.array([_correlation(values, residual[own], length) for own, values in stand_ins])
        cuts = _cuts(r, size, settings)
        return Screen(levels, cuts, shares, _cost(shares, cuts, count, size, settings))

    return min(map(screen, (2, settings.screen_levels)), key=lambda each: each.cost)


def _is_lopsided(screen: Screen, fixed: Array, settings: Settings) -> bool:
    """Unlike the residual, its tails may go with a covariate, and so with pairs that stand for that."""
    for rows, values in (_stand_in(screen.levels, stage) for stage in (0, -1)):
        centred = np.zeros(fixed.shape[1])
        centred[rows] = values - values.mean()
        if np.abs(fixed @ centred).max() > settings.lopsided_tails * np.linalg.norm(centred):
            return True
    return False


def plan_screen(model: MixedModel, size: ScanSize) -> Screen | None:
    """The quickest screen, if any saves much time."""
    rows, residual, settings = np.flatnonzero(model.columns.rows), model.residual, model.settings
    if model.is_exact or size.work * size.n_rows < settings.least_screened:
        return None
    rows = rows[np.argsort(residual[rows], kind="stable")]
    best = _quickest(residual, rows, _tails, size, settings)
    if _is_lopsided(best, model.response.fixed, settings):
        best = _quickest(residual, rows, _sample, size, settings)
    return best if best.cost < settings.screen_saving else None


def likely_share(residual: Array, n_tests: float, n_sites: int, work: float) -> float:
    """A scan's time, over that of one of every row. It is for the estimate of time, and so is rough."""
    settings, sample = current_settings(), residual[:: 1 + len(residual) // SAMPLED_ROWS]
    if work * len(residual) < settings.least_screened or not sample.any():
        return 1.0
    size = ScanSize(-float(ndtri(0.01 / n_tests)), n_tests, n_sites, len(residual), work)
    cost = _quickest(sample, np.argsort(sample), _tails, size, settings).cost
    return cost if cost < settings.screen_saving else 1.0
