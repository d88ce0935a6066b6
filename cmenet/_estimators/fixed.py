"""The estimators with a given penalty."""

from dataclasses import dataclass, replace
from typing import Any, Self

from cmenet._estimators.base import Estimator
from cmenet._estimators.responses import Regressor
from cmenet._model.penalty import Penalty
from cmenet._runtime.errors import check_choice
from cmenet._solver.cyclic import run_cyclic
from cmenet._solver.path import approach, noise_level
from cmenet._solver.problem import Problem
from cmenet._tuning.outcome import Outcome


@dataclass(eq=False, repr=False, kw_only=True)
class FixedPenalty(Estimator):
    lambda_sibling: float | None = None
    lambda_cousin: float | None = None
    gamma: float = 8.0
    tau: float = 0.01
    main_penalty: float = 1.0
    solver: str = "auto"

    def _penalty(self, problem: Problem, default: float) -> Penalty:
        sibling, cousin = (
            default if lam is None else lam for lam in (self.lambda_sibling, self.lambda_cousin)
        )
        return Penalty(sibling, cousin, self.gamma, self.tau, self.main_penalty).checked()

    def _solve(self, problem: Problem, groups: Any) -> Outcome:
        check_choice("solver", self.solver, ["auto", "cyclic"])
        self._penalty(problem, 1.0)  # refuses a bad penalty before any long work
        solver = problem.solver()
        penalty = self._penalty(problem, noise_level(solver) / 2 or 1.0)
        if self.solver == "auto":
            approach(solver, penalty)
            return Outcome(solver, solver.certify(penalty, problem.tol))
        cycles = run_cyclic(solver, penalty, problem.tol)
        solver.max_sweeps -= cycles
        solution = solver.certify(penalty, problem.tol)
        return Outcome(solver, replace(solution, n_sweeps=solution.n_sweeps + cycles))


@dataclass(eq=False, repr=False, kw_only=True)
class CMENet(Regressor, FixedPenalty):
    """Selects main effects and conditional main effects under a given penalty.

    The fit is a stationary point of the loss plus the exponential-MC+ penalty, checked over all
    effects. Use `CMENetCV` to have the penalty chosen.

    Parameters
    ----------
    lambda_sibling, lambda_cousin : float, optional
        The penalties of the groups that share a parent and a condition. An effect enters when its
        score passes their sum. Each defaults to half the best score that noise would reach.
    gamma, tau : float
        Smaller `gamma` shrinks large effects less; larger `tau` favours the siblings and cousins
        of selected effects. `tau + 1/gamma` must be below 1/2. `tau=0, gamma=inf` is the lasso.
    main_penalty : float
        The weight of main effects in the penalty, at most 1.
    solver : {"auto", "cyclic"}
        "cyclic" is the paper's Algorithm 1, which is far slower.

    The other parameters and the fitted attributes are those of `CMENetCV`.
    """

    def fit(self, X: Any, y: Any) -> Self:
        """Fits the model. X is a Panel, or anything that `Panel.from_array` takes."""
        return self._fit(X, y)
