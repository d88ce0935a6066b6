"""The extended BIC of a set of effects, refitted without shrinkage."""

import math
from collections.abc import Sequence

import numpy as np

from cmenet._design.scope import Scope
from cmenet._runtime.types import Array
from cmenet._solver.solver import Solver

IMPROVEMENT = 1e-4  # a smaller fall in the criterion is rounding


class Criterion:
    """Misfit, plus log n an effect, plus twice the log of the number of models of that make-up.

    A main effect has p rivals and a CME 2p², so a CME must fit better to take its place. The empty
    model scores 0.
    """

    def __init__(self, solver: Solver, scope: Scope) -> None:
        self.solver, self._n, self._n_rivals = solver, solver.design.n, scope.n_rivals
        self.n_rivalries = len(self._n_rivals)
        self._freedom = self._n - solver.fit.geometry.whitener.shape[1]
        self._null_loss = solver.fit.loss(np.zeros(solver.pool.size))
        self._values: dict[bytes, float] = {b"": 0.0}

    def misfit(self, loss: Array, size: Array) -> Array:
        perfect = self.solver.fit.perfect_loss
        misfit = self.solver.response.family.misfit(
            loss - perfect, self._null_loss - perfect, self._n, self._freedom - size
        )
        return misfit / self.solver.fit.design_effect

    def charge(self, counts: Sequence[int]) -> float:
        """For a model with so many effects from each row of RIVALS."""
        total = sum(counts) * math.log(self._n / self.solver.fit.design_effect)
        for chosen, rivals in zip(counts, self._n_rivals, strict=True):
            if not 0 <= chosen <= rivals:
                return math.inf
            total += 2 * (chosen * math.log(max(rivals, 1)) - math.lgamma(chosen + 1))
        return total

    def __call__(self, effects: Array) -> float:
        """`effects` must be rising."""
        key = effects.tobytes()
        if key not in self._values:
            loss = self.solver.fit.loss(self.solver.refit(effects))
            rivalry = self.solver.design.numbering.rivalry(effects)
            charge = self.charge(np.bincount(rivalry, minlength=self.n_rivalries).tolist())
            self._values[key] = float(self.misfit(np.array(loss), np.array(len(effects)))) + charge
        return self._values[key]
