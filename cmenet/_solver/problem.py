"""One data set, from which solvers for any subset of its rows are made."""

import warnings
from dataclasses import dataclass

from sklearn.exceptions import ConvergenceWarning

from cmenet._design.design import Design
from cmenet._design.effects import Scope
from cmenet._design.resources import Resources
from cmenet._model.response import Response
from cmenet._runtime.types import Array
from cmenet._solver.solver import Solution, Solver


@dataclass(frozen=True)
class Problem:
    resources: Resources
    response: Response
    scope: Scope
    tol: float = 1e-6
    max_sweeps: int = 100_000

    @property
    def scan_work(self) -> float:
        """Rows times pairs."""
        return len(self.response.y) * (self.scope.n_cmes / 4 + self.scope.n_mains)

    def solver(self, rows: Array | None = None) -> Solver:
        """A solver that learns nothing from the rows that are not flagged."""
        design = Design(self.resources, self.scope, rows)
        return Solver(design, self.response, max_sweeps=self.max_sweeps)

    def warn_unless_converged(self, solution: Solution) -> None:
        if solution.violation > self.tol:
            warnings.warn(
                f"The fit did not converge in {solution.n_sweeps:,} sweeps: its KKT violation is "
                f"{solution.violation:.2g} of lambda_sibling + lambda_cousin, and tol is "
                f"{self.tol:g}. Raise max_iter or the penalty.",
                ConvergenceWarning,
                stacklevel=4,
            )
