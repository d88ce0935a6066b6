"""What the driver needs of a kind of scan. A marker or site is known by its place in the scan."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Protocol

from cmenet._core import Shortlist
from cmenet._runtime.types import Array
from cmenet._runtime.workers import Workers
from cmenet._scan.grid import Tile
from cmenet._scan.results import ScanResult


class ScanMemory(NamedTuple):
    block_bytes: int  # for the held markers
    thread_bytes: int = 0  # each thread's own, beside that
    tight: bool = False  # whether freed memory must go back to the system at once


class Kernel(Protocol):
    """One job's state on one machine. It holds a block of parts, and runs stream past them."""

    block_bytes: int
    part_size: int
    parts_at_once: int
    main_scores: dict[int, Array]  # of the runs that it has seen, by their first place

    def held_bytes(self, part: range) -> float: ...

    def hold(self, parts: list[range], workers: Workers) -> None:
        """Prepares these, in place of the last."""

    def runs(self, places: range) -> list[range]: ...

    def turned(self, run: range) -> AbstractContextManager[Any]:
        """The run in the form that `score` takes."""

    def shortlist(self) -> Shortlist: ...

    def score(self, parts: list[range], run: Any, shortlist: Shortlist) -> None:
        """Offers the shortlist each pair of a place in the parts and a later one in the run."""


Collect = Callable[[Tile, ScanResult], None]  # takes each tile as it is finished
