"""The extended BIC of a set of effects, refitted without shrinkage."""

import math
from collections.abc import Sequence

import numpy as np

from cmenet._effects.scope import Scope
from cmenet._penalised.solver.solver import Solver
from cmenet._runtime.types import Array


class Criterion:
    """The lack of fit, plus log n an effect, plus twice the log of the number of models of that make-up.

    A main effect has p candidates and a CME 2p², so a CME must fit better to take its place. The empty
    model scores 0.
    """

    def __init__(self, solver: Solver, scope: Scope) -> None:
        self.solver, self._n, self._n_candidates = solver, solver.design.n, scope.n_candidates
        self.n_classes = len(self._n_candidates)
        self._freedom = self._n - solver.fit.geometry.whitener.shape[1]
        self._null_loss = solver.fit.loss(np.zeros(solver.pool.size))
        self._values: dict[bytes, float] = {b"": 0.0}

    def lack_of_fit(self, loss: Array, size: Array) -> Array:
        """The family's deviance against the empty model, over the design effect of the weights."""
        perfect = self.solver.fit.perfect_loss
        lack_of_fit = self.solver.response.family.lack_of_fit(
            loss - perfect, self._null_loss - perfect, self._n, self._freedom - size
        )
        return lack_of_fit / self.solver.fit.design_effect

    def complexity(self, counts: Sequence[int]) -> float:
        """For a model with so many effects from each row of EBIC_CLASSES."""
        total = sum(counts) * math.log(self._n / self.solver.fit.design_effect)
        for chosen, candidates in zip(counts, self._n_candidates, strict=True):
            if not 0 <= chosen <= candidates:
                return math.inf
            total += 2 * (chosen * math.log(max(candidates, 1)) - math.lgamma(chosen + 1))
        return total

    def __call__(self, effects: Array) -> float:
        """`effects` must be rising."""
        key = effects.tobytes()
        if key not in self._values:
            loss = self.solver.fit.loss(self.solver.refit(effects))
            ebic_class = self.solver.design.numbering.ebic_class(effects)
            complexity = self.complexity(np.bincount(ebic_class, minlength=self.n_classes).tolist())
            self._values[key] = (
                float(self.lack_of_fit(np.array(loss), np.array(len(effects)))) + complexity
            )
        return self._values[key]
