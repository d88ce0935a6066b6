"""From a problem and the user's wishes to one certified model."""

import numbers
from functools import partial

import numpy as np

from cmenet._runtime.progress import log
from cmenet._runtime.types import Array
from cmenet._solver.problem import Problem
from cmenet._solver.solver import Solution
from cmenet._tuning.choice import choose, keep_to_validated
from cmenet._tuning.exchange import Exchange, hold
from cmenet._tuning.few_samples import choose_with_few_samples, own_error, scarcity
from cmenet._tuning.folds import generator, make_splits
from cmenet._tuning.outcome import Outcome
from cmenet._tuning.paper import search_paper
from cmenet._tuning.plan import Plan
from cmenet._tuning.rays import follow_rays, shapes
from cmenet._tuning.search import Member, Team
from cmenet._tuning.shuffles import beats_shuffles
from cmenet._tuning.stability import subsample_selections
from cmenet._tuning.trials import Trial, trial_table

RULES = {
    "ebic": "the extended BIC",
    "min": "the least validation error",
    "1se": "the sparsest model within one standard error of the least validation error",
    "few": "cross-validation (the samples are too few for the extended BIC alone)",
}


def _exchange(team: Team, solutions: list[list[Solution]]) -> Trial:
    def improve(member: Member) -> tuple[Solution, Array | None]:
        candidates = (solution.effects for solution in solutions[member.number])
        best = Exchange(member.criterion, team.max_effects).best_set(candidates)
        return member.scored(hold(member.solver, member.criterion, best))

    results = team.each(improve)
    trial = team.trial(results, "exchange", -1)
    if trial.size and results[1:]:
        found_again = [np.isin(trial.solution.effects, fold.effects) for fold, _ in results[1:]]
        trial.agreement = float(np.mean(found_again))
    return trial


def tune(problem: Problem, plan: Plan, groups: Array | None) -> Outcome:
    response, scope = problem.response, problem.scope.at_most(problem.max_markers)
    n, rule, cv = len(response.y), plan.rule(scope, response), plan.folds(scope, response, groups)
    splits = [] if cv is None else make_splits(cv, response, groups, plan.random_state)
    described = f"{RULES[rule]}, with {len(splits) or 'no'} folds"
    log.info("Choosing by %s", described)
    guarded = plan.selection == "auto" and groups is not None
    max_effects = plan.size_cap(rule, n)
    team = Team(problem, splits, max_effects)
    if plan.search == "paper":
        trials = search_paper(team)
        eligible = [trial for trial in trials if trial.stage == "grid"]
    else:
        rays = shapes(team, rule == "few")
        # Deep down, the tightly coupled shapes cost much and seldom predict well.
        n_deep = 1 if rule == "few" else 3 * (rule != "ebic" or guarded)
        trials, solutions = follow_rays(team, rays, n_deep)
        eligible = trials = [*trials, _exchange(team, solutions)]
    eligible = [trial for trial in eligible if trial.size <= max_effects] or eligible
    if rule == "few":
        # Groups and chosen folds may stand for families, which only the folds respect.
        independent = groups is None and isinstance(cv, numbers.Integral)
        if independent:
            trials[-1].own_error = own_error(team.whole, trials[-1].solution, scarcity(n, scope))
        chosen = choose_with_few_samples(
            trials[-1],
            [trial for trial in eligible if trial.path == 0] or trials[:1],
            scarcity(n, scope),
            partial(beats_shuffles, problem, generator(plan.random_state)) if independent else None,
        )
    else:
        chosen = choose(rule, eligible, guarded)

    solver = team.whole.solver
    solver.start_from(None if plan.search == "paper" and rule == "min" else chosen.solution)
    solution = solver.certify(chosen.solution.penalty, problem.tol)
    if plan.search == "auto" and rule in ("min", "1se"):
        chosen, solution = keep_to_validated(solver, rule, eligible, chosen, solution, problem.tol)
    if len(solution.effects) >= max_effects and rule != "few":
        log.warning(
            "The model has reached max_effects = %d; a larger one may be better", max_effects
        )
    if any(trial.separated for trial in trials):
        log.warning("Separation stopped a path: some effects predict part of the samples perfectly")
    shown = max(chosen.path, 0)
    path = [trial.solution for trial in eligible if trial.path == shown]
    subsamples = (
        subsample_selections(problem, plan.stability, groups, max_effects, plan.random_state)
        if plan.stability
        else []
    )
    unsure = rule == "few" and chosen.stage != "exchange" and chosen.size > 0
    facts = {
        "selection": described
        + ". With so few samples, many of these effects may be false" * unsure,
        "n_folds": len(splits),
        "n_scans": problem.resources.n_scans,
    }
    return Outcome(
        solver, solution, plan.refit, path, trial_table(trials, chosen), subsamples, facts
    )
