"""Paths of several shapes of penalty, followed in step on all rows and on each fold.

λs + λc runs down a fixed ladder of shares of the trait's spread, and each fold uses its own
spread, so not even the grid carries y from one fold to another.
"""

import math
from collections.abc import Sequence

import numpy as np

from cmenet._penalised.penalty import Penalty
from cmenet._penalised.solver.path import STEP, advance, noise_level
from cmenet._penalised.solver.solver import Solution
from cmenet._penalised.tuning.search import CrossValidation, Fold
from cmenet._penalised.tuning.settings import (
    DEEP_END,
    LOWEST_SHARE,
    PATIENCE,
    RUNAWAY,
    SHALLOW_END,
    TALL_END,
    TALL_ROWS,
)
from cmenet._penalised.tuning.trials import Trial, least_error
from cmenet._runtime.types import Array


def shapes(folds: CrossValidation, few_samples: bool) -> list[Penalty]:
    """The shapes of penalty to follow.

    With few samples the all-rounder leads. The more uneven the markers, the closer some CME comes
    to each main effect, and the more it favours main effects. Otherwise a steep shape leads: its
    residual is soon free of the effects found, so it needs fewer scans.
    """
    design = folds.whole.solver.design
    unevenness = float(np.quantile(design.bits.marker_means[design.scope.markers] ** 2, 0.9))
    all_rounder = Penalty(0.85, 0.15, 40.0, 0.06, round(0.92 - 0.26 * unevenness, 2))
    steep = Penalty(0.5, 0.5, 5.0, 0.01, 0.7)
    siblings = Penalty(0.7, 0.3, 12.0, 0.1, 0.8)
    cousins = [Penalty(0.2, 0.8, 8.0, 0.3, main_penalty) for main_penalty in (1.0, 0.6)]
    if few_samples:
        return [all_rounder, steep, cousins[0]]
    return [steep, all_rounder, siblings, *cousins]


def follow_paths(
    folds: CrossValidation, shapes: Sequence[Penalty], n_deep: int
) -> tuple[list[Trial], list[list[Solution]]]:
    """Every setting tried, and all the solutions of each fold.

    The first `n_deep` paths go on until the validation error has turned. The others end where noise
    begins to enter, which is all that the stepwise search needs. Only the deep paths, or else the
    first, refresh the pool. They run as long as any, so that no fit depends on when another path
    was stopped.
    """
    whole = folds.whole.solver
    tall = n_deep == 0 and whole.design.n >= TALL_ROWS
    shapes = shapes[:2] if tall else shapes
    least_weight = min(shape.main_penalty for shape in shapes)
    top = max(
        folds.each(lambda fold: fold.solver.lambda_max(least_weight) / (fold.solver.spread or 1))
    )
    level = math.floor(math.log(top, STEP)) if top > 0 else 0
    paths: list[list[list[Solution]]] = [[[] for _ in shapes] for _ in folds.all]
    trials: list[list[Trial]] = [[] for _ in shapes]
    live, scanning = list(range(len(shapes))), range(max(1, n_deep))

    def step(fold: Fold) -> list[tuple[Solution, Array | None]]:
        solver, of_fold = fold.solver, paths[fold.number]
        for shape in sorted({*live, *scanning}):
            path = of_fold[shape]
            if not (path and len(path[-1].effects) > RUNAWAY * folds.max_effects):
                penalty = (
                    shapes[shape]
                    .scaled(solver.fit.curvature)
                    .at((solver.spread or 1) * STEP**level)
                )
                path.append(advance(solver, penalty, path[-1] if path else None, shape in scanning))
        return [fold.scored(of_fold[shape][-1]) for shape in live]

    end = DEEP_END if n_deep else TALL_END if tall else SHALLOW_END
    expected = max(
        1.0, math.log(end * noise_level(whole) / (whole.spread or 1) or 1, STEP) - level + 2
    )
    with folds.problem.resources.progress.stage("Following the paths", expected) as advance_bar:
        while live:
            results = folds.each(step)
            for place, shape in enumerate(live):
                trials[shape].append(
                    folds.trial([of_fold[place] for of_fold in results], "path", shape)
                )
            level += 1
            live = [
                shape
                for shape in live
                if STEP**level > LOWEST_SHARE
                and top > 0
                and _goes_on(folds, trials[shape], end if shape < n_deep or tall else SHALLOW_END)
            ]
            if all(
                len(paths[0][shape][-1].effects) > RUNAWAY * folds.max_effects for shape in scanning
            ):
                break  # nothing refreshes the pool any more
            advance_bar(1)
    solutions = [[solution for path in of_fold for solution in path] for of_fold in paths]
    return [trial for path in trials for trial in path], solutions


def _goes_on(folds: CrossValidation, trials: list[Trial], end: float) -> bool:
    """Whether a path is above `end` times the noise level and, once deep, still validates near its best."""
    solver, last = folds.whole.solver, trials[-1]
    if last.size > folds.max_effects or last.separated:
        return False
    over_noise = last.solution.penalty.total / (noise_level(solver, last.solution) or math.inf)
    if over_noise <= end or over_noise > SHALLOW_END:
        return over_noise > end
    best = least_error(trials)
    return any(trial.error <= best.error + best.standard_error / 4 for trial in trials[-PATIENCE:])
