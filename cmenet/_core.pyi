from typing import Any

from numpy.typing import NDArray

HELD_MARKERS: int
RUN_WIDTH: int
LIST_PADDING: int

def backends() -> list[str]: ...
def current_backend() -> str: ...
def use_backend(name: str) -> None: ...
def logistic_terms(
    y: NDArray[Any],
    eta: NDArray[Any],
    mask: NDArray[Any],
    residual: NDArray[Any],
    weights: NDArray[Any],
) -> float: ...

class Columns:
    def __init__(
        self,
        bits: NDArray[Any],
        mask: NDArray[Any],
        n_rows: int,
        row_of: NDArray[Any] | None = None,
    ) -> None: ...
    def signed_pairs(self) -> NDArray[Any]: ...
    def counts(self, effects: NDArray[Any]) -> NDArray[Any]: ...
    def inner(self, effects: NDArray[Any], vectors: NDArray[Any]) -> NDArray[Any]: ...
    def gram(
        self,
        left: NDArray[Any],
        right: NDArray[Any],
        weights: NDArray[Any] | None = None,
        lower: bool = False,
    ) -> NDArray[Any]: ...
    def add(self, effects: NDArray[Any], coef: NDArray[Any], out: NDArray[Any]) -> None: ...

class Lanes:
    def __init__(
        self, residual: NDArray[Any], order: NDArray[Any], depth: int, loop: str = ...
    ) -> None: ...
    def room(self, n_markers: int) -> NDArray[Any]: ...

class Strip:
    main_scores: NDArray[Any]
    margins: NDArray[Any]
    def __init__(
        self,
        lanes: Lanes,
        bits: NDArray[Any],
        mask: NDArray[Any],
        roles: NDArray[Any],
        margins: NDArray[Any] | None = None,
        room: NDArray[Any] | None = None,
    ) -> None: ...

class Shortlist:
    def __init__(
        self,
        capacity: int,
        floor: float,
        exact: bool,
        n_regions: int,
        n_markers: int,
        min_count: int,
    ) -> None: ...
    def scan(self, held: list[Strip], b: Strip) -> None: ...
    def result(self) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any], NDArray[Any]]: ...

class RowGroups:
    mask: NDArray[Any]
    n_pieces: int
    n_lines: int
    later_words: int
    def __init__(
        self,
        levels: NDArray[Any],
        values: NDArray[Any],
        spares_small_cells: bool = False,
        floors: tuple[float, ...] = (),
    ) -> None: ...

class Listed:
    first: int
    count: int
    def __init__(
        self,
        groups: RowGroups,
        wide: NDArray[Any],
        narrow: NDArray[Any] | None,
        facts: NDArray[Any],
        first: int,
    ) -> None: ...

class Run:
    def __init__(self, groups: RowGroups) -> None: ...
    def turn(
        self, wide: NDArray[Any], narrow: NDArray[Any] | None, facts: NDArray[Any], first: int
    ) -> None: ...
    def scan(self, listed: Listed, floor: float, shortlist: Shortlist) -> None: ...
