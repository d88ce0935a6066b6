"""A likelihood's Hessian, kept while its weights move little. Newton's method still converges."""

import numpy as np

from cmenet._model.response import Response
from cmenet._penalised.solver.pool import Pool
from cmenet._runtime.types import Array

# A factor, in any row's weight. Among many rows the typical change is then a few tenths, and
# cancels within an effect. The line search sees to an effect that rests on the extreme ones.
MOST_DRIFT = 3
MOST_HELD = 1024  # effects


class HeldHessian:
    """With many effects and rows, forming it anew would be nearly all of a fit's time."""

    def __init__(self, pool: Pool, response: Response) -> None:
        self._pool, self._response = pool, response
        self._weights: Array | None = None

    def _start(self, weights: Array) -> None:
        self._weights, self._places = weights.copy(), dict[int, int]()
        self._whitener = self._response.whitener(weights, self._pool.design.n)
        self._gram, self._cross = np.zeros((0, 0)), np.zeros((0, self._whitener.shape[1]))

    def _is_close(self, weights: Array) -> bool:
        """Whether each weight is within a factor of MOST_DRIFT of the held one."""
        held = self._weights
        return held is not None and bool(
            (weights <= MOST_DRIFT * held).all() and (held <= MOST_DRIFT * weights).all()
        )

    def __call__(self, slots: Array, weights: Array) -> Array:
        """Of these coordinates, with the unpenalised columns regressed out."""
        design, effects = self._pool.design, self._pool.effects[slots].tolist()
        if not self._is_close(weights) or len(self._places) > max(MOST_HELD, 2 * len(slots)):
            self._start(weights)
        if new := [effect for effect in effects if effect not in self._places]:
            self._extend(np.array(new, np.int64))
        places = [self._places[effect] for effect in effects]
        cross, scale = self._cross[places] / design.n, self._pool.scale[slots]
        gram = self._gram[np.ix_(places, places)] / design.n
        return (gram - cross @ cross.T) / np.outer(scale, scale)

    def _extend(self, new: Array) -> None:
        """Adds the rows and columns of X′WX, and of X′WZ, for these effects."""
        design, old = self._pool.design, np.array(list(self._places), np.int64)
        own = design.gram(new, new, self._weights)
        between = design.gram(new, old, self._weights) if len(old) else own[:, :0]
        self._gram = np.block([[self._gram, between.T], [between, own]])
        cross = [
            design.inner(new, (column * self._weights)[None]) for column in self._response.fixed
        ]
        self._cross = np.vstack([self._cross, np.hstack(cross) @ self._whitener])
        self._places |= {effect: place for place, effect in enumerate(new.tolist(), len(old))}
