"""The estimators with a given penalty."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from cmenet._estimators.base import Estimator
from cmenet._estimators.responses import Classifier, Regressor
from cmenet._model.penalty import Penalty
from cmenet._runtime.errors import check_choice
from cmenet._solver.cyclic import run_cyclic
from cmenet._solver.path import approach, noise_level
from cmenet._solver.problem import Problem
from cmenet._tuning.outcome import Outcome


def checked_shape(
    problem: Problem, lambdas: Sequence[float], gamma: Any, tau: Any, main_penalty: float
) -> Penalty:
    """Fills in γ and τ, whose defaults follow the curvature of the loss, and refuses bad values."""
    curvature = problem.response.plain_curvature
    default = Penalty(1.0, 1.0, 8.0, 0.01).scaled(curvature)
    gamma, tau = default.gamma if gamma is None else gamma, default.tau if tau is None else tau
    return Penalty(lambdas[0], lambdas[1], gamma, tau, main_penalty).checked(curvature)


@dataclass(eq=False, repr=False, kw_only=True)
class FixedPenalty(Estimator):
    lambda_sibling: float | None = None
    lambda_cousin: float | None = None
    gamma: float | None = None
    tau: float | None = None
    main_penalty: float = 1.0
    solver: str = "auto"

    def _solve(self, problem: Problem, groups: Any) -> Outcome:
        check_choice("solver", self.solver, ["auto", "cyclic"])
        given = self.lambda_sibling, self.lambda_cousin
        shape = checked_shape(
            problem,
            [1.0 if lam is None else lam for lam in given],
            self.gamma,
            self.tau,
            self.main_penalty,
        )
        solver = problem.solver()
        default = noise_level(solver) / 2 or 1.0
        penalty = shape._replace(
            **{
                name: default
                for name, lam in zip(shape._fields, given, strict=False)
                if lam is None
            }
        )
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
        By default 8 and 0.01, rescaled to the curvature of a likelihood.
    main_penalty : float
        The weight of main effects in the penalty, at most 1.
    solver : {"auto", "cyclic"}
        "cyclic" is the paper's Algorithm 1, which is far slower.

    The other parameters and the fitted attributes are those of `CMENetCV`.
    """


@dataclass(eq=False, repr=False, kw_only=True)
class CMENetClassifier(Classifier, FixedPenalty):
    """`CMENet` for a trait with two classes, by logistic regression."""
