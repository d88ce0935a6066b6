"""What the searches share: solvers on all rows and on each fold, driven together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from cmenet._penalised.solver.problem import Problem
from cmenet._penalised.solver.solver import Solution, Solver
from cmenet._penalised.tuning.criterion import Criterion
from cmenet._penalised.tuning.folds import Split, Validator, pooled_error
from cmenet._penalised.tuning.settings import COSTLY_SCAN, PARALLEL_FOLD_WORK
from cmenet._penalised.tuning.trials import Trial
from cmenet._runtime.types import Array, Item, Output


@dataclass
class Fold:
    """The solver of a fold's training rows. Number 0 has all the rows, and no validator."""

    number: int
    solver: Solver
    criterion: Criterion
    validator: Validator | None

    def scored(self, solution: Solution) -> tuple[Solution, Array | None]:
        return solution, None if self.validator is None else self.validator(solution)


class CrossValidation:
    def __init__(
        self,
        problem: Problem,
        splits: Sequence[Split],
        max_effects: int,
        rows: Array | None = None,
        shallow: bool = False,
    ) -> None:
        """`shallow` paths only lead to the stepwise search, which makes scans of its own."""
        defers_scans = shallow and problem.scan_work > COSTLY_SCAN
        self.problem, self.max_effects = problem, max_effects
        least, most = PARALLEL_FOLD_WORK
        self._parallel = least < problem.scan_work < most and not problem.resources.budget.tight

        def start(number: int) -> Fold:
            train, test = splits[number - 1] if number else (rows, None)
            solver = problem.solver(train, defers_scans)
            return Fold(
                number,
                solver,
                Criterion(solver, problem.scope),
                None if test is None else Validator(solver, test),
            )

        self.all = self._map(start, range(len(splits) + 1))
        self.whole = self.all[0]

    def _map(self, function: Callable[[Item], Output], items: Sequence[Item]) -> list[Output]:
        return (
            self.problem.resources.workers.map(function, items)
            if self._parallel
            else list(map(function, items))
        )

    def each(self, function: Callable[[Fold], Output]) -> list[Output]:
        return self._map(function, self.all)

    def trial(
        self, results: Sequence[tuple[Solution, Array | None]], stage: str, path: int = 0
    ) -> Trial:
        """One setting, from each fold's `scored` result."""
        trial = Trial(
            results[0][0], stage, path, separated=self.whole.solver.separated(results[0][0])
        )
        scores = [score for _, score in results if score is not None]
        if scores:
            trial.error, trial.standard_error, trial.auc = pooled_error(
                scores, self.problem.response
            )
        if trial.size <= self.max_effects:
            trial.ebic = self.whole.criterion(trial.solution.effects)
        return trial
