"""The two searches over penalties: which settings are tried, and how the chosen one is finished."""

from abc import ABC, abstractmethod

from cmenet._penalised.solver.solver import Solution, Solver
from cmenet._penalised.tuning.paper import search_paper
from cmenet._penalised.tuning.paths import follow_paths, shapes
from cmenet._penalised.tuning.rules import LeastError, Rule
from cmenet._penalised.tuning.search import CrossValidation, Fold
from cmenet._penalised.tuning.settings import MOST_RETRIES
from cmenet._penalised.tuning.stepwise import Stepwise, fit_selecting
from cmenet._penalised.tuning.trials import Trial
from cmenet._runtime.types import Array


class PenaltySearch(ABC):
    default_rule: Rule | None = None
    needs_folds = False
    n_folds = 5  # the usual compromise between the bias and the cost

    def is_shallow(self, rule: Rule) -> bool:
        return False

    @abstractmethod
    def trials(self, folds: CrossValidation, rule: Rule) -> list[Trial]: ...

    def candidates(self, trials: list[Trial]) -> list[Trial]:
        return trials

    @abstractmethod
    def finish(
        self, solver: Solver, rule: Rule, candidates: list[Trial], tol: float
    ) -> tuple[Trial, Solution]:
        """The chosen setting, and its certified fit."""


class PathsAndStepwise(PenaltySearch):
    def is_shallow(self, rule: Rule) -> bool:
        return rule.n_deep_paths == 0

    def trials(self, folds: CrossValidation, rule: Rule) -> list[Trial]:
        """Every point of the paths, and the stepwise search from the best of them."""
        trials, solutions = follow_paths(folds, shapes(folds, rule.few_samples), rule.n_deep_paths)

        def stepwise(fold: Fold) -> tuple[Solution, Array | None]:
            starts = (solution.effects for solution in solutions[fold.number])
            search = Stepwise(fold.criterion, folds.max_effects)
            best, certified = search.best_set(starts, folds.problem.tol)
            return fold.scored(certified or fit_selecting(fold.solver, fold.criterion, best))

        return [*trials, folds.trial(folds.each(stepwise), "exchange", -1)]

    def finish(
        self, solver: Solver, rule: Rule, candidates: list[Trial], tol: float
    ) -> tuple[Trial, Solution]:
        for _ in range(1 + MOST_RETRIES):
            chosen = rule.choose(candidates)
            solver.start_from(chosen.solution)
            if chosen.solution.is_certified:
                return chosen, chosen.solution
            solution = solver.certify(chosen.solution.penalty, tol)
            candidates = [t for t in candidates if t.path != chosen.path or t.size < chosen.size]
            if rule.accepts(chosen, solution) or not candidates:
                break
        return chosen, solution


class Algorithm2(PenaltySearch):
    default_rule = LeastError()
    needs_folds = True
    n_folds = 10  # as in the paper

    def trials(self, folds: CrossValidation, rule: Rule) -> list[Trial]:
        return search_paper(folds)

    def candidates(self, trials: list[Trial]) -> list[Trial]:
        return [trial for trial in trials if trial.stage == "grid"]

    def finish(
        self, solver: Solver, rule: Rule, candidates: list[Trial], tol: float
    ) -> tuple[Trial, Solution]:
        chosen = rule.choose(candidates)
        solver.start_from(None if rule.refits_from_zero else chosen.solution)
        return chosen, solver.certify(chosen.solution.penalty, tol)


SEARCHES: dict[str, PenaltySearch] = {"auto": PathsAndStepwise(), "paper": Algorithm2()}
