"""What an effect is: its kind, its markers, its name and its number. No other module knows.

Main effects are numbered first; then CMEs by parent, by condition, + before -. That is the order
of `coef_`, which the kernels share. Penalised covariates have the numbers below zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pandas as pd

from cmenet._runtime.types import Array

NO_EFFECTS = np.zeros(0, np.int64)
NO_GROUP = -1  # in place of a marker: the effect is in no sibling or cousin group


class Kind(IntEnum):
    COVARIATE = 0
    MAIN = 1
    CME = 2


# The extended BIC charges an effect by the number of its rivals: those of the kinds in its row.
RIVALS = ((Kind.COVARIATE, Kind.MAIN), (Kind.CME,))
_RIVALRY = np.array([next(i for i, row in enumerate(RIVALS) if kind in row) for kind in Kind])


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


@dataclass(frozen=True)
class Numbering:
    """The effects of so many markers and penalised covariates."""

    n_markers: int
    n_covariates: int = 0

    @property
    def count(self) -> int:
        """The effects of the markers: the width of `coef_`."""
        return count_effects(self.n_markers)

    def kinds(self, effects: Array) -> Array:
        return np.searchsorted((0, self.n_markers), effects, "right")

    def is_main(self, effects: Array) -> Array:
        return self.kinds(effects) == Kind.MAIN

    def is_cme(self, effects: Array) -> Array:
        return self.kinds(effects) == Kind.CME

    def is_genetic(self, effects: Array) -> Array:
        return self.kinds(effects) != Kind.COVARIATE

    def genetic(self, effects: Array) -> Array:
        return effects[self.is_genetic(effects)]

    def exists(self, effects: Array) -> Array:
        return (-self.n_covariates <= effects) & (effects < self.count)

    def rivalry(self, effects: Array) -> Array:
        """Each effect's row of RIVALS."""
        return _RIVALRY[self.kinds(effects)]

    def covariates(self) -> Array:
        return np.arange(-self.n_covariates, 0)

    def covariate_columns(self, effects: Array) -> Array:
        return effects + self.n_covariates

    def mains(self, markers: Array) -> Array:
        return np.asarray(markers, np.int64)

    def encode(self, parent: Array, condition: Array, level: Array) -> Array:
        return encode(parent, condition, level, self.n_markers)

    def decode(self, effects: Array) -> tuple[Array, Array, Array]:
        return decode(effects, self.n_markers)

    def groups(self, effects: Array) -> Array:
        """For each effect, the markers of its sibling group and of its cousin group."""
        markers = np.column_stack(self.decode(effects)[:2])
        return np.where(self.is_genetic(effects)[:, None], markers, NO_GROUP)

    def markers(self, effects: Array) -> Array:
        """All that these effects use, rising."""
        return np.unique(self.decode(self.genetic(effects))[:2])

    def at_other_level(self, cmes: Array) -> Array:
        parent, condition, level = self.decode(cmes)
        return self.encode(parent, condition, -level)

    def pairs(self, effects: Array) -> Array:
        """One number for all four CMEs of a pair. A main effect keeps its own."""
        parent, condition, _ = self.decode(effects)
        lower, upper = np.minimum(parent, condition), np.maximum(parent, condition)
        return self.encode(lower, upper, np.ones(len(effects)))

    def among(self, effects: Array, markers: Array) -> Array:
        """The numbers that these effects have in a panel of only the rising `markers`."""
        parent, condition, level = self.decode(effects)
        places = markers.searchsorted(parent), markers.searchsorted(condition)
        return encode(*places, level, len(markers))

    def table(self, effects: Array, names: Sequence[str]) -> pd.DataFrame:
        """Columns effect, parent, condition, level and index. A main effect has None for two."""
        rows = []
        for j, k, level in zip(*(part.tolist() for part in self.decode(effects)), strict=True):
            parent, sign = names[j], "+" if level > 0 else "-"
            rows.append(
                (f"{parent}|{names[k]}{sign}", parent, names[k], sign)
                if level
                else (parent, parent, None, None)
            )
        table = pd.DataFrame(rows, columns=["effect", "parent", "condition", "level"], dtype=object)
        return table.assign(index=effects)
