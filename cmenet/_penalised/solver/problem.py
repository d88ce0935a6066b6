"""One data set, from which solvers for any subset of its rows are made."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from cmenet._effects.proxies import substitutes
from cmenet._effects.scope import NO_LIMITS, Limits, Scope
from cmenet._model.response import Response
from cmenet._penalised.design.design import Design
from cmenet._penalised.penalty import LASSO
from cmenet._penalised.solver.path import approach, noise_level
from cmenet._penalised.solver.solver import Solution, Solver
from cmenet._planning.resources import Resources
from cmenet._planning.space import best_scope
from cmenet._planning.task import Task
from cmenet._runtime.cautions import caution
from cmenet._runtime.types import Array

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

    @classmethod
    def of(cls, task: Task, resources: Resources) -> "Problem":
        options, scope = task.options, task.scope
        return cls(
            resources,
            task.response,
            scope,
            options.tol,
            options.max_iter,
            task.data.columns[1:] if scope.n_covariates else None,
            options.covariate_penalty,
            bool(options.adaptive),
            task.limits,
            task.slopes if scope.n_slopes else None,
        )

    @cached_property
    def searched(self) -> Scope:
        """A scope of the size that each solver gets."""
        return self.scope.at_most(self.limits)

    @property
    def scan_work(self) -> float:
        """Rows times pairs."""
        return self.searched.scan_work(len(self.response.y))

    def design(self, rows: Array | None = None) -> Design:
        """On the flagged rows. Under limits, those rows alone choose the markers."""
        rows = self.response.counted(rows)
        scope = best_scope(self.resources, self.scope, self.limits, self.response, rows)
        weights = self.response.on(rows).sample_weights
        return Design(self.resources, scope, rows, self.penalised, weights, self.slopes)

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
            solver.admit(substitutes(design.bits, self.hints))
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
