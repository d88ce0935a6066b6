"""The n × p′ matrix of effects, by what can be done with it."""

import functools

import numpy as np

from cmenet._effects.numbering import NO_EFFECTS
from cmenet._effects.scope import Scope
from cmenet._effects.triples import strongest_triples
from cmenet._penalised.design.blocks import DenseBlock, DesignBlock, across
from cmenet._penalised.design.slopes import SlopeBlock
from cmenet._penalised.design.weighted import Candidates, WeightedScan
from cmenet._planning.resources import Resources
from cmenet._planning.space import SearchSpace
from cmenet._runtime.types import Array
from cmenet._scan.effect_scan import EffectJob
from cmenet._scan.results import NO_WINNER

EXACT_SCAN_ROWS = 4096  # up to here a recheck inside the kernel costs next to nothing


class Design(SearchSpace):
    """The columns of the effects in `scope`, on the flagged rows. It is a `Block` made of blocks.

    Vectors always span every row of the panel: a fold is a mask, not a copy.
    """

    def __init__(
        self,
        resources: Resources,
        scope: Scope,
        rows: Array | None = None,
        dense: Array | None = None,
        sample_weights: Array | None = None,
        slopes: Array | None = None,
    ) -> None:
        """With `sample_weights`, whose mean on the rows is 1, moments and Gram matrices are weighted."""
        super().__init__(resources, scope, rows, sample_weights)
        self._blocks: list[DesignBlock] = [self.bits]
        if dense is not None:
            self._blocks.append(DenseBlock(dense, self.numbering, self.rows, self.mass))
        self._slopes = None if slopes is None else SlopeBlock(slopes, self.bits, self.rows)
        self._blocks += [self._slopes] if self._slopes else []
        self._order, self._n_lead = scope.scan_order()
        self._weighted_scan = None
        if self.mass is not None:
            kernel = functools.partial(_unweighted_scan, resources, self.rows)
            self._weighted_scan = WeightedScan(self.bits, kernel)

    @property
    def is_plain(self) -> bool:
        """Whether it is the paper's: main effects and CMEs, with no weights."""
        return len(self._blocks) == 1 and self.mass is None and self.scope.max_conditions == 1

    def _split(self, effects: Array) -> list[tuple[DesignBlock, Array]]:
        """Each block, with the places of its effects."""
        kinds = self.numbering.kinds(effects)
        return [(block, np.flatnonzero(np.isin(kinds, block.kinds))) for block in self._blocks]

    def moments(self, effects: Array) -> tuple[Array, Array]:
        """The standard deviation and the mean square of each column."""
        if len(self._blocks) == 1:
            return self.bits.moments(effects)
        deviation, square = np.empty((2, len(effects)))
        for block, places in self._split(effects):
            deviation[places], square[places] = block.moments(effects[places])
        return deviation, square

    def inner(self, effects: Array, vectors: Array) -> Array:
        """X′v for each row v of `vectors`: effects × vectors."""
        if len(self._blocks) == 1:
            return self.bits.inner(effects, vectors)
        products = np.empty((len(effects), len(vectors)))
        for block, places in self._split(effects):
            products[places] = block.inner(effects[places], vectors)
        return products

    def gram(self, left: Array, right: Array, weights: Array | None = None) -> Array:
        """X_left′ diag(weights) X_right: left × right. By default the weights are the samples'."""
        weights = self.mass if weights is None else weights
        if len(self._blocks) == 1:
            return self.bits.gram(left, right, weights)
        products = np.empty((len(left), len(right)))
        for first, (block, rows) in enumerate(self._split(left)):
            for second, (other, columns) in enumerate(self._split(right)):
                mine, theirs = left[rows], right[columns]
                if first == second:
                    part = block.gram(mine, theirs, weights)
                else:
                    part = across(block, mine, other, theirs, weights)
                products[np.ix_(rows, columns)] = part
        return products

    def combine(self, effects: Array, coef: Array) -> Array:
        """X coef, on every row of the panel."""
        if len(self._blocks) == 1:
            return self.bits.combine(effects, coef)
        parts = [block.combine(effects[at], coef[at]) for block, at in self._split(effects)]
        return np.sum(parts, axis=0)

    def scan_others(
        self, residual: Array, slopes: Array, top: int, anchors: Array
    ) -> tuple[Array, float]:
        """The `top` slopes, and effects with two conditions around the pairs `anchors`; and a bound on
        the keys of the rest. The arguments are as for `scan`."""
        found = [self._slopes.best(residual, slopes, top)] if self._slopes else []
        found += (
            [strongest_triples(self.bits, anchors, residual, slopes, top)] if len(anchors) else []
        )
        bound = max((keys[-1] for _, keys in found if len(keys) == top), default=0.0)
        return np.concatenate([NO_EFFECTS, *(effects for effects, _ in found)]), float(bound)

    def scan(
        self,
        residual: Array,
        slopes: Array,
        main_penalty: float,
        top: int,
        n_regions: int = 1,
        exact_above: float | None = None,
    ) -> Candidates:
        """The `top` CMEs and main effects by key, of all that are in scope.

        `slopes` holds each marker's sibling and cousin slope; an effect's threshold is the sum of
        its two. With `exact_above`, only CMEs with keys above it are listed, by their exact keys.
        """
        if self._weighted_scan is not None:
            return self._weighted_scan(residual, slopes, main_penalty, top, n_regions, exact_above)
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
        job = EffectJob(
            centred,
            self.bits.mask,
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
        main_keys = found.all_main_scores() * unit / (main_penalty * slopes.sum(axis=1))
        by_key = np.argsort(-main_keys, kind="stable")
        best_of_region = by_key[np.unique(regions[by_key], return_index=True)[1]]
        spread = np.concatenate(
            [
                found.region_effects[found.region_effects != NO_WINNER],
                self.numbering.mains(order[best_of_region]),
            ]
        )
        bound = keys[-1] if len(keys) == top else floor
        if len(order) > top:
            bound = max(bound, main_keys[by_key[top]])
        return Candidates(
            found.effects[ranked],
            keys,
            self.numbering.mains(order[by_key[:top]]),
            spread,
            float(bound),
        )


def _unweighted_scan(
    resources: Resources,
    rows: Array,
    scope: Scope,
    residual: Array,
    slopes: Array,
    main_penalty: float,
    top: int,
    n_regions: int,
    exact_above: float | None,
) -> Candidates:
    design = Design(resources, scope, rows)
    return design.scan(residual, slopes, main_penalty, top, n_regions, exact_above)
