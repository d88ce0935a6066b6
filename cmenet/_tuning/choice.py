"""The choice among trials, by validation error or by the extended BIC."""

import numpy as np

from cmenet._solver.solver import Solution, Solver
from cmenet._tuning.trials import Trial, least_error, sparsest_within, within

MOST_RETRIES = 5


def choose(rule: str, trials: list[Trial], guarded: bool) -> Trial:
    if rule in ("min", "1se"):
        return sparsest_within(trials, 1.0) if rule == "1se" else least_error(trials)
    by_ebic = min(
        trials,
        key=lambda trial: (
            round(np.nan_to_num(trial.ebic, nan=np.inf), 4),
            trial.stage != "exchange",
        ),
    )
    # Related samples make the likelihood too sure of itself, and grouped folds show it.
    if guarded and by_ebic.size > (sparser := sparsest_within(trials, 1.0)).size:
        return by_ebic if any(trial is by_ebic for trial in within(trials, 1.0)) else sparser
    return by_ebic


def keep_to_validated(
    solver: Solver, rule: str, trials: list[Trial], chosen: Trial, solution: Solution, tol: float
) -> tuple[Trial, Solution]:
    """Chooses again if the check over all effects has made a much larger model of the chosen one.

    Under a concave penalty a few late effects can start a slide, and no fold vouches for its end.
    """
    for _ in range(MOST_RETRIES):
        trials = [t for t in trials if t.path != chosen.path or t.size < chosen.size]
        if len(solution.effects) <= 1.25 * chosen.size + 3 or not trials:
            break
        chosen = choose(rule, trials, False)
        solver.start_from(chosen.solution)
        solution = solver.certify(chosen.solution.penalty, tol)
    return chosen, solution
