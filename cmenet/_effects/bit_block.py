"""Products with the columns of main effects and CMEs, on some rows."""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from cmenet._core import Columns
from cmenet._effects.markers import MarkerBits
from cmenet._effects.numbering import NO_EFFECTS, Kind
from cmenet._effects.scope import Scope
from cmenet._effects.signed import as_columns, signed_bits
from cmenet._panel.bits import BLOCK_BYTES, all_rows, pack
from cmenet._runtime.types import Array
from cmenet._runtime.workers import Workers

TASK_WORK = 3e7  # effect-rows in a task: a few milliseconds
KERNEL_BATCH = 32  # effects that a kernel takes together: half of BATCH in vectors.h


class BitBlock:
    """The -1/0/+1 columns of main effects and CMEs, which the kernels form from the markers' bits."""

    kinds: tuple[Kind, ...] = (Kind.MAIN, Kind.CME, Kind.TRIPLE)

    def __init__(
        self,
        markers: MarkerBits,
        workers: Workers,
        scope: Scope,
        rows: Array,
        mass: Array | None = None,
    ) -> None:
        """`rows` flags those in use, and `mass` has their sampling weights, if there are any."""
        self.markers, self.workers, self.scope, self.mass = markers, workers, scope, mass
        self.numbering = scope.numbering
        self.known_proxies: dict[int, tuple[Array, Array]] = {}  # filled by proxies.py
        self.n_rows, self.n = len(rows), int(rows.sum())
        self.mask, self._every_row = pack(rows), all_rows(len(rows))

    @property
    def _batch_size(self) -> int:
        if self.scope.max_conditions == 1:
            return self.markers.batch_size
        return min(self.markers.batch_size, max(KERNEL_BATCH, BLOCK_BYTES // self.mask.nbytes))

    def _batches(
        self, effects: Array, mask: Array, also: Array = NO_EFFECTS
    ) -> Iterator[tuple[slice, Columns, Array, Array]]:
        """Parts of `effects`, each with columns, and the numbers there of it and of `also`."""
        bits, numbering = self.markers, self.numbering
        if not (numbering.is_triple(effects).any() or numbering.is_triple(also).any()):
            for batch, columns in bits.batches(effects, mask, also, self.workers):
                yield batch, columns, effects[batch], also
            return
        for start in range(0, max(len(effects), 1), self._batch_size):
            batch = slice(start, start + self._batch_size)
            signed = signed_bits(bits.read, numbering, np.concatenate([also, effects[batch]]))
            columns, numbers = as_columns(signed, mask, self.n_rows)
            yield batch, columns, numbers[len(also) :], numbers[: len(also)]

    def _by_effect(
        self, product: Callable[[Columns, Array], Array], effects: Array, passes: float
    ) -> Array:
        """`product` of parts of `effects`, stacked in their order."""
        return self._beside(
            lambda columns, _, part: product(columns, part), effects, passes, NO_EFFECTS
        )

    def _beside(
        self,
        product: Callable[[Columns, Array, Array], Array],
        effects: Array,
        passes: float,
        also: Array,
    ) -> Array:
        """Stacks `product` of `also` and parts of `effects`; each costs `passes` over the rows."""
        workers, parts = self.workers, []
        for _, columns, chosen, others in self._batches(effects, self.mask, also):
            n_tasks = math.ceil(len(chosen) * max(passes, 0.1) * self.n_rows / TASK_WORK)
            if n_tasks <= 1:
                parts.append(product(columns, others, chosen))
                continue
            n_tasks += -n_tasks % workers.count
            # Whole batches, unless one would take too long to interrupt.
            unit = KERNEL_BATCH if KERNEL_BATCH * passes * self.n_rows < 30 * TASK_WORK else 4
            step = unit * math.ceil(len(chosen) / n_tasks / unit)
            pieces = [chosen[start : start + step] for start in range(0, len(chosen), step)]
            parts += workers.map(functools.partial(product, columns, others), pieces)
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def counts(self, effects: Array) -> Array:
        """For each effect, the rows at +1 and at -1."""
        return self._by_effect(Columns.counts, effects, 0.1)

    def moments(self, effects: Array) -> tuple[Array, Array]:
        """The standard deviation and the mean square of each column."""
        return self._moments(effects, self.counts(effects))

    def _moments(self, effects: Array, counts: Array) -> tuple[Array, Array]:
        """From the counts at +1 and -1: the deviation √(q − m²) and the mean square q, for the share q that
        is not 0 and the mean m. A CME with under `min_count` rows on a side gets a deviation of 0."""
        plus, minus = counts.T.astype(float)
        support = plus + minus
        deviation = np.sqrt(support * (self.n - support) + 4 * plus * minus) / self.n
        numbering = self.numbering
        if self.scope.min_count:
            deviation[~numbering.is_main(effects) & (counts.min(axis=1) < self.scope.min_count)] = 0
        if self.mass is None:
            return deviation, support / self.n
        mean = self.inner(effects, self.mass[None])[:, 0] / self.n
        square = self._weighted_support(effects)
        return np.sqrt(np.maximum(square - mean**2, 0)) * (deviation > 0), square

    def _weighted_support(self, effects: Array) -> Array:
        """The share of the weight where the conditions hold."""
        assert self.mass is not None
        numbering = self.numbering
        (_, one, level), (other, its_level) = numbering.decode(effects), numbering.second(effects)
        terms = np.concatenate([numbering.mains(other), numbering.encode(one, other, its_level)])
        distinct, places = np.unique(terms, return_inverse=True)
        of_other, of_cme = self.inner(distinct, self.mass[None])[places.reshape(2, -1), 0] / self.n
        share = np.where(level == 0, 1, (1 + its_level * of_other) / 2)
        return np.where(one == other, share, (share + level * of_cme) / 2)

    def inner(self, effects: Array, vectors: Array) -> Array:
        """X′v for each row v of `vectors`: effects × vectors."""
        return self._by_effect(
            lambda columns, part: columns.inner(part, vectors), effects, len(vectors)
        )

    def gram(self, left: Array, right: Array, weights: Array | None = None) -> Array:
        """X_left′ diag(weights) X_right: left × right."""
        step = self._batch_size
        if len(left) > step:
            starts = range(0, len(left), step)
            return np.vstack([self.gram(left[at : at + step], right, weights) for at in starts])
        if weights is not None and right is left and len(left) ** 2 * self.n_rows < 30 * TASK_WORK:
            for _, columns, _, own in self._batches(left[:1], self.mask, left):
                lower = np.tril(columns.gram(own, own, weights, lower=True))
                return lower + np.tril(lower, -1).T
        if weights is None:
            return self._beside(
                lambda x, own, part: x.gram(own, part).T, right, len(left) / 10, left
            ).T
        return self._beside(
            lambda x, own, part: x.gram(part, own, weights), right, len(left), left
        ).T

    def combine(self, effects: Array, coef: Array) -> Array:
        """X coef, on every row of the panel."""
        values = np.zeros(self.n_rows)
        for batch, columns, numbers, _ in self._batches(effects, self._every_row):
            columns.add(numbers, coef[batch], values)
        return values

    def scores(self, effects: Array, residual: Array) -> Array:
        """x'r/n for standardised x and a centred residual; 0 for an effect that is left out."""
        sums = self._by_effect(
            lambda x, part: np.hstack([x.counts(part), x.inner(part, residual[None])]), effects, 1.1
        )
        deviation, products = self._moments(effects, sums[:, :2])[0], sums[:, 2] / self.n
        return np.divide(products, deviation, out=np.zeros(len(effects)), where=deviation > 0)

    @functools.cached_property
    def _known_means(self) -> Array:
        return np.full(self.numbering.n_markers, np.nan)

    def means_of(self, markers: Array) -> Array:
        """Of each one's ±1, on the rows in use. A marker is counted once."""
        means = self._known_means
        if len(new := markers[np.isnan(means[markers])]):
            plus, minus = self.counts(self.numbering.mains(new)).T
            means[new] = (plus - minus) / self.n
        return means[markers]

    @property
    def marker_means(self) -> Array:
        return self.means_of(np.arange(self.numbering.n_markers))

    def rank_markers(self, residual: Array) -> Array:
        """Those in scope, by the falling size of their own score."""
        markers = self.scope.markers
        scores = np.abs(self.scores(self.numbering.mains(markers), residual))
        return markers[np.argsort(-scores, kind="stable")]
