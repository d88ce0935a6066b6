"""From a problem and the user's wishes to one certified model."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from cmenet._design.effects import Scope
from cmenet._model.response import Response
from cmenet._runtime.errors import InputError, check_choice, check_count
from cmenet._runtime.limits import MAX_EFFECTS
from cmenet._runtime.progress import log
from cmenet._runtime.types import Array
from cmenet._solver.problem import Problem
from cmenet._solver.solver import Solution, Solver
from cmenet._tuning.exchange import Exchange, hold
from cmenet._tuning.few_samples import beats_shuffles, choose_with_few_samples, own_error, scarcity
from cmenet._tuning.folds import generator, make_splits
from cmenet._tuning.outcome import Outcome
from cmenet._tuning.paper import search_paper
from cmenet._tuning.rays import follow_rays, shapes
from cmenet._tuning.search import Member, Team
from cmenet._tuning.stability import subsample_selections
from cmenet._tuning.trials import Trial, least_error, sparsest_within, trial_table, within

SELECTIONS = ("auto", "ebic", "1se", "min")
CHEAP_FOLDS = 5_000, 1e9  # the most rows, and rows times pairs, at which folds run unasked
MOST_RETRIES = 5
RULES = {
    "ebic": "the extended BIC",
    "min": "the least validation error",
    "1se": "the sparsest model within one standard error of the least validation error",
    "few": "cross-validation (the samples are too few for the extended BIC alone)",
}


@dataclass(frozen=True)
class Plan:
    cv: Any
    selection: str
    search: str
    refit: bool
    max_effects: int | None
    random_state: Any
    stability: int

    def __post_init__(self) -> None:
        check_choice("selection", self.selection, SELECTIONS)
        check_count("stability", self.stability, 0)
        check_choice("search", self.search, ["auto", "paper"])
        if (
            self.max_effects is not None
            and check_count("max_effects", self.max_effects, 1) > MAX_EFFECTS
        ):
            raise InputError(f"max_effects must be at most {MAX_EFFECTS:,}; got {self.max_effects}")

    def rule(self, scope: Scope, response: Response) -> str:
        if self.selection != "auto":
            return self.selection
        if self.search == "paper":
            return "min"
        few = scarcity(len(response.y), scope) > 0
        return "few" if few and _most_folds(response) >= 10 else "ebic"

    def folds(self, scope: Scope, response: Response, groups: Array | None) -> Any:
        """`cv` with its default filled in, which may be no folds at all (None)."""
        if self.cv is not None:
            return self.cv
        n, most = len(response.y), _most_folds(response)
        needed = (
            self.rule(scope, response) != "ebic" or self.search == "paper" or groups is not None
        )
        cheap = most >= 10 and n <= CHEAP_FOLDS[0] and scope.scan_work(n) <= CHEAP_FOLDS[1]
        if not needed and not (cheap and self.selection == "auto"):
            return None
        return max(
            2,
            min(
                10 if self.search == "paper" else 5,
                most,
                most if groups is None else len(set(groups)),
            ),
        )


def _most_folds(response: Response) -> int:
    """The samples, or those of the rarer class."""
    y = response.y
    return int(min(y.sum(), len(y) - y.sum())) if response.family.name == "binomial" else len(y)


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


def _choose(rule: str, trials: list[Trial], guarded: bool) -> Trial:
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


def _keep_to_validated(
    solver: Solver, rule: str, trials: list[Trial], chosen: Trial, solution: Solution, tol: float
) -> tuple[Trial, Solution]:
    """Chooses again if the check over all effects has made a much larger model of the chosen one.

    Under a concave penalty a few late effects can start a slide, and no fold vouches for its end.
    """
    for _ in range(MOST_RETRIES):
        trials = [t for t in trials if t.path != chosen.path or t.size < chosen.size]
        if len(solution.effects) <= 1.25 * chosen.size + 3 or not trials:
            break
        chosen = _choose(rule, trials, False)
        solver.start_from(chosen.solution)
        solution = solver.certify(chosen.solution.penalty, tol)
    return chosen, solution


def _default_cap(rule: str, n: int) -> int:
    most = int(n / math.log(n)) if rule == "few" else 300
    return max(1, min(n // 2 if rule == "min" else n // 3, most))


def tune(problem: Problem, plan: Plan, groups: Array | None) -> Outcome:
    response, scope = problem.response, problem.scope.at_most(problem.max_markers)
    n, rule, cv = len(response.y), plan.rule(scope, response), plan.folds(scope, response, groups)
    splits = [] if cv is None else make_splits(cv, response, groups, plan.random_state)
    described = f"{RULES[rule]}, with {len(splits) or 'no'} folds"
    log.info("Choosing by %s", described)
    guarded = plan.selection == "auto" and groups is not None
    max_effects = plan.max_effects or _default_cap(rule, n)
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
            lambda: independent and beats_shuffles(problem, rays[0], generator(plan.random_state)),
        )
    else:
        chosen = _choose(rule, eligible, guarded)

    solver = team.whole.solver
    solver.start_from(None if plan.search == "paper" and rule == "min" else chosen.solution)
    solution = solver.certify(chosen.solution.penalty, problem.tol)
    if plan.search == "auto" and rule in ("min", "1se"):
        chosen, solution = _keep_to_validated(solver, rule, eligible, chosen, solution, problem.tol)
    if len(solution.effects) >= max_effects and rule != "few":
        log.warning(
            "The model has reached max_effects = %d; a larger one may be better", max_effects
        )
    if any(trial.separated for trial in trials):
        log.warning("Separation stopped a path: some effects predict part of the samples perfectly")
    shown = max(chosen.path, 0)
    path = [trial.solution for trial in eligible if trial.path == shown]
    unsure = rule == "few" and chosen.stage != "exchange"
    facts = {
        "selection": described
        + ". With so few samples, many of these effects may be false" * unsure,
        "n_folds": len(splits),
        "n_scans": sum(member.solver.design.n_scans for member in team.members),
    }
    subsamples = (
        subsample_selections(problem, plan.stability, groups, max_effects, plan.random_state)
        if plan.stability
        else []
    )
    return Outcome(
        solver, solution, plan.refit, path, trial_table(trials, chosen), subsamples, facts
    )
