"""Inner products among the pool's coordinates, with the unpenalised columns projected out."""

import numpy as np

from cmenet._model.response import Response
from cmenet._penalised.solver.pool import Pool, enlarged
from cmenet._runtime.types import Array

SPARE_ROWS = 192  # beyond twice the working set: 3 MB, which spares most rows a second making


class Geometry:
    """Keeps a row of the Gram matrix for each coordinate that has lately been worked on."""

    def __init__(self, pool: Pool, response: Response) -> None:
        self._pool, self._fixed = pool, response.fixed
        self.whitener = response.whitener(response.mass(pool.design.rows), pool.design.n)
        self.cross = np.zeros((0, self.whitener.shape[1]))  # with the orthonormal fixed columns
        self._rows = np.zeros((32, 0))
        self._row_of = np.zeros(0, np.int64)
        self._owners = np.zeros(0, np.int64)  # the slot of each row; -1 if it has been evicted

    def admit(self, slots: Array) -> None:
        """Takes note of new effects in `slots`."""
        pool = self._pool
        if pool.capacity > len(self.cross):
            self.cross = enlarged(self.cross, pool.capacity)
            self._rows = np.zeros((len(self._rows), pool.capacity))
            self._row_of, self._owners = np.full(pool.capacity, -1), self._owners[:0]
        if (mass := pool.design.mass) is None:
            cross = pool.inner(slots, self._fixed)
        else:
            cross = np.hstack([pool.inner(slots, mass * column[None]) for column in self._fixed])
        self.cross[slots] = cross @ self.whitener
        stale = self._row_of[slots]
        self._owners[stale[stale >= 0]] = -1
        self._row_of[slots] = -1
        live = np.flatnonzero(self._owners >= 0)
        if len(live):
            self._rows[live[:, None], slots] = self._compute(self._owners[live], slots)

    def _compute(self, left: Array, right: Array) -> Array:
        """X_left′(I − H)X_right / n, for the projection H on the fixed columns."""
        return self._pool.gram(left, right) - self.cross[left] @ self.cross[right].T

    def _find(self, slots: Array) -> Array:
        """The places of these slots' rows. Those that are absent are computed now."""
        rows = self._row_of[slots]
        if -1 not in rows.tolist():
            return rows
        absent = slots[rows < 0]
        if len(self._owners) + len(absent) > 2 * len(slots) + SPARE_ROWS:
            kept = slots[rows >= 0]
            self._rows[: len(kept)] = self._rows[self._row_of[kept]]
            self._row_of[:], self._owners = -1, kept
            self._row_of[kept] = np.arange(len(kept))
        start, stop = len(self._owners), len(self._owners) + len(absent)
        if stop > len(self._rows):
            self._rows = enlarged(self._rows, stop + stop // 2)
        self._rows[start:stop, : self._pool.size] = self._compute(
            absent, np.arange(self._pool.size)
        )
        self._row_of[absent] = np.arange(start, stop)
        self._owners = np.concatenate([self._owners, absent])
        return self._row_of[slots]

    def rows(self, slots: Array) -> Array:
        """Slots × the pool."""
        found = self._find(slots)
        return self._rows[found, : self._pool.size]

    def block(self, slots: Array) -> Array:
        """Slots × slots."""
        found = self._find(slots)
        return self._rows[found[:, None], slots]

    def fixed_shift(self, beta: Array) -> Array:
        """The least-squares coefficients of X beta on the fixed columns."""
        return self.whitener @ (beta @ self.cross[: len(beta)])

    def diagonal(self) -> Array:
        size = self._pool.size
        return self._pool.square[:size] - (self.cross[:size] ** 2).sum(axis=1)
