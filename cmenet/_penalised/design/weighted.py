"""The scan under sample weights.

The kernel divides each score by its column's unweighted deviation. A bound on the ratio of the two
variances carries its keys over, and the conditions for which that is loose get passes of their own.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cmenet._effects.bit_block import BitBlock
from cmenet._effects.numbering import NO_EFFECTS
from cmenet._effects.scope import Scope
from cmenet._panel.bits import unpack
from cmenet._runtime.types import Array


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


# The kernel on a scope: the residual, slopes, main penalty, top, regions and `exact_above`.
UnweightedScan = Callable[[Scope, Array, Array, float, int, int, float | None], Candidates]
LEAST_RATIO = 0.5  # of the variances: a looser bound would let through too many effects to recheck
MOST_RECHECKS = 2**16
CELLS_AT_ONCE = 2**19  # 4 MB of vectors, or of their products with the parents


class WeightedScan:
    def __init__(self, bits: BitBlock, kernel: UnweightedScan) -> None:
        assert bits.mass is not None
        self._bits, self._kernel, self._mass = bits, kernel, bits.mass
        self._scope, self._numbering = bits.scope, bits.scope.numbering

    @cached_property
    def _ratios(self) -> Array:
        """For each marker, a lower bound on weighted over plain variance for the CMEs under it.

        A CME's variance is q - m², for the share q of its condition and its mean m. The weights
        move m by at most `shift` deviations, which one scan of them finds.
        """
        bits, markers = self._bits, self._scope.markers
        used, mains = self._mass > 0, self._numbering.mains(markers)
        slopes = np.full((self._numbering.n_markers, 2), 0.5)
        shift = self._kernel(self._scope, self._mass - used, slopes, 1.0, 1, 1, None).bound
        share = bits.counts(mains).max(axis=1) / bits.n
        moved = np.abs(bits.inner(mains, (self._mass - used)[None])[:, 0]) / (2 * bits.n)
        variance = np.maximum(share * (1 - share), 1e-300)
        ratios = np.ones(self._numbering.n_markers)
        ratios[markers] = 1 - moved / variance - 2 * shift * share / np.sqrt(variance) - shift**2
        return np.maximum(ratios, self._mass[used].min())

    def _keys(self, effects: Array, residual: Array, slopes: Array) -> Array:
        """Each effect's weighted |score|, over the sum of its two groups' slopes."""
        parent, condition, _ = self._numbering.decode(effects)
        scores = self._bits.scores(effects, residual) if len(effects) else np.zeros(0)
        return np.abs(scores) / (slopes[parent, 0] + slopes[condition, 1])

    def __call__(
        self,
        residual: Array,
        slopes: Array,
        main_penalty: float,
        top: int,
        n_regions: int,
        exact_above: float | None,
    ) -> Candidates:
        """As `Design.scan`."""
        scope, mains = self._scope, self._numbering.mains(self._scope.markers)
        main_keys = self._keys(mains, residual, slopes) / main_penalty
        by_key = np.argsort(-main_keys, kind="stable")
        main_bound = float(main_keys[by_key[top:]].max(initial=0))
        if exact_above is None:
            found = self._kernel(scope, residual, slopes, main_penalty, top, n_regions, None)
            bound = found.bound / np.sqrt(self._ratios[scope.conditions].min(initial=1))
            return replace(found, mains=mains[by_key[:top]], bound=max(bound, main_bound))
        tight, cmes = scope.conditions & (self._ratios >= LEAST_RATIO), NO_EFFECTS
        if tight.any():
            floor = exact_above * np.sqrt(self._ratios[tight].min())
            narrow = replace(scope, conditions=tight)
            cmes = self._kernel(narrow, residual, slopes, 1.0, MOST_RECHECKS, 1, floor).cmes
        if len(cmes) == MOST_RECHECKS:
            tight, cmes = np.zeros_like(tight), NO_EFFECTS
        keys = self._keys(cmes, residual, slopes)
        loose = np.flatnonzero(scope.conditions & ~tight)
        step = max(1, CELLS_AT_ONCE // (2 * max(self._bits.n_rows, len(mains))))
        for start in range(0, len(loose) + 1, step):
            more = self._by_passes(loose[start : start + step], residual, slopes, exact_above)
            cmes, keys = np.append(cmes, more[0]), np.append(keys, more[1])
            best = np.lexsort((cmes, -keys))[: min(top, int((keys > exact_above).sum()))]
            cmes, keys = cmes[best], keys[best]
        bound = max(keys[-1] if len(keys) == top else exact_above, main_bound)
        return Candidates(cmes, keys, mains[by_key[:top]], NO_EFFECTS, float(bound))

    def _by_passes(
        self, conditions: Array, residual: Array, slopes: Array, floor: float
    ) -> tuple[Array, Array]:
        """The CMEs under these conditions whose keys may pass `floor`, and their keys."""
        if len(conditions) == 0:
            return NO_EFFECTS, np.zeros(0)
        bits, parents = self._bits, np.flatnonzero(self._scope.parents)
        inside = unpack(bits.markers.read(conditions), bits.n_rows)
        inside = np.vstack([inside, np.ones(bits.n_rows, bool)])  # the whole gives the other level
        mains, shares = self._numbering.mains(parents), inside @ self._mass / bits.n
        sums = np.array([bits.inner(mains, inside * v) / bits.n for v in (residual, self._mass)])
        thresholds, hopeful = floor * (slopes[parents, :1] + slopes[conditions, 1]), []
        for level, (score, mean), share in [
            (1, sums[:, :, :-1], shares[:-1]),
            (-1, sums[:, :, -1:] - sums[:, :, :-1], shares[-1] - shares[:-1]),
        ]:
            passes = score**2 >= thresholds**2 * (share - mean**2 - 1e-12)
            rows, columns = (passes & (parents[:, None] != conditions)).nonzero()
            hopeful.append(
                self._numbering.encode(parents[rows], conditions[columns], np.array(level))
            )
        effects = np.concatenate(hopeful)
        return effects, self._keys(effects, residual, slopes)
