"""Warm starts along falling penalties."""

import math
from collections.abc import Iterator, Sequence

from cmenet._penalised.penalty import Penalty
from cmenet._penalised.solver.solver import Solution, Solver
from cmenet._runtime.types import Array

STEP = 0.85  # from one λ to the next: few effects enter at once, and a path has some 20 points
ROUGH_TOL = 1e-3  # for points on the way: it decides which effects are in


def noise_level(solver: Solver, solution: Solution | None = None) -> float:
    """The score that the best of all effects reaches by chance, if the residual is pure noise."""
    scope, variance = solver.design.scope, solver.fit.dispersion(solver.expand(solution))
    n = solver.design.n / solver.fit.design_effect
    return math.sqrt(2 * math.log(max(scope.n_effects, 2)) * variance / n)


def pool_is_stale(solver: Solver, penalty: Penalty) -> bool:
    """Whether an effect outside the pool is likely to want in at the current point."""
    chance_correlation = min(0.99, 4 / math.sqrt(solver.design.n))
    return solver.outside_bound(penalty, chance_correlation) > 1


def advance(
    solver: Solver, penalty: Penalty, previous: Solution | None, may_scan: bool = True
) -> Solution:
    """The next point of a path, checked against the pool, which is refreshed if that may help."""
    solver.start_from(previous)
    # Under least squares the pool's whole gradient costs less than the strong rules would.
    screening = [] if previous is None or solver.fit.quadratic else [previous]
    solution = solver.solve(penalty, ROUGH_TOL, screening)
    if not may_scan:
        return solution
    if solver.defers_scans:
        n_new = solver.pool_main_effects()
    else:
        n_new = solver.scan(penalty)[0] if pool_is_stale(solver, penalty) else 0
    return solver.solve(penalty, ROUGH_TOL) if n_new else solution


def approach(solver: Solver, penalty: Penalty) -> Solution:
    """Follows a path from the empty model down to `penalty`, within the pool.

    A jump would let every effect compete at once, and land on a worse stationary point.
    """
    top, previous = solver.lambda_max(penalty.main_penalty), None
    n_steps = math.floor(math.log(penalty.total / top, STEP)) if top > penalty.total else 0
    for steps_left in range(n_steps, 0, -1):
        previous = advance(solver, penalty.at(penalty.total / STEP**steps_left), previous)
    return advance(solver, penalty, previous, may_scan=False)


def walk(
    solver: Solver,
    penalties: Sequence[Penalty],
    tol: float,
    max_effects: float,
    beside: Sequence[Solution] = (),
) -> Iterator[Solution]:
    """Certified fits from the empty model on, until one is too large or separates the classes.

    `beside` is the neighbouring row of a grid, for the strong rules.
    """
    solver.start_from(None)
    previous: list[Solution] = []
    for place, penalty in enumerate(penalties):
        neighbours = [*previous, *beside[place : place + 1]]
        # The rules speak of a change in λ alone.
        neighbours = [other for other in neighbours if other.penalty[2:] == penalty[2:]]
        previous = [solver.certify(penalty, tol, neighbours)]
        yield previous[0]
        if len(previous[0].effects) > max_effects or solver.separated(previous[0]):
            return


def walk_grid(
    solver: Solver, shape: Penalty, siblings: Array, cousins: Array, tol: float, max_effects: float
) -> Iterator[Solution]:
    """A path over falling λs for each of the falling λc, as in Algorithm 2."""
    row: list[Solution] = []
    for cousin in cousins.tolist():
        penalties = [Penalty(sibling, cousin, *shape[2:]) for sibling in siblings.tolist()]
        row = list(walk(solver, penalties, tol, max_effects, row))
        yield from row
