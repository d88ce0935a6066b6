"""Which effects a fit may use."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cmenet._design.effects import RIVALS, Kind, Numbering
from cmenet._runtime.types import Array


@dataclass(frozen=True)
class Scope:
    """The CMEs of some parents under some conditions, and the main effects of both."""

    parents: Array  # a flag for each marker
    conditions: Array
    min_count: int = 0  # rows on each side of the parent, within the condition
    n_exposures: int = 0  # the last markers, which are always conditions
    n_covariates: int = 0  # under a penalty

    @cached_property
    def numbering(self) -> Numbering:
        return Numbering(len(self.parents), self.n_covariates)

    @property
    def markers(self) -> Array:
        return np.flatnonzero(self.parents | self.conditions)

    @property
    def n_effects(self) -> int:
        return self.n_mains + self.n_cmes

    @property
    def n_rivals(self) -> list[int]:
        counts = {Kind.COVARIATE: self.n_covariates, Kind.MAIN: self.n_mains, Kind.CME: self.n_cmes}
        return [sum(counts[kind] for kind in row) for row in RIVALS]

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

    def narrowed(self, ranking: Array, count: int) -> "Scope":
        """Keeps the first `count` markers of `ranking` on each side, so a short list stays whole."""
        parents, conditions = np.zeros((2, len(self.parents)), bool)
        parents[ranking[self.parents[ranking]][:count]] = True
        conditions[ranking[self.conditions[ranking]][:count]] = True
        conditions[len(conditions) - self.n_exposures :] = True
        return replace(self, parents=parents, conditions=conditions)

    def at_most(self, count: int | None) -> "Scope":
        """A scope of the size that `narrowed` gives."""
        return self if count is None else self.narrowed(np.arange(len(self.parents)), count)

    def holds(self, effects: Array) -> Array:
        """Whether each effect's markers are allowed their roles."""
        parent, condition, _ = self.numbering.decode(effects)
        as_parent, as_condition = self.parents[parent], self.conditions[condition]
        return np.where(
            self.numbering.is_main(effects), as_parent | as_condition, as_parent & as_condition
        )

    def scan_order(self) -> tuple[Array, int]:
        """The markers, smaller side first, and that side's size: each pair has a marker in it."""
        lead = min(self.parents, self.conditions, key=np.count_nonzero)
        rest = (self.parents | self.conditions) & ~lead
        return np.concatenate([np.flatnonzero(lead), np.flatnonzero(rest)]), int(lead.sum())
