"""The extended BIC of a set of effects, refitted without shrinkage."""

import math
from typing import Any

import numpy as np

from cmenet._design.effects import Scope
from cmenet._runtime.types import Array
from cmenet._solver.solver import Solver

IMPROVEMENT = 1e-4  # a smaller fall in the criterion is rounding
PERFECT_FIT = 1e-10  # a share of the variance left that is rounding, and no longer evidence


class Criterion:
    """Misfit, plus log n an effect, plus twice the log of the number of models of that make-up.

    A main effect has p rivals and a CME 2p², so a CME must fit better to take its place. The empty
    model scores 0.
    """

    def __init__(self, solver: Solver, scope: Scope) -> None:
        self.solver = solver
        self._n, self._p = solver.design.n, solver.design.n_markers
        self._rivals = (
            scope.n_mains + sum(effect < 0 for effect in solver.pool.weights),
            scope.n_cmes,
        )
        self._freedom = self._n - solver.fit.geometry.whitener.shape[1]
        self._null_loss = solver.fit.loss(np.zeros(solver.pool.size))
        self._values: dict[bytes, float] = {b"": 0.0}

    def misfit(self, loss: Any, size: Any) -> Any:
        if self.solver.response.family.name == "poisson":
            return self._quasi_deviance(loss) - self._quasi_deviance(self._null_loss)
        if not self.solver.fit.quadratic:
            return 2 * self._n * (loss - self._null_loss)
        # The degrees of freedom in place of n keep a nearly saturated model from running away.
        left = np.maximum(loss / (self._null_loss or 1), PERFECT_FIT)
        return np.maximum(self._freedom - size, 1e-9) * np.log(left)

    def _quasi_deviance(self, loss: Any) -> Any:
        """Counts often vary more than Poisson's law allows; past that, only the ratio is evidence."""
        deviance = 2 * (loss - self.solver.fit.perfect_loss)
        return self._n * (np.minimum(deviance, 1) + np.log(np.maximum(deviance, 1)))

    def charge(self, n_mains: int, n_cmes: int) -> float:
        total = (n_mains + n_cmes) * math.log(self._n)
        for chosen, rivals in zip((n_mains, n_cmes), self._rivals, strict=True):
            if not 0 <= chosen <= rivals:
                return math.inf
            total += 2 * (chosen * math.log(max(rivals, 1)) - math.lgamma(chosen + 1))
        return total

    def __call__(self, effects: Array) -> float:
        """`effects` must be rising. Covariates under an L1 penalty count as main effects."""
        key = effects.tobytes()
        if key not in self._values:
            loss = self.solver.fit.loss(self.solver.refit(effects))
            n_cmes = int(np.count_nonzero(effects >= self._p))
            self._values[key] = float(self.misfit(loss, len(effects))) + self.charge(
                len(effects) - n_cmes, n_cmes
            )
        return self._values[key]
