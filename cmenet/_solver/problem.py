"""One data set, from which solvers for any subset of its rows are made."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cmenet._design.design import Design
from cmenet._design.proxies import substitutes
from cmenet._design.resources import Resources
from cmenet._design.scope import NO_LIMITS, Limits, Scope
from cmenet._model.penalty import LASSO
from cmenet._model.response import Response
from cmenet._runtime.cautions import caution
from cmenet._runtime.types import Array
from cmenet._solver.path import approach, noise_level
from cmenet._solver.pool import Pool
from cmenet._solver.solver import Solution, Solver, make_datafit

PILOT_LEVEL = 0.6  # of the score that noise reaches: deep enough to miss little


@dataclass(frozen=True)
class Problem:
    resources: Resources
    response: Response
    scope: Scope
    tol: float = 1e-6
    max_sweeps: int = 100_000
    penalised: Array | None = None  # covariates under an L1 penalty, as rows
    covariate_penalty: float = 0.0
    adaptive: bool = False
    limits: Limits = NO_LIMITS
    slopes: Array | None = None  # the standardised covariates that have them, as rows
    # A further offset for every row, that is learnt from the flagged ones (None for all).
    background: Callable[[Array | None], Array] | None = None
    hints: Array | None = None  # effects that are likely to matter, as learnt from all the rows

    @cached_property
    def searched(self) -> Scope:
        """A scope of the size that each solver gets."""
        return self.scope.at_most(self.limits)

    @property
    def scan_work(self) -> float:
        """Rows times pairs."""
        return self.searched.scan_work(len(self.response.y))

    def design(self, rows: Array | None = None) -> Design:
        scope, rows = self.scope, self.response.counted(rows)
        weights = self.response.on(rows).sample_weights
        if self.searched.n_effects < scope.n_effects:
            design = Design(self.resources, scope, rows, sample_weights=weights)
            scope = scope.narrowed(design.rank_markers(self.null_residual(design)), self.limits)
        return Design(self.resources, scope, rows, self.penalised, weights, self.slopes)

    def null_residual(self, design: Design) -> Array:
        response = self.response.on(design.rows)
        if response.family.quadratic:
            return response.least_squares(design.rows)[1]
        return make_datafit(Pool(design, {}), response).residual(np.zeros(0))

    def solver(self, rows: Array | None = None, defers_scans: bool = False) -> Solver:
        """A solver that learns nothing from the rows that are not flagged."""
        design = self.design(rows)
        response = self.response.on(design.rows)
        if self.background is not None:
            response = replace(response, offset=response.offset + self.background(rows))
        weights = dict.fromkeys(design.numbering.covariates().tolist(), self.covariate_penalty)
        solver = Solver(design, response, weights, self.max_sweeps, defers_scans)
        if self.adaptive and solver.spread > 0:
            weights = _adaptive_weights(solver) | weights
            solver = Solver(design, response, weights, self.max_sweeps, defers_scans)
        if defers_scans and rows is None and self.hints is not None:
            solver.admit(substitutes(design, self.hints))
        return solver

    def warn_unless_converged(self, solver: Solver, solution: Solution) -> None:
        if solver.separated(solution):
            message = (
                "Separation: some effects predict part of the samples perfectly, so their "
                "coefficients have no finite estimate. The path was stopped there. A larger "
                "penalty, gamma or min_count avoids it."
            )
        elif solution.violation > self.tol:
            message = (
                f"The fit did not converge in {solution.n_sweeps:,} sweeps: its KKT violation is "
                f"{solution.violation:.2g} of lambda_sibling + lambda_cousin, and tol is "
                f"{self.tol:g}. Raise max_iter or the penalty."
            )
        else:
            return
        from sklearn.exceptions import ConvergenceWarning  # slow to load

        caution(message, ConvergenceWarning)


def _adaptive_weights(solver: Solver) -> dict[int, float]:
    """1/(|b| + 1/n) from a lasso pilot, over its largest value n, so that no weight passes 1.

    b is in units of the trait's spread. Effects outside the pilot keep the weight 1.
    """
    pilot = approach(solver, LASSO._replace(main_penalty=0.8).at(PILOT_LEVEL * noise_level(solver)))
    sizes = (
        abs(solver.expand(pilot)[solver.slots(pilot.effects)])
        * solver.fit.curvature
        / solver.spread
    )
    return dict(
        zip(pilot.effects.tolist(), (1 / (solver.design.n * sizes + 1)).tolist(), strict=True)
    )
