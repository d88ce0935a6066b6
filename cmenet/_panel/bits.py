"""Rows of booleans as 64-bit words: bit i of word w is row 64 w + i. Padding bits are zero."""

from collections.abc import Iterator

import numpy as np

from cmenet._runtime.types import Array

BLOCK_BYTES = 2**22  # large enough to hide Python's overhead, small beside any memory limit


def n_words(n_rows: int) -> int:
    return (n_rows + 63) // 64


def pack(flags: Array) -> Array:
    """Packs the last axis."""
    n_rows = flags.shape[-1]
    packed = np.zeros((*flags.shape[:-1], 8 * n_words(n_rows)), np.uint8)
    if flags.ndim == 2 and flags.T.flags.c_contiguous:
        # packbits is slow across strides; eight shifted passes are not.
        rows = flags.T.view(np.uint8)
        by_byte = rows[::8].copy()
        for bit in range(1, 8):
            by_byte[: len(rows[bit::8])] += rows[bit::8] * np.uint8(1 << bit)
        packed[:, : len(by_byte)] = by_byte.T
    else:
        packed[..., : (n_rows + 7) // 8] = np.packbits(flags, axis=-1, bitorder="little")
    return packed.view(np.uint64)


def unpack(bits: Array, n_rows: int) -> Array:
    as_bytes = np.ascontiguousarray(bits).view(np.uint8)
    return np.unpackbits(as_bytes, axis=-1, count=n_rows, bitorder="little").view(bool)


def all_rows(n_rows: int) -> Array:
    return pack(np.ones(n_rows, bool))


def marker_blocks(n_markers: int, n_rows: int) -> Iterator[Array]:
    """Successive runs of markers, each of a few megabytes."""
    step = max(1, BLOCK_BYTES // (8 * n_words(n_rows)))
    for start in range(0, n_markers, step):
        yield np.arange(start, min(start + step, n_markers))


def runs(indices: Array, step: int = 1) -> Iterator[tuple[slice, slice]]:
    """Each run of indices that rise by `step`: its place in `indices`, and what it selects."""
    edges = [0, *(np.flatnonzero(np.diff(indices) != step) + 1).tolist(), len(indices)]
    for start, stop in zip(edges, edges[1:] if len(indices) else [], strict=False):
        yield slice(start, stop), slice(int(indices[start]), int(indices[stop - 1]) + 1)
