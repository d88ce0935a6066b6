"""Algorithm 2 of the paper: a tuned MC+ fit, then (γ, τ), then the (λs, λc) grid.

Every fit, in every fold, passes the KKT check over all effects.
"""

import math
from collections.abc import Callable, Sequence

from cmenet._penalised.penalty import LASSO, Penalty
from cmenet._penalised.solver.exhaustive import ExhaustiveSolver, for_many_fits
from cmenet._penalised.solver.path import ROUGH_TOL, walk
from cmenet._penalised.solver.solver import Solution, Solver
from cmenet._penalised.tuning.search import CrossValidation, Fold
from cmenet._penalised.tuning.settings import GAMMAS, GRID_SHARES, MCP_SHARES, TAUS
from cmenet._penalised.tuning.trials import Trial, least_error
from cmenet._runtime.types import Array

Rows = list[list[Solution]]


def _stage(
    folds: CrossValidation, solvers: list[Solver], name: str, fit: Callable[[Solver, float], Rows]
) -> list[tuple[int, int, Trial]]:
    """Runs rows of fits on every fold. A setting counts if every fold reached it."""

    def run(fold: Fold) -> list[list[tuple[Solution, Array | None]]]:
        rows = fit(solvers[fold.number], fold.solver.lambda_max(1.0) or 1.0)
        return [[fold.scored(solution) for solution in row] for row in rows]

    # Exhaustive solvers spend their time outside Python's lock, however small the problem.
    compiled = isinstance(solvers[0], ExhaustiveSolver)
    by_fold = folds.problem.resources.workers.map(run, folds.all) if compiled else folds.each(run)
    return [
        (row, place, folds.trial(results, name, row))
        for row, of_folds in enumerate(zip(*by_fold, strict=True))
        for place, results in enumerate(zip(*of_folds, strict=False))
    ]


def _best(stage: Sequence[tuple[int, int, Trial]]) -> tuple[int, int]:
    best = least_error([trial for _, _, trial in stage])
    return next((row, place) for row, place, trial in stage if trial is best)


def search_paper(folds: CrossValidation) -> list[Trial]:
    """The trials of all three stages. Those of the last have the stage "grid"."""

    def path(
        solver: Solver, shapes: Sequence[Penalty], most: float, beside: Sequence[Solution] = ()
    ) -> list[Solution]:
        penalties = [shape.scaled(solver.fit.curvature) for shape in shapes]
        return list(walk(solver, penalties, ROUGH_TOL, most, beside))

    def mcp(solver: Solver, top: float) -> Rows:
        rows = (
            [Penalty(0.5, 0.5, gamma, 0.0).at(top * share) for share in MCP_SHARES]
            for gamma in GAMMAS
        )
        return [path(solver, row, folds.max_effects) for row in rows]

    def shapes(solver: Solver, top: float) -> Rows:
        start = LASSO.at(top * MCP_SHARES[best_share])
        rows = ([start._replace(gamma=g, tau=t) for t in TAUS if t + 1 / g < 0.5] for g in GAMMAS)
        return [path(solver, row, math.inf) for row in rows]

    def grid(solver: Solver, top: float) -> Rows:
        rows: Rows = [[]]
        for cousin in top * GRID_SHARES:
            row = [Penalty(sibling, cousin, gamma, tau) for sibling in top * GRID_SHARES]
            rows.append(path(solver, row, folds.max_effects, rows[-1]))
        return rows[1:]

    solvers = [for_many_fits(fold.solver) for fold in folds.all]
    with folds.problem.resources.progress.stage("Algorithm 2", 3) as advance:
        first = _stage(folds, solvers, "mcp", mcp)
        best_share = _best(first)[1]
        advance(1)
        second = _stage(folds, solvers, "shape", shapes)
        gamma, tau = (values[at] for values, at in zip((GAMMAS, TAUS), _best(second), strict=True))
        advance(1)
        third = _stage(folds, solvers, "grid", grid)
    return [trial for _, _, trial in first + second + third]
