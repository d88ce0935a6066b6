"""The n × p′ matrix of effects, by what can be done with it."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cmenet._core import Columns
from cmenet._design.effects import NO_EFFECTS, Scope
from cmenet._design.resources import Resources
from cmenet._design.scan import ScanJob
from cmenet._panel.bits import pack
from cmenet._runtime.types import Array

TASK_WORK = 3e7  # effect-rows in a task: a few milliseconds
KERNEL_BATCH = 32  # effects that a kernel takes together
EXACT_SCAN_ROWS = 4096  # up to here a recheck inside the kernel costs next to nothing


@dataclass(frozen=True)
class Candidates:
    """What a scan found. A key is |score| over the effect's entry threshold."""

    cmes: Array  # by falling key
    keys: Array  # theirs; upper bounds unless the scan was exact
    mains: Array  # by falling key
    spread: Array  # the best of each region, so that one tight cluster cannot hide all others
    bound: float  # no effect outside `cmes` and `mains` has a higher key

    @property
    def effects(self) -> Array:
        return np.unique(np.concatenate([self.cmes, self.mains, self.spread]))


class Design:
    """The -1/0/+1 columns of the effects in `scope`, on the flagged rows.

    Vectors always span every row of the panel: a fold is a mask, not a copy.
    """

    def __init__(self, resources: Resources, scope: Scope, rows: Array | None = None) -> None:
        self.resources, self.scope = resources, scope
        self.n_rows, self.n_markers = resources.bits.n_rows, resources.bits.n_markers
        self.rows = np.ones(self.n_rows, bool) if rows is None else rows
        self.n = int(self.rows.sum())
        self.known_copies: dict[int, tuple[Array, Array]] = {}  # filled by Kin
        self._mask, self._every_row = pack(self.rows), pack(np.ones(self.n_rows, bool))
        self._order, self._n_lead = scope.scan_order()

    def _by_effect(
        self,
        product: Callable[[Columns, Array], Array],
        effects: Array,
        passes: float,
        also: Array = NO_EFFECTS,
    ) -> Array:
        """Stacks `product` over parts of `effects`; each effect costs `passes` over the rows."""
        workers, parts = self.resources.workers, []
        for batch, columns in self.resources.bits.batches(effects, self._mask, also):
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

    @functools.cached_property
    def marker_means(self) -> Array:
        counts = self.counts(np.arange(self.n_markers))
        return (counts[:, 0] - counts[:, 1]) / self.n

    def moments(self, effects: Array) -> tuple[Array, Array]:
        """Standard deviations and mean squares. The former is 0 for an effect that is left out."""
        return self._moments(effects, self.counts(effects))

    def _moments(self, effects: Array, counts: Array) -> tuple[Array, Array]:
        plus, minus = counts.T.astype(float)
        support = plus + minus
        deviation = np.sqrt(support * (self.n - support) + 4 * plus * minus) / self.n
        if self.scope.min_count:
            deviation[(effects >= self.n_markers) & (counts.min(axis=1) < self.scope.min_count)] = 0
        return deviation, support / self.n

    def inner(self, effects: Array, vectors: Array) -> Array:
        """X'v for each row v of `vectors`, as a matrix of effects by vectors."""
        return self._by_effect(
            lambda columns, part: columns.inner(part, vectors), effects, len(vectors)
        )

    def gram(self, left: Array, right: Array, weights: Array | None = None) -> Array:
        """X_left' diag(weights) X_right."""
        step = self.resources.bits.batch_size
        if len(left) > step:
            starts = range(0, len(left), step)
            return np.vstack([self.gram(left[at : at + step], right, weights) for at in starts])
        if weights is not None and right is left and len(left) ** 2 * self.n_rows < 30 * TASK_WORK:
            for _, columns in self.resources.bits.batches(left[:1], self._mask, left):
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
        """X coef, on every row of the panel."""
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

    def scan(
        self,
        residual: Array,
        slopes: Array,
        main_penalty: float,
        top: int,
        n_regions: int = 1,
        exact_above: float | None = None,
    ) -> Candidates:
        """The `top` CMEs and main effects by key, over all effects in scope.

        `slopes` holds each marker's sibling and cousin slope; an effect's threshold is the sum of
        its two. With `exact_above`, only CMEs with keys above it are listed, by their exact keys.
        """
        centred = (residual - residual.mean(where=self.rows)) * self.rows
        # The kernel screens in float32, so give it numbers near 1.
        size, slope_size = float(np.abs(centred).max()), float(slopes.max())
        if size == 0:
            return Candidates(NO_EFFECTS, np.zeros(0), NO_EFFECTS, NO_EFFECTS, 0.0)
        centred /= size
        unit, order = size / slope_size, self._order
        slopes = np.maximum(slopes[order] / slope_size, 1e-12)
        n_regions = min(n_regions, len(order))
        regions = np.arange(len(order)) * n_regions // len(order)
        as_parent = np.where(self.scope.parents[order], slopes[:, 0], np.inf)
        as_condition = np.where(self.scope.conditions[order], slopes[:, 1], np.inf)
        roles = np.array([order, as_parent, as_condition, regions])
        floor = 0.0 if exact_above is None else exact_above
        exact = exact_above is not None or self.n <= EXACT_SCAN_ROWS
        job = ScanJob(
            centred,
            self._mask,
            roles,
            self._n_lead,
            n_regions,
            self.scope.min_count,
            top,
            floor / unit,
            exact,
        )
        found = self.resources.scan(job)

        ranked = np.lexsort((found.effects, -found.keys))
        keys = found.keys[ranked] * unit
        main_scores = np.concatenate(
            [found.main_scores[start] for start in sorted(found.main_scores)]
        )
        main_keys = main_scores * unit / (main_penalty * slopes.sum(axis=1))
        by_key = np.argsort(-main_keys, kind="stable")
        best_of_region = by_key[np.unique(regions[by_key], return_index=True)[1]]
        spread = np.concatenate(
            [found.region_effects[found.region_effects >= 0], order[best_of_region]]
        )
        bound = keys[-1] if len(keys) == top else floor
        if len(order) > top:
            bound = max(bound, main_keys[by_key[top]])
        return Candidates(found.effects[ranked], keys, order[by_key[:top]], spread, float(bound))
