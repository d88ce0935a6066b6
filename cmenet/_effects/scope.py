"""Which effects a fit may use."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cmenet._effects.numbering import EBIC_CLASSES, NO_EFFECTS, Kind, Numbering
from cmenet._runtime.types import Array


class Limits(NamedTuple):
    """How many markers to keep, by their own scores."""

    markers: int | None = None  # on each side
    parents: int | None = None

    def describe(self) -> str:
        """What is left to search; empty if all is."""
        parts = (
            [f"the effects of the {self.markers:,} markers that score best alone"]
            if self.markers
            else []
        )
        if self.parents:
            parts.append(f"the CMEs of the {self.parents:,} parents that score best alone")
        return ", and of those ".join(parts)


NO_LIMITS = Limits()
# Up to here every effect with two conditions is searched: 119,000 of them, at the cost of a few
# thousand passes over single markers.
FEW_MARKERS = 40


def _first(flags: Array, ranking: Array, count: int) -> Array:
    """Flags the first `count` of `ranking` that are flagged."""
    kept = np.zeros(len(flags), bool)
    kept[ranking[flags[ranking]][:count]] = True
    return kept


@dataclass(frozen=True)
class Scope:
    """The CMEs of some parents under some conditions, and the main effects of both."""

    parents: Array  # a flag for each marker
    conditions: Array
    min_count: int = 0  # rows on each side of the parent, within the condition
    n_exposures: int = 0  # the last markers, which are always conditions
    n_covariates: int = 0  # under a penalty
    n_slopes: int = 0  # covariates whose slope may depend on a condition
    max_conditions: int = 1

    @cached_property
    def numbering(self) -> Numbering:
        return Numbering(len(self.parents), self.n_covariates, self.n_slopes)

    @property
    def markers(self) -> Array:
        return np.flatnonzero(self.parents | self.conditions)

    @property
    def is_small(self) -> bool:
        return self.n_mains <= FEW_MARKERS

    @property
    def n_effects(self) -> int:
        """Those that are all searched."""
        counts = self._counts
        return self.n_mains + self.n_cmes + counts[Kind.SLOPE] + counts[Kind.TRIPLE] * self.is_small

    @cached_property
    def _counts(self) -> dict[Kind, int]:
        """The candidates of each kind."""
        n_conditions = int(self.conditions.sum())
        n_either = int((self.parents & self.conditions).sum())
        triples = (int(self.parents.sum()) - n_either) * math.comb(n_conditions, 2)
        triples += n_either * math.comb(max(n_conditions - 1, 0), 2)
        return {
            Kind.COVARIATE: self.n_covariates,
            Kind.MAIN: self.n_mains,
            Kind.CME: self.n_cmes,
            Kind.SLOPE: self.n_slopes * n_conditions,
            Kind.TRIPLE: 4 * triples * (self.max_conditions > 1),
        }

    @property
    def n_candidates(self) -> list[int]:
        """For each row of EBIC_CLASSES, as far as the last that has any."""
        counts = [sum(self._counts[kind] for kind in row) for row in EBIC_CLASSES]
        return counts[: 1 + max(row for row, count in enumerate(counts) if count or row == 0)]

    def slopes(self) -> Array:
        """Only those at +, for with the covariate's own slope they give those at -."""
        columns, conditions = np.arange(self.n_slopes)[:, None], np.flatnonzero(self.conditions)
        return self.numbering.slopes(columns, conditions, np.array(1)).ravel()

    def anchors(self, selected: Array) -> Array:
        """The pairs around which effects with two conditions are searched."""
        if self.max_conditions == 1:
            return NO_EFFECTS
        if not self.is_small:
            return self.numbering.pairs_within(selected)
        first, second = self.markers[np.array(np.triu_indices(self.n_mains, 1))]
        return self.numbering.encode(first, second, np.array(1))

    @cached_property
    def n_mains(self) -> int:
        return int((self.parents | self.conditions).sum())

    @cached_property
    def n_cmes(self) -> int:
        pairs = int(self.parents.sum()) * int(self.conditions.sum())
        return 2 * (pairs - int((self.parents & self.conditions).sum()))

    def scan_work(self, n_rows: int) -> float:
        """Rows times pairs."""
        return n_rows * (self.n_cmes / 4 + self.n_mains)

    def with_best_parents(self, ranking: Array, count: int) -> "Scope":
        return replace(self, parents=_first(self.parents, ranking, count))

    def narrowed(self, ranking: Array, limits: Limits) -> "Scope":
        """Keeps the first markers of `ranking` on each side, so a short list stays whole."""
        scope = self
        if limits.markers is not None:
            conditions = _first(self.conditions, ranking, limits.markers)
            conditions[len(conditions) - self.n_exposures :] = True
            scope = replace(self.with_best_parents(ranking, limits.markers), conditions=conditions)
        return scope if limits.parents is None else scope.with_best_parents(ranking, limits.parents)

    def at_most(self, limits: Limits) -> "Scope":
        """A scope of the size that `narrowed` gives."""
        return self.narrowed(np.arange(len(self.parents)), limits)

    def holds(self, effects: Array) -> Array:
        """Whether each effect's markers are allowed their roles."""
        parent, condition, second = self.numbering.parts(effects).T
        as_parent = np.append(self.parents, np.ones(self.n_slopes, bool))[parent]
        as_condition = self.conditions[condition] & self.conditions[second]
        return np.where(
            self.numbering.is_main(effects), as_parent | as_condition, as_parent & as_condition
        )

    def scan_order(self) -> tuple[Array, int]:
        """The markers, smaller side first, and that side's size: each pair has a marker in it."""
        lead = min(self.parents, self.conditions, key=np.count_nonzero)
        rest = (self.parents | self.conditions) & ~lead
        return np.concatenate([np.flatnonzero(lead), np.flatnonzero(rest)]), int(lead.sum())
