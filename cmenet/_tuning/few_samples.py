"""The default choice when the samples are too few for the extended BIC alone."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from cmenet._design.effects import Scope
from cmenet._model.families import Gaussian
from cmenet._model.penalty import Penalty
from cmenet._model.response import Response
from cmenet._runtime.types import Array
from cmenet._solver.path import ROUGH_TOL, noise_level
from cmenet._solver.problem import Problem
from cmenet._solver.solver import Solution
from cmenet._tuning.folds import Validator, pooled_error
from cmenet._tuning.search import Member
from cmenet._tuning.trials import Trial, least_error, within

# In samples for each log p′. Below the first, the extended BIC misses too much to predict well.
FEW, VERY_FEW = 20, 6
AGREEMENT = 0.85  # the share of a model's effects that the folds must find again
SEARCH_COST = 1.25  # times the extended BIC's charge, when the samples are very few
SHUFFLES, MOST_BETTER = 39, 1  # a test at the level 2/40
TEST_LEVEL = 0.6  # of the score that noise reaches: low, so that many weak effects add up


def scarcity(n: int, scope: Scope) -> float:
    """0 if the samples are enough for the extended BIC, rising to 1 if they are very few."""
    samples = n / max(math.log(scope.n_mains + scope.n_cmes), 1e-9)
    return min(max((FEW - samples) / (FEW - VERY_FEW), 0.0), 1.0)


def choose_with_few_samples(
    exchanged: Trial, path: Sequence[Trial], scarcity: float, has_signal: Callable[[], bool]
) -> Trial:
    """The exchange search's model if it is to be trusted, or else a shrunken one from `path`.

    The scarcer the samples, the better the first must validate, and the larger the second may be.
    `has_signal` is asked only if cross-validation cannot tell the trait from noise.
    """
    best, empty = least_error(path), path[0]
    lenience = 1 if exchanged.agreement >= AGREEMENT else 1 - 2 * scarcity
    error = min(exchanged.error, exchanged.own_error)
    if exchanged.size > 0 and error <= best.error + lenience * best.standard_error:
        return exchanged
    if empty.error <= best.error + best.standard_error and not has_signal():
        return exchanged
    close = within(path, abs(scarcity - 0.5))
    shrunken = close[-1] if scarcity > 0.5 else close[0]
    return shrunken if shrunken.size else exchanged


def own_error(whole: Member, solution: Solution, scarcity: float) -> float:
    """A model's error on new rows, judged from its fit to all rows and the search behind it.

    Folds can be too small to find a model that all the rows single out, and then undersell it.
    """
    design, response, size = whole.solver.design, whole.solver.response, len(solution.effects)
    fitted = pooled_error([Validator(whole.solver, design.rows)(solution)], response)[0]
    n_cmes = int((solution.effects >= design.n_markers).sum())
    optimism = 2 * size + SEARCH_COST * scarcity * whole.criterion.charge(size - n_cmes, n_cmes)
    dispersion = fitted if response.family.name == "gaussian" else max(fitted, 1.0)
    return fitted + dispersion * math.expm1(optimism / design.n)


def beats_shuffles(problem: Problem, shape: Penalty, rng: np.random.Generator) -> bool:
    """A permutation test of whether the markers explain anything that the covariates do not."""
    residual = problem.null_residual(problem.design())

    def unexplained(y: Array) -> float:
        response = Response(y, Gaussian(), problem.response.fixed)
        solver = replace(problem, response=response, adaptive=False).solver()
        if solver.spread == 0:
            return 1.0
        solver.solve(shape.at(TEST_LEVEL * noise_level(solver)), ROUGH_TOL)
        return solver.fit.dispersion(solver.beta) / solver.spread**2

    observed, n_better = unexplained(residual), 0
    for _ in range(SHUFFLES):
        n_better += unexplained(rng.permutation(residual)) <= observed * (1 + 1e-9)
        if n_better > MOST_BETTER:
            return False
    return True
