"""Additions, removals and swaps of effects, on a quadratic model of the loss. No row is touched."""

from collections.abc import Iterator

import numpy as np

from cmenet._effects.numbering import NO_EFFECTS
from cmenet._penalised.tuning.criterion import Criterion
from cmenet._penalised.tuning.settings import IMPROVEMENT, MOST_RESTARTS, SAME_GAIN
from cmenet._runtime.types import Array

ROWS_AT_ONCE = 16  # of a pool's width, so that they stay in cache


class Moves:
    """The model is taken at the solver's current point, and is exact for least squares.

    Sets of effects are arrays of slots.
    """

    def __init__(self, criterion: Criterion, max_effects: int) -> None:
        solver = criterion.solver
        self._criterion, self._max_effects = criterion, max_effects
        self._pool = solver.pool
        self._fit = solver.fit
        self._workers = solver.design.resources.workers
        active = solver.beta.nonzero()[0]
        gradient, fitted = self._fit.gradient(solver.beta), solver.beta[active] @ self._rows(active)
        self._null_gradient = gradient + fitted
        self._null_loss = self._fit.loss(solver.beta) + solver.beta @ (gradient + fitted / 2)
        self._diagonal = self._fit.curvature * self._fit.geometry.diagonal()
        self._effects = self._pool.effects[: self._pool.size].copy()
        self._numbering = solver.design.numbering
        self._kind = self._numbering.ebic_class(self._effects)
        # A move takes out and brings in an effect of one row of EBIC_CLASSES, or this.
        self._nothing = criterion.n_classes
        self._of_kind = [np.flatnonzero(self._kind == kind) for kind in range(self._nothing)]
        self._tables: dict[tuple[int, ...], Array] = {}

    def _rows(self, slots: Array) -> Array:
        rows, curvature = self._fit.geometry.rows(slots), self._fit.curvature
        return rows if curvature == 1 else curvature * rows

    def _gains(self, slots: Array) -> tuple[Array, Array]:
        """The loss with effect i out, and its fall if coordinate e comes in. The last i is "none"."""
        size, curvature, rows = len(slots), self._fit.curvature, self._rows(slots)
        inverse = np.linalg.inv(rows[:, slots] + 1e-11 * curvature * np.eye(size))
        beta = inverse @ self._null_gradient[slots]
        loadings = np.zeros((size + 1, self._pool.size))
        np.matmul(inverse, rows, out=loadings[:-1])
        loss = self._null_loss - self._null_gradient[slots] @ beta / 2
        gradient = self._null_gradient - beta @ rows
        unexplained = self._diagonal - np.einsum("ie,ie->e", rows, loadings[:-1])
        unexplained[slots] = -np.inf
        own, beta = np.append(1 / inverse.diagonal(), 0), np.append(beta, 0)
        for start in range(0, size + 1, ROWS_AT_ONCE):
            # In place, the loadings become slope² / (2 × variance).
            block = loadings[part := slice(start, start + ROWS_AT_ONCE)]
            variance = np.square(block)
            variance *= 2 * own[part, None]
            variance += 2 * unexplained
            np.putmask(variance, variance <= 2 * (1e-7 * curvature), np.inf)
            block *= (beta[part] * own[part])[:, None]
            block += gradient
            block *= block
            block /= variance
        return loss + beta**2 * own / 2, loadings

    def _values(self, slots: Array, losses: Array) -> Array:
        """The criterion, from the losses with effect i out and each kind of effect in."""
        kinds = self._kind[slots].tolist()
        counts = tuple(map(kinds.count, range(self._nothing)))
        if counts not in self._tables:
            complexities, sizes = self._tables[counts] = np.full(
                (2, self._nothing + 1, self._nothing + 1), np.inf
            )
            for out, into in np.ndindex(self._nothing + 1, self._nothing + 1):
                after = [
                    counts[kind] - (out == kind) + (into == kind) for kind in range(self._nothing)
                ]
                sizes[out, into] = sum(after)
                if sum(after) <= self._max_effects:
                    complexities[out, into] = self._criterion.complexity(after)
        complexities, sizes = (table[[*kinds, self._nothing]] for table in self._tables[counts])
        return self._criterion.lack_of_fit(losses, sizes) + complexities

    def descend(self, slots: Array, banned: int | None = None) -> tuple[list[Array], float]:
        """The sets met by taking the best move until none helps, and the value of the last."""
        met, best = [slots], np.inf
        while True:
            self._workers.check()
            losses, gains = self._gains(slots)
            if banned is not None:
                gains[:, banned] = 0
            most = np.zeros((len(losses), self._nothing + 1))
            for kind, members in enumerate(self._of_kind):
                most[:, kind] = gains.take(members, axis=1).max(axis=1, initial=0)
            values = self._values(slots, losses[:, None] - most)
            values[:, : self._nothing][most[:, : self._nothing] == 0] = np.inf
            value, least = float(values[-1, -1]), values.min()
            best = min(best, value)
            if not least < best - IMPROVEMENT:
                return met, value
            moves = []
            for out, kind in np.argwhere(values <= least + IMPROVEMENT / 2).tolist():
                entering = NO_EFFECTS
                if kind != self._nothing:
                    members = self._of_kind[kind]
                    equals = members[gains[out, members] >= most[out, kind] * (1 - SAME_GAIN)]
                    entering = equals[[self._effects[equals].argmin()]]
                moves.append((self._effects[entering].tolist(), out, entering))
            _, out, entering = min(moves, key=lambda move: move[:2])  # the lowest index
            slots, best = np.append(slots[np.arange(len(slots)) != out], entering), least
            met.append(slots)

    def proposals(self, slots: Array) -> Iterator[Array]:
        """Sets that should be better than `slots`, as rising effects; the likeliest first."""
        met, value = self.descend(slots)
        for better in met[:0:-1]:
            yield np.sort(self._effects[better])
        # A main effect often stands in for part of its CMEs (A - A|B+ is A|B-), and no single move
        # undoes that. So take it out, and let the rest converge without it.
        is_cme = self._numbering.is_cme(self._effects[slots])
        cme_markers = self._pool.groups[slots[is_cme]]
        mains = slots[~is_cme]
        mains = mains[np.argsort(~np.isin(self._pool.groups[mains, 0], cme_markers), kind="stable")]
        for main in mains[:MOST_RESTARTS].tolist():
            for start in self._without(slots, main):
                met, without = self.descend(start, main)
                if without < value - IMPROVEMENT:
                    yield np.sort(self._effects[met[-1]])

    def _without(self, slots: Array, main: int) -> Iterator[Array]:
        """The set less a main effect; first with that effect's CMEs turned to their other level."""
        rest, parent = slots[slots != main], self._pool.groups[:, 0]
        children = self._numbering.is_cme(self._effects[rest]) & (parent[rest] == parent[main])
        turned = [
            self._pool.slot_of.get(other)
            for other in self._numbering.at_other_level(self._effects[rest[children]]).tolist()
        ]
        if turned and None not in turned:
            yield np.unique(np.concatenate([rest[~children], np.array(turned)]))
        yield rest
