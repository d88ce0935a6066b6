"""From a problem and the user's wishes to one certified model."""

from cmenet._penalised.solver.problem import Problem
from cmenet._penalised.tuning.folds import make_splits
from cmenet._penalised.tuning.outcome import Outcome
from cmenet._penalised.tuning.plan import TuningOptions, make_plan
from cmenet._penalised.tuning.search import CrossValidation
from cmenet._penalised.tuning.stability import subsample_selections
from cmenet._penalised.tuning.trials import trial_table
from cmenet._runtime.cautions import caution
from cmenet._runtime.progress import log
from cmenet._runtime.types import Array


def tune(problem: Problem, options: TuningOptions, groups: Array | None) -> Outcome:
    """Tries the search's settings on every fold, chooses one by the rule, and certifies it."""
    response, seed = problem.response, options.random_state
    plan = make_plan(options, problem.searched, response, groups)
    splits = [] if plan.cv is None else make_splits(plan.cv, response, groups, seed)
    described = f"{plan.rule.description}, with {len(splits) or 'no'} folds"
    log.info("Choosing by %s", described)
    folds = CrossValidation(
        problem, splits, plan.max_effects, shallow=plan.search.is_shallow(plan.rule)
    )
    trials = plan.search.trials(folds, plan.rule)
    candidates = plan.search.candidates(trials)
    candidates = [trial for trial in candidates if trial.size <= plan.max_effects] or candidates
    chosen, solution = plan.search.finish(folds.whole.solver, plan.rule, candidates, problem.tol)
    part_of_rule = plan.rule.few_samples and options.max_effects is None
    if len(solution.effects) >= plan.max_effects and not part_of_rule:
        caution(
            f"The model has reached max_effects = {plan.max_effects}; a larger one may be better"
        )
    if any(trial.separated for trial in trials):
        caution("Separation stopped a path: some effects predict part of the samples perfectly")
    return Outcome(
        folds.whole.solver,
        solution,
        options.refit,
        [trial.solution for trial in candidates if trial.path == max(chosen.path, 0)],
        trial_table(trials, chosen),
        subsample_selections(problem, options.stability, groups, plan.max_effects, seed),
        described + plan.rule.caveat(chosen),
        len(splits),
    )
