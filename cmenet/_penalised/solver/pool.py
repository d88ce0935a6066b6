"""The effects that are in memory."""

from collections.abc import Mapping

import numpy as np

from cmenet._descent import Coordinates
from cmenet._penalised.design.design import Design
from cmenet._runtime.types import Array

CAPACITY = 2048  # holds the shortlists of many scans, and a Gram row is still only 16 kB


class Pool:
    """A bounded set of effects, each in a slot that it keeps until it is evicted.

    Coefficients and gradients are arrays over the slots in use. The coordinate of an effect is
    its column over its standard deviation; the intercept takes care of the centring.
    """

    def __init__(self, design: Design, weights: Mapping[int, float]) -> None:
        self.design, self.weights = design, weights
        self.size = self.capacity = 0
        self.slot_of: dict[int, int] = {}
        self.effects, self.groups = np.zeros(0, np.int64), np.zeros((0, 3), np.int64)
        self.scale, self.square, self.weight, self._own_weight = np.zeros((4, 0))
        self._main_penalty = 1.0
        self.reserve(min(CAPACITY, design.scope.n_effects + len(weights)))

    def reserve(self, capacity: int) -> None:
        self.capacity = capacity
        for name in ("effects", "groups", "scale", "square", "weight", "_own_weight"):
            setattr(self, name, enlarged(getattr(self, name), capacity))
        self.coordinates = Coordinates(
            self.effects, self.groups, self.weight, self.design.numbering.n_parents
        )

    def put(self, slots: Array, effects: Array, scale: Array, square: Array) -> None:
        """Places the effects in the slots, with their standard deviations and mean squares."""
        for old in self.effects[slots[slots < self.size]].tolist():
            del self.slot_of[old]
        self.slot_of.update(zip(effects.tolist(), slots.tolist(), strict=True))
        self.size = len(self.slot_of)
        self.effects[slots], self.scale[slots] = effects, scale
        self.square[slots] = square / scale**2
        self.groups[slots] = self.design.numbering.groups(effects)
        self._own_weight[slots] = (
            [self.weights.get(e, 1.0) for e in effects.tolist()] if self.weights else 1
        )
        self._weigh(slots)

    def set_main_penalty(self, main_penalty: float) -> None:
        if main_penalty != self._main_penalty:
            self._main_penalty = main_penalty
            self._weigh(slice(self.size))

    def _weigh(self, slots: Array | slice) -> None:
        main = self.design.numbering.is_main(self.effects[slots])
        self.weight[slots] = self._own_weight[slots] * np.where(main, self._main_penalty, 1.0)

    def inner(self, slots: Array, vectors: Array) -> Array:
        """X'v/n for the coordinates in `slots`."""
        products = self.design.inner(self.effects[slots], vectors)
        return products / (self.design.n * self.scale[slots, None])

    def gram(self, left: Array, right: Array, weights: Array | None = None) -> Array:
        """X_left′ diag(weights) X_right / n, for standardised columns."""
        effects = self.effects[left]
        products = self.design.gram(
            effects, effects if right is left else self.effects[right], weights
        )
        return products / np.outer(self.design.n * self.scale[left], self.scale[right])

    def column(self, slot: int) -> Array:
        return self.design.combine(self.effects[slot : slot + 1], 1 / self.scale[slot : slot + 1])

    def combine(self, beta: Array) -> Array:
        active = beta.nonzero()[0]
        return self.design.combine(self.effects[active], beta[active] / self.scale[active])


def enlarged(array: Array, *shape: int) -> Array:
    """A copy with its first axes grown to `shape`, and zeros in the new places."""
    larger = np.zeros((*shape, *array.shape[len(shape) :]), array.dtype)
    larger[tuple(map(slice, array.shape))] = array
    return larger
