"""Additions, removals and swaps of effects, on a quadratic model of the loss. No row is touched."""

from collections.abc import Iterator

import numpy as np

from cmenet._runtime.types import Array
from cmenet._tuning.criterion import IMPROVEMENT, Criterion

MOST_KICKS = 12
MAIN, CME, NOTHING = range(3)


class Moves:
    """The model is taken at the solver's current point, and is exact for least squares.

    Sets of effects are arrays of slots.
    """

    def __init__(self, criterion: Criterion, max_effects: int) -> None:
        solver = criterion.solver
        self._criterion, self._max_effects = criterion, max_effects
        self._pool, self._fit, self._workers = (
            solver.pool,
            solver.fit,
            solver.design.resources.workers,
        )
        active = solver.beta.nonzero()[0]
        gradient, pull = self._fit.gradient(solver.beta), solver.beta[active] @ self._rows(active)
        self._null_gradient = gradient + pull
        self._null_loss = self._fit.loss(solver.beta) + solver.beta @ (gradient + pull / 2)
        self._diagonal = self._fit.curvature * self._fit.geometry.diagonal()
        self._effects = np.append(self._pool.effects[: self._pool.size], 0)
        self._kind = np.append(
            np.where(self._effects[:-1] >= solver.design.n_markers, CME, MAIN), NOTHING
        )

    def _rows(self, slots: Array) -> Array:
        return self._fit.curvature * self._fit.geometry.rows(slots)

    def _values(self, slots: Array) -> Array:
        """The criterion with effect i out and coordinate e in. The last i and e are "none"."""
        size, curvature, rows = len(slots), self._fit.curvature, self._rows(slots)
        inverse = np.linalg.inv(rows[:, slots] + 1e-11 * curvature * np.eye(size))
        beta = inverse @ self._null_gradient[slots]
        loadings = np.zeros((size + 1, self._pool.size))
        loadings[:-1] = inverse @ rows
        loss = self._null_loss - self._null_gradient[slots] @ beta / 2
        gradient = self._null_gradient - beta @ rows
        unexplained = self._diagonal - np.einsum("ie,ie->e", rows, loadings[:-1])
        own, beta = np.append(1 / inverse.diagonal(), 0)[:, None], np.append(beta, 0)[:, None]
        room = unexplained + own * loadings**2
        room[:, slots] = 0
        gain = np.zeros((size + 1, self._pool.size + 1))
        np.divide(
            (gradient + beta * own * loadings) ** 2,
            room,
            out=gain[:, :-1],
            where=room > 1e-7 * curvature,
        )

        n_cmes = int((self._kind[slots] == CME).sum())
        charges, sizes = np.full((3, 3), np.inf), np.empty((3, 3))
        for out, into in np.ndindex(3, 3):
            counts = (
                size - n_cmes - (out == MAIN) + (into == MAIN),
                n_cmes - (out == CME) + (into == CME),
            )
            sizes[out, into] = sum(counts)
            if sum(counts) <= self._max_effects:
                charges[out, into] = self._criterion.charge(*counts)
        kind_out = np.append(self._kind[slots], NOTHING)
        misfit = self._criterion.misfit(
            loss + (beta**2 * own - gain) / 2, sizes[kind_out][:, self._kind]
        )
        values = misfit + charges[kind_out][:, self._kind]
        values[:, :-1][gain[:, :-1] == 0] = np.inf
        return values

    def descend(self, slots: Array, banned: int | None = None) -> tuple[list[Array], float]:
        """The sets met by taking the best move until none helps, and the value of the last."""
        met, best = [slots], np.inf
        while True:
            self._workers.check()
            values = self._values(slots)
            if banned is not None:
                values[:, banned] = np.inf
            value, least = float(values[-1, -1]), values.min()
            best = min(best, value)
            if not least < best - IMPROVEMENT:
                return met, value
            outs, ins = np.nonzero(values <= least + IMPROVEMENT / 2)
            first = self._effects[ins].argmin()  # among equals, the lowest index
            slots, best = slots[np.arange(len(slots)) != outs[first]], least
            slots = np.append(slots, ins[first]) if ins[first] < self._pool.size else slots
            met.append(slots)

    def proposals(self, slots: Array) -> Iterator[Array]:
        """Sets that should be better than `slots`, as rising effects; the likeliest first."""
        met, value = self.descend(slots)
        for better in met[:0:-1]:
            yield np.sort(self._effects[better])
        # A main effect often stands in for part of its CMEs (A - A|B+ is A|B-), and no single move
        # undoes that. So take it out, and let the rest settle without it.
        cme_markers = self._pool.groups[slots[self._kind[slots] == CME]]
        mains = slots[self._kind[slots] == MAIN]
        mains = mains[np.argsort(~np.isin(self._effects[mains], cme_markers), kind="stable")]
        for main in mains[:MOST_KICKS].tolist():
            for start in self._without(slots, main):
                met, without = self.descend(start, main)
                if without < value - IMPROVEMENT:
                    yield np.sort(self._effects[met[-1]])

    def _without(self, slots: Array, main: int) -> Iterator[Array]:
        """The set less a main effect; first with that effect's CMEs turned to their other level."""
        rest, p = slots[slots != main], self._pool.design.n_markers
        children = (self._kind[rest] == CME) & (self._pool.groups[rest, 0] == self._effects[main])
        turned = [
            self._pool.slot_of.get(p + ((child - p) ^ 1))
            for child in self._effects[rest[children]].tolist()
        ]
        if turned and None not in turned:
            yield np.unique(np.concatenate([rest[~children], np.array(turned)]))
        yield rest
