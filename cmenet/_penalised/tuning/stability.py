"""How often each effect is selected in random halves of the samples."""

from cmenet._penalised.solver.problem import Problem
from cmenet._penalised.tuning.folds import generator, random_share
from cmenet._penalised.tuning.paths import follow_paths, shapes
from cmenet._penalised.tuning.search import CrossValidation
from cmenet._penalised.tuning.stepwise import Stepwise
from cmenet._runtime.types import Array, RandomState


def subsample_selections(
    problem: Problem, count: int, groups: Array | None, max_effects: int, random_state: RandomState
) -> list[Array]:
    """Each half gets the whole search by extended BIC, and learns nothing from the other."""
    rng = generator(random_state)
    classes = problem.response.family.strata(problem.response.y)
    selections = []
    with problem.resources.progress.stage("Stability selection", count) as advance:
        for _ in range(count):
            rows = random_share(len(problem.response.y), 0.5, rng, groups, classes)
            folds = CrossValidation(
                problem, [], min(max_effects, max(1, int(rows.sum()) // 3)), rows, shallow=True
            )
            solutions = follow_paths(folds, shapes(folds, False), 0)[1][0]
            best = Stepwise(folds.whole.criterion, folds.max_effects).best_set(
                (solution.effects for solution in solutions), problem.tol
            )[0]
            selections.append(problem.scope.numbering.genetic(best))
            advance(1)
    return selections
