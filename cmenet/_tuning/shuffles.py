"""A permutation test of whether the markers explain anything that the covariates do not."""

from dataclasses import replace

import numpy as np

from cmenet._model.families import Gaussian
from cmenet._model.penalty import LASSO
from cmenet._model.response import Response
from cmenet._runtime.types import Array
from cmenet._solver.path import ROUGH_TOL, noise_level
from cmenet._solver.problem import Problem

SHUFFLES, MOST_BETTER = 99, 6  # a test at the level 7/100
ENOUGH = 30  # shuffles, if the trait beats them all
LASSO_LEVEL = 0.4  # of the score that noise reaches: low, so that many weak effects add up
N_BEST = 128


def beats_shuffles(problem: Problem, rng: np.random.Generator) -> bool:
    """Ranks the trait among its shuffles by the sum of two signs, each in units of its spread."""
    residual = problem.null_residual(problem.design())
    signs = _signs(problem, residual)[None]
    for count in range(1, SHUFFLES + 1):
        signs = np.vstack([signs, _signs(problem, rng.permutation(residual))])
        total = (signs / np.maximum(signs.std(axis=0), 1e-6)).sum(axis=1)
        n_better = (total[1:] >= total[0]).sum()
        if n_better > MOST_BETTER or (n_better == 0 and count == ENOUGH):
            break
    return bool(n_better <= MOST_BETTER)


def _signs(problem: Problem, y: Array) -> Array:
    """The share of `y` that a lasso explains, and the sum of the best effects' separate shares.

    The first sees unrelated effects. The second sees a marker whose CMEs all score a little.
    """
    response = Response(y, Gaussian(), problem.response.fixed)
    solver = replace(problem, response=response, adaptive=False).solver()
    if solver.spread == 0:
        return np.zeros(2)
    separate = np.sort((solver.fit.gradient(solver.beta) / solver.spread) ** 2)[-N_BEST:].sum()
    solver.solve(LASSO.at(LASSO_LEVEL * noise_level(solver)), ROUGH_TOL)
    explained = 1 - solver.fit.dispersion(solver.beta) / solver.spread**2
    return np.round([explained, separate], 9)  # so that equal fits tie
