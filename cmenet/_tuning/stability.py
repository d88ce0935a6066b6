"""How often each effect is selected in random halves of the samples."""

from typing import Any

from cmenet._runtime.types import Array
from cmenet._solver.problem import Problem
from cmenet._tuning.exchange import Exchange
from cmenet._tuning.folds import generator, random_share
from cmenet._tuning.rays import follow_rays, shapes
from cmenet._tuning.search import Team


def subsample_selections(
    problem: Problem, count: int, groups: Array | None, max_effects: int, random_state: Any
) -> list[Array]:
    """Each half gets the whole search by extended BIC, and learns nothing from the other."""
    rng = generator(random_state)
    classes = problem.response.y if problem.response.family.name == "binomial" else None
    selections = []
    with problem.resources.progress.stage("Stability selection", count) as advance:
        for _ in range(count):
            rows = random_share(len(problem.response.y), 0.5, rng, groups, classes)
            team = Team(problem, [], min(max_effects, max(1, int(rows.sum()) // 3)), rows)
            solutions = follow_rays(team, shapes(team, False), 0)[1][0]
            best = Exchange(team.whole.criterion, team.max_effects).best_set(
                s.effects for s in solutions
            )
            selections.append(best[best >= 0])
            advance(1)
    return selections
