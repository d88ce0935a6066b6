"""A fit with a given penalty."""

from collections.abc import Sequence
from dataclasses import replace

from cmenet._penalised.penalty import Penalty
from cmenet._penalised.solver.cyclic import run_cyclic
from cmenet._penalised.solver.path import approach, noise_level
from cmenet._penalised.solver.problem import Problem
from cmenet._penalised.tuning.outcome import Outcome
from cmenet._planning.options import FixedOptions
from cmenet._runtime.errors import check_choice

DEFAULT_SHAPE = Penalty(1.0, 1.0, 8.0, 0.01)  # mild in both: well inside the bound of convexity


def checked_shape(
    problem: Problem,
    lambdas: Sequence[float],
    gamma: float | None,
    tau: float | None,
    main_penalty: float,
) -> Penalty:
    """Fills in γ and τ, whose defaults follow the curvature of the loss, and refuses bad values."""
    curvature = problem.response.plain_curvature
    default = DEFAULT_SHAPE.scaled(curvature)
    gamma, tau = default.gamma if gamma is None else gamma, default.tau if tau is None else tau
    return Penalty(lambdas[0], lambdas[1], gamma, tau, main_penalty).checked(curvature)


def solve_fixed(problem: Problem, options: FixedOptions) -> Outcome:
    """The certified fit at one penalty. A λ that is not given is half the score that noise would reach."""
    check_choice("solver", options.solver, ["auto", "cyclic"])
    given = options.lambda_sibling, options.lambda_cousin
    lambdas = [1.0 if lam is None else lam for lam in given]
    shape = checked_shape(problem, lambdas, options.gamma, options.tau, options.main_penalty)
    solver = problem.solver()
    default = noise_level(solver) / 2 or 1.0
    penalty = shape._replace(
        **{name: default for name, lam in zip(shape._fields, given, strict=False) if lam is None}
    )
    if options.solver == "auto":
        approach(solver, penalty)
        return Outcome(solver, solver.certify(penalty, problem.tol))
    cycles = run_cyclic(solver, penalty, problem.tol)
    solver.max_sweeps -= cycles
    solution = solver.certify(penalty, problem.tol)
    return Outcome(solver, replace(solution, n_sweeps=solution.n_sweeps + cycles))
