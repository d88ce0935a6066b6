from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

def nonzero(beta: NDArray[Any]) -> NDArray[Any]: ...

class Coordinates:
    def __init__(
        self, effect: NDArray[Any], group: NDArray[Any], weight: NDArray[Any], n_markers: int
    ) -> None: ...
    def value(self, beta: NDArray[Any], penalty: Sequence[float]) -> float: ...
    def slopes(self, beta: NDArray[Any], penalty: Sequence[float]) -> NDArray[Any]: ...
    def derivative(
        self, beta: NDArray[Any], slots: NDArray[Any], penalty: Sequence[float]
    ) -> NDArray[Any]: ...
    def working_set(
        self,
        beta: NDArray[Any],
        gradient: NDArray[Any],
        penalty: Sequence[float],
        tolerance: float,
        room: int,
        screened: NDArray[Any] | None = None,
    ) -> tuple[float, NDArray[Any]]: ...
    def descend(
        self,
        beta: NDArray[Any],
        slots: NDArray[Any],
        hessian: NDArray[Any],
        gradient: NDArray[Any],
        penalty: Sequence[float],
        tolerance: float,
        max_sweeps: int,
    ) -> int: ...
    def apply_strong_rules(
        self,
        beta: NDArray[Any],
        gradient: NDArray[Any],
        solved: Sequence[float],
        penalty: Sequence[float],
        screened: NDArray[Any],
    ) -> None: ...
    def cycle(
        self,
        beta: NDArray[Any],
        first: int,
        columns: NDArray[Any],
        residual: NDArray[Any],
        penalty: Sequence[float],
    ) -> float: ...
