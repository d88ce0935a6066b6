"""A few values that stand for a residual in the scan of pairs."""

from typing import NamedTuple

import numpy as np

from cmenet._runtime.types import Array

LLOYD_STEPS = 8  # after which the levels hardly move
SCAN_LEVELS = 12  # a scan's z is then within about 0.15 of the exact one


class Levels(NamedTuple):
    of_rows: Array  # each one's place in `values`, or -1
    values: Array


def _edges(rising: Array, count: int) -> Array:
    """Lloyd's algorithm, which starts by halving whichever level errs the most."""
    totals, squares = (np.append(0, np.cumsum(rising**power)) for power in (1, 2))
    edges = np.zeros(0)
    for step in range(count + LLOYD_STEPS):
        ends = np.unique([0, *rising.searchsorted(edges), len(rising)])
        means = np.diff(totals[ends]) / np.diff(ends)
        edges = (means[1:] + means[:-1]) / 2
        if step < count - 1:
            errors = np.diff(squares[ends]) - np.diff(ends) * means**2
            edges = np.sort(np.append(edges, means[errors.argmax()]))
    return edges


def round_to_levels(values: Array, rows: Array, n_rows: int, count: int = SCAN_LEVELS) -> Levels:
    """`values` are those of the listed rows."""
    values = values / (np.abs(values).max() or 1)  # the kernel sums their squares in float32
    own = _edges(np.sort(values), count).searchsorted(values, "right")
    of_rows = np.full(n_rows, -1, np.int8)
    of_rows[rows] = own
    return Levels(of_rows, np.bincount(own, values) / np.maximum(np.bincount(own), 1))
