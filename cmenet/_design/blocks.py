"""The blocks of the design matrix. Each holds the columns of some kinds of effect."""

import functools
import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from cmenet._core import Columns
from cmenet._design.effects import NO_EFFECTS, Kind, Numbering
from cmenet._design.resources import Resources
from cmenet._design.scope import Scope
from cmenet._panel.bits import all_rows, pack
from cmenet._runtime.types import Array

TASK_WORK = 3e7  # effect-rows in a task: a few milliseconds
KERNEL_BATCH = 32  # effects that a kernel takes together: half of BATCH in vectors.h


class Block(Protocol):
    """Products are over the rows in use; vectors span every row of the panel."""

    kinds: tuple[Kind, ...]

    def moments(self, effects: Array) -> tuple[Array, Array]:
        """Standard deviations and mean squares. The former is 0 for an effect that is left out."""

    def inner(self, effects: Array, vectors: Array) -> Array:
        """X'v for each row v of `vectors`, as a matrix of effects by vectors."""

    def gram(self, left: Array, right: Array, weights: Array | None = None) -> Array:
        """X_left' diag(weights) X_right."""

    def combine(self, effects: Array, coef: Array) -> Array:
        """X coef, on every row of the panel."""


class DenseBlock:
    """Covariates under a penalty, as the rows of a matrix."""

    kinds: tuple[Kind, ...] = (Kind.COVARIATE,)

    def __init__(
        self, values: Array, numbering: Numbering, rows: Array, mass: Array | None
    ) -> None:
        self._values, self._numbering, self._rows = values, numbering, rows
        self._shares = (rows if mass is None else mass)[rows] / rows.sum()

    def _columns(self, effects: Array) -> Array:
        return self._values[self._numbering.covariate_columns(effects)]

    def moments(self, effects: Array) -> tuple[Array, Array]:
        values = self._columns(effects)[:, self._rows]
        mean = values @ self._shares
        variance = (values - mean[:, None]) ** 2 @ self._shares
        return np.sqrt(variance) * (np.ptp(values, axis=1) > 0), variance + mean**2

    def inner(self, effects: Array, vectors: Array) -> Array:
        return (self._columns(effects) * self._rows) @ vectors.T

    def gram(self, left: Array, right: Array, weights: Array | None = None) -> Array:
        return self.inner(left, self._columns(right) * (1.0 if weights is None else weights))

    def combine(self, effects: Array, coef: Array) -> Array:
        return coef @ self._columns(effects)


class BitBlock:
    """The -1/0/+1 columns of main effects and CMEs, which the kernels form from the markers' bits."""

    kinds: tuple[Kind, ...] = (Kind.MAIN, Kind.CME)

    def __init__(
        self, resources: Resources, scope: Scope, rows: Array, mass: Array | None = None
    ) -> None:
        self.resources, self.scope, self.mass = resources, scope, mass
        self.n_rows, self.n = len(rows), int(rows.sum())
        self.mask, self._every_row = pack(rows), all_rows(len(rows))

    def _by_effect(
        self,
        product: Callable[[Columns, Array], Array],
        effects: Array,
        passes: float,
        also: Array = NO_EFFECTS,
    ) -> Array:
        """Stacks `product` over parts of `effects`; each effect costs `passes` over the rows."""
        workers, parts = self.resources.workers, []
        for batch, columns in self.resources.bits.batches(effects, self.mask, also):
            chosen = effects[batch]
            n_tasks = math.ceil(len(chosen) * max(passes, 0.1) * self.n_rows / TASK_WORK)
            if n_tasks <= 1:
                parts.append(product(columns, chosen))
                continue
            n_tasks += -n_tasks % workers.count
            # Whole batches, unless one would take too long to interrupt.
            unit = KERNEL_BATCH if KERNEL_BATCH * passes * self.n_rows < 30 * TASK_WORK else 4
            step = unit * math.ceil(len(chosen) / n_tasks / unit)
            pieces = [chosen[start : start + step] for start in range(0, len(chosen), step)]
            parts += workers.map(functools.partial(product, columns), pieces)
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def counts(self, effects: Array) -> Array:
        """For each effect, the rows at +1 and at -1."""
        return self._by_effect(Columns.counts, effects, 0.1)

    def moments(self, effects: Array) -> tuple[Array, Array]:
        return self._moments(effects, self.counts(effects))

    def _moments(self, effects: Array, counts: Array) -> tuple[Array, Array]:
        plus, minus = counts.T.astype(float)
        support = plus + minus
        deviation = np.sqrt(support * (self.n - support) + 4 * plus * minus) / self.n
        if self.scope.min_count:
            deviation[
                self.scope.numbering.is_cme(effects) & (counts.min(axis=1) < self.scope.min_count)
            ] = 0
        if self.mass is None:
            return deviation, support / self.n
        numbering = self.scope.numbering
        _, condition, level = numbering.decode(effects)
        mains, places = np.unique(numbering.mains(condition), return_inverse=True)
        mean, of_conditions = (
            self.inner(part, self.mass[None])[:, 0] / self.n for part in (effects, mains)
        )
        square = np.where(level == 0, 1, (1 + level * of_conditions[places]) / 2)
        return np.sqrt(np.maximum(square - mean**2, 0)) * (deviation > 0), square

    def inner(self, effects: Array, vectors: Array) -> Array:
        return self._by_effect(
            lambda columns, part: columns.inner(part, vectors), effects, len(vectors)
        )

    def gram(self, left: Array, right: Array, weights: Array | None = None) -> Array:
        step = self.resources.bits.batch_size
        if len(left) > step:
            starts = range(0, len(left), step)
            return np.vstack([self.gram(left[at : at + step], right, weights) for at in starts])
        if weights is not None and right is left and len(left) ** 2 * self.n_rows < 30 * TASK_WORK:
            for _, columns in self.resources.bits.batches(left[:1], self.mask, left):
                lower = np.tril(columns.gram(left, left, weights, lower=True))
                return lower + np.tril(lower, -1).T
        if weights is None:
            return self._by_effect(
                lambda x, part: x.gram(left, part).T, right, len(left) / 10, left
            ).T
        return self._by_effect(
            lambda x, part: x.gram(part, left, weights), right, len(left), left
        ).T

    def combine(self, effects: Array, coef: Array) -> Array:
        values = np.zeros(self.n_rows)
        for batch, columns in self.resources.bits.batches(effects, self._every_row, NO_EFFECTS):
            columns.add(effects[batch], coef[batch], values)
        return values

    def scores(self, effects: Array, residual: Array) -> Array:
        """x'r/n for standardised x and a centred residual; 0 for an effect that is left out."""
        sums = self._by_effect(
            lambda x, part: np.hstack([x.counts(part), x.inner(part, residual[None])]), effects, 1.1
        )
        deviation, products = self._moments(effects, sums[:, :2])[0], sums[:, 2] / self.n
        return np.divide(products, deviation, out=np.zeros(len(effects)), where=deviation > 0)
