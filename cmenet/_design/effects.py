"""The numbering of effects, and which of them a fit may use.

Main effects come first; then CMEs by parent, by condition, + before -.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cmenet._runtime.types import Array

NO_EFFECTS = np.zeros(0, np.int64)


def count_effects(n_markers: int) -> int:
    return n_markers * (2 * n_markers - 1)


def encode(parent: Array, condition: Array, level: Array, n_markers: int) -> Array:
    """`level` is +1 or -1. A main effect is its own condition."""
    parent, condition = np.asarray(parent, np.int64), np.asarray(condition, np.int64)
    pair = parent * (n_markers - 1) + condition - (condition > parent)
    return np.where(parent == condition, parent, n_markers + 2 * pair + (np.asarray(level) < 0))


def decode(effects: Array, n_markers: int) -> tuple[Array, Array, Array]:
    """Parent, condition and level. A main effect is its own condition, at level 0."""
    main = effects < n_markers
    parent, other = np.divmod((effects - n_markers) >> 1, max(n_markers - 1, 1))
    return (
        np.where(main, effects, parent),
        np.where(main, effects, other + (other >= parent)),
        np.where(main, 0, 1 - 2 * ((effects - n_markers) & 1)),
    )


def effect_table(effects: Array, n_markers: int, name_of: Callable[[int], str]) -> pd.DataFrame:
    """Columns effect, parent, condition, level and index. A main effect has no condition or level."""
    rows = []
    for j, k, level in zip(*(part.tolist() for part in decode(effects, n_markers)), strict=True):
        parent, sign = name_of(j), "+" if level > 0 else "-"
        rows.append(
            (f"{parent}|{name_of(k)}{sign}", parent, name_of(k), sign)
            if level
            else (parent, parent, None, None)
        )
    table = pd.DataFrame(rows, columns=["effect", "parent", "condition", "level"], dtype=object)
    return table.assign(index=effects)


@dataclass(frozen=True)
class Scope:
    """The CMEs of some parents under some conditions, and the main effects of both."""

    parents: Array  # a flag for each marker
    conditions: Array
    min_count: int = 0  # rows on each side of the parent, within the condition
    n_exposures: int = 0  # the last markers, which are always conditions

    @property
    def n_mains(self) -> int:
        return int((self.parents | self.conditions).sum())

    @property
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
        parent, condition, level = decode(effects, len(self.parents))
        as_parent, as_condition = self.parents[parent], self.conditions[condition]
        return np.where(level == 0, as_parent | as_condition, as_parent & as_condition)

    def scan_order(self) -> tuple[Array, int]:
        """The markers, smaller side first, and that side's size: each pair has a marker in it."""
        lead = min(self.parents, self.conditions, key=np.count_nonzero)
        rest = (self.parents | self.conditions) & ~lead
        return np.concatenate([np.flatnonzero(lead), np.flatnonzero(rest)]), int(lead.sum())
