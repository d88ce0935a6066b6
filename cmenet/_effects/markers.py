"""Where the kernels find the markers' bits."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from cmenet._core import Columns
from cmenet._effects.numbering import Numbering
from cmenet._panel.bits import marker_blocks, n_words
from cmenet._panel.coded import CodedCalls
from cmenet._runtime.types import Array
from cmenet._runtime.workers import Workers


class MarkerBits(Protocol):
    n_rows: int
    n_markers: int
    batch_size: int  # the most effects that `also` may hold

    def read(self, markers: Array) -> Array:
        """The bits of some markers. Any thread may call this."""

    def batches(
        self, effects: Array, mask: Array, also: Array, workers: Workers | None = None
    ) -> Iterator[tuple[slice, Columns]]:
        """Parts of `effects`, each with columns that cover it and the effects in `also`. The
        `workers` share any reading."""

    def release(self, cache_bytes: int | None = None) -> None:
        """Frees whatever can be read again. From then on it keeps at most `cache_bytes`."""


class ResidentBits:
    """All the bits, in memory."""

    batch_size = 2**62

    def __init__(self, bits: Array, n_rows: int) -> None:
        self._bits, self.n_rows, self.n_markers = bits, n_rows, len(bits)

    def read(self, markers: Array) -> Array:
        first, last = markers[0], markers[-1]
        consecutive = last - first + 1 == len(markers) and (markers[1:] > markers[:-1]).all()
        return self._bits[first : last + 1] if consecutive else self._bits[markers]

    def batches(
        self, effects: Array, mask: Array, also: Array, workers: Workers | None = None
    ) -> Iterator[tuple[slice, Columns]]:
        yield slice(0, len(effects)), Columns(self._bits, mask, self.n_rows)

    def release(self, cache_bytes: int | None = None) -> None:
        pass


class StreamedBits:
    """Bits that are read as they are needed. Those last used by `batches` are kept for a while."""

    def __init__(self, panel: CodedCalls, cache_bytes: int) -> None:
        self._panel, (self.n_rows, self.n_markers) = panel, panel.shape
        self.release(cache_bytes)

    def release(self, cache_bytes: int | None = None) -> None:
        if cache_bytes is not None:
            self._n_slots = max(
                4, min(cache_bytes // (8 * n_words(self.n_rows)), 4 * self.n_markers)
            )
            self.batch_size = (
                self._n_slots // 4
            )  # an effect has two markers, and so has one of `also`
        self._cache: Array | None = None
        self._slot_of, self._marker_in = np.full(self.n_markers, -1), np.full(self._n_slots, -1)
        self._last_used, self._clock = np.zeros(self._n_slots, np.int64), 0

    def read(self, markers: Array) -> Array:
        return self._panel.bits(markers)

    def batches(
        self, effects: Array, mask: Array, also: Array, workers: Workers | None = None
    ) -> Iterator[tuple[slice, Columns]]:
        for start in range(0, max(len(effects), 1), self.batch_size):
            batch = slice(start, start + self.batch_size)
            cache = self._load(
                Numbering(self.n_markers).markers(np.concatenate([effects[batch], also])),
                workers or Workers(),
            )
            yield batch, Columns(cache, mask, self.n_rows, self._slot_of)

    def _load(self, markers: Array, workers: Workers) -> Array:
        """The cache, slots × words, with these markers in it. Those used longest ago make room."""
        if self._cache is None:
            self._cache = np.empty((self._n_slots, n_words(self.n_rows)), np.uint64)
        self._clock += 1
        slots = self._slot_of[markers]
        self._last_used[slots[slots >= 0]] = self._clock
        absent = markers[slots < 0]
        if len(absent):
            free = np.argsort(self._last_used, kind="stable")[: len(absent)]
            evicted = self._marker_in[free]
            self._slot_of[evicted[evicted >= 0]] = -1
            self._slot_of[absent], self._marker_in[free], self._last_used[free] = (
                free,
                absent,
                self._clock,
            )
            cache = self._cache

            def fill(block: Array) -> None:
                cache[free[block]] = self.read(absent[block])

            # Together the threads hold as much as one would.
            workers.map(fill, marker_blocks(len(absent), workers.count * self.n_rows))
        return self._cache
