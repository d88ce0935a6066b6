"""Newton's method, for every smooth loss that cmenet minimises."""

from collections.abc import Callable
from typing import NamedTuple

from cmenet._runtime.types import Array

# Convergence is quadratic, so only coefficients that run to infinity need more. Their loss has
# fallen by e^-40 by then, and as many halvings leave nothing of a step.
MOST_STEPS = 40
ROUNDING = 1e-12  # a rise in the loss, relative to its size, that a good step may show


class Step(NamedTuple):
    change: Array
    final: bool  # so near the minimum that the step needs no check, and no other after it


def minimise(loss: Callable[[Array], float], step: Callable[[Array], Step], start: Array) -> Array:
    """`step` is only asked for at the point that `loss` was last given, so they can share work."""
    point, value = start, loss(start)
    for _ in range(MOST_STEPS):
        change, final = step(point)
        if final:
            return point + change
        rounding = ROUNDING * abs(value)
        for halvings in range(MOST_STEPS):
            trial = point + change / 2**halvings
            if (reached := loss(trial)) <= value + rounding:
                break
        if halvings and reached > value - rounding:  # so far out that the loss has lost its digits
            return trial
        point, value = trial, reached
    return point
