"""Where the kernels find the markers' bits."""

from collections.abc import Iterator
from typing import Protocol

from cmenet._core import Columns
from cmenet._runtime.types import Array


class MarkerBits(Protocol):
    n_rows: int
    n_markers: int
    in_memory: bool

    def read(self, markers: Array) -> Array:
        """The bits of some markers. Any thread may call this."""

    def batches(self, effects: Array, mask: Array, also: Array) -> Iterator[tuple[slice, Columns]]:
        """Parts of `effects`, each with columns that cover it and the effects in `also`."""

    @property
    def batch_size(self) -> int:
        """The most effects that `also` may hold."""


class ResidentBits:
    """All the bits, in memory."""

    in_memory = True
    batch_size = 2**62

    def __init__(self, bits: Array, n_rows: int) -> None:
        self._bits, self.n_rows, self.n_markers = bits, n_rows, len(bits)

    def read(self, markers: Array) -> Array:
        first, last = markers[0], markers[-1]
        consecutive = last - first + 1 == len(markers) and (markers[1:] > markers[:-1]).all()
        return self._bits[first : last + 1] if consecutive else self._bits[markers]

    def batches(self, effects: Array, mask: Array, also: Array) -> Iterator[tuple[slice, Columns]]:
        yield slice(0, len(effects)), Columns(self._bits, mask, self.n_rows)
