"""What an effect is: its kind, its markers, its name and its number. No other module knows.

Main effects are numbered first; then CMEs by parent, by condition, + before -. That is the order
of `coef_`, which the kernels share. Slopes come next, and then effects with two conditions.
Penalised covariates have the numbers below zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
import pandas as pd

from cmenet._runtime.limits import MAX_SLOPES
from cmenet._runtime.types import Array

NO_EFFECTS = np.zeros(0, np.int64)
NO_GROUP = -1  # in place of a marker: the effect is in no sibling or cousin group
NO_SITE = -1  # for a marker that is an exposure
SECOND_COLUMNS = ["condition2", "level2"]


class Kind(IntEnum):
    COVARIATE = 0
    MAIN = 1
    CME = 2
    SLOPE = 3  # a CME whose parent is a covariate; those are numbered after the markers
    TRIPLE = 4  # a CME with a second condition, which is the later marker


# The extended BIC counts the candidates of the kinds in one row together.
EBIC_CLASSES = ((Kind.COVARIATE, Kind.MAIN), (Kind.CME,), (Kind.SLOPE,), (Kind.TRIPLE,))
_EBIC_CLASS_OF = np.array(
    [next(i for i, row in enumerate(EBIC_CLASSES) if kind in row) for kind in Kind]
)


def count_effects(n_markers: int) -> int:
    """p main effects and 2p(p − 1) CMEs."""
    return n_markers * (2 * n_markers - 1)


def _sign(level: int) -> str:
    return "+" if level > 0 else "-"


@dataclass(frozen=True)
class Numbering:
    """The effects of so many markers, penalised covariates and covariates with slopes."""

    n_markers: int
    n_covariates: int = 0
    n_slopes: int = 0

    @cached_property
    def count(self) -> int:
        """The main effects and CMEs: the width of `coef_`."""
        return count_effects(self.n_markers)

    @cached_property
    def _first_triple(self) -> int:
        return self.count + 2 * MAX_SLOPES * self.n_markers

    @property
    def n_parents(self) -> int:
        return self.n_markers + self.n_slopes

    def kinds(self, effects: Array) -> Array:
        """The `Kind` of each."""
        return np.searchsorted(
            (0, self.n_markers, self.count, self._first_triple), effects, "right"
        )

    def is_main(self, effects: Array) -> Array:
        return self.kinds(effects) == Kind.MAIN

    def is_cme(self, effects: Array) -> Array:
        """Of one marker, under one other."""
        return self.kinds(effects) == Kind.CME

    def is_slope(self, effects: Array) -> Array:
        return self.kinds(effects) == Kind.SLOPE

    def is_triple(self, effects: Array) -> Array:
        return effects >= self._first_triple

    def is_plain(self, effects: Array) -> Array:
        """Whether it has a place in `coef_`."""
        return (effects >= 0) & (effects < self.count)

    def is_genetic(self, effects: Array) -> Array:
        return effects >= 0

    def genetic(self, effects: Array) -> Array:
        return effects[self.is_genetic(effects)]

    def exists(self, effects: Array) -> Array:
        """Flags the numbers that name an effect of this panel."""
        parent, condition, _ = self.decode(effects)
        second = self.second(effects)[0]
        distinct = (condition < second) & (parent != condition) & (parent != second)
        sound = np.where(self.is_triple(effects), distinct & (parent < self.n_markers), True)
        return (-self.n_covariates <= effects) & (parent < self.n_parents) & sound

    def ebic_class(self, effects: Array) -> Array:
        """Each effect's row of EBIC_CLASSES."""
        return _EBIC_CLASS_OF[self.kinds(effects)]

    def covariates(self) -> Array:
        return np.arange(-self.n_covariates, 0)

    def covariate_columns(self, effects: Array) -> Array:
        return effects + self.n_covariates

    def slope_columns(self, slopes: Array) -> Array:
        return self.decode(slopes)[0] - self.n_markers

    def mains(self, markers: Array) -> Array:
        return np.asarray(markers, np.int64)

    def slopes(self, columns: Array, condition: Array, level: Array) -> Array:
        return self.encode(self.n_markers + columns, condition, level)

    def encode(self, parent: Array, condition: Array, level: Array) -> Array:
        """`level` is +1 or -1. A main effect is its own condition."""
        parent, condition = np.asarray(parent, np.int64), np.asarray(condition, np.int64)
        p, minus = self.n_markers, np.asarray(level) < 0
        pair = parent * (p - 1) + condition - (condition > parent)
        effects = np.where(parent == condition, parent, p + 2 * pair + minus)
        if self.n_slopes == 0:
            return effects
        return np.where(
            parent < p, effects, self.count + 2 * ((parent - p) * p + condition) + minus
        )

    def with_two_conditions(
        self, parent: Array, one: Array, level: Array, other: Array, its_level: Array
    ) -> Array:
        """Of three distinct markers. The two conditions may come in either order."""
        p, swapped = self.n_markers, one > other
        markers = (np.asarray(parent, np.int64) * p + np.minimum(one, other)) * p + np.maximum(
            one, other
        )
        minus = np.where(
            swapped, 2 * (its_level < 0) + (level < 0), 2 * (level < 0) + (its_level < 0)
        )
        return self._first_triple + 4 * markers + minus

    def decode(self, effects: Array) -> tuple[Array, Array, Array]:
        """Parent, first condition and level. A main effect is its own condition, at level 0."""
        p = self.n_markers
        main, minus = effects < p, (effects - p) & 1
        parent, other = np.divmod((effects - p) >> 1, max(p - 1, 1))
        condition = other + (other >= parent)
        if (later := effects >= self.count).any():
            is_triple = self.is_triple(effects)
            rest = np.where(is_triple, (effects - self._first_triple) >> 1, effects - self.count)
            pair = np.divmod(np.where(is_triple, (rest >> 1) // p, (rest >> 1) + p * p), p)
            parent, condition, minus = np.where(
                later, [*pair, rest & 1], [parent, condition, minus]
            )
        return (
            np.where(main, effects, parent),
            np.where(main, effects, condition),
            np.where(main, 0, 1 - 2 * minus),
        )

    def second(self, effects: Array) -> tuple[Array, Array]:
        """The second condition and its level. An effect that has none repeats its first."""
        is_triple, rest = self.is_triple(effects), effects - self._first_triple
        _, condition, level = self.decode(effects)
        return (
            np.where(is_triple, (rest >> 2) % self.n_markers, condition),
            np.where(is_triple, 1 - 2 * (rest & 1), level),
        )

    def parts(self, effects: Array) -> Array:
        """For each effect, its parent and its two conditions, as `decode` and `second` give them."""
        parent, condition, _ = self.decode(effects)
        second = self.second(effects)[0] if self.is_triple(effects).any() else condition
        return np.column_stack([parent, condition, second])

    def groups(self, effects: Array) -> Array:
        """For each effect, its sibling group, and the cousin groups that have half of it each."""
        return np.where(self.is_genetic(effects)[:, None], self.parts(effects), NO_GROUP)

    def markers(self, effects: Array) -> Array:
        """All that these effects use, rising."""
        used = np.unique(self.parts(self.genetic(effects)))
        return used[used < self.n_markers]

    def at_other_level(self, cmes: Array) -> Array:
        parent, condition, level = self.decode(cmes)
        return self.encode(parent, condition, -level)

    def pairs(self, effects: Array) -> Array:
        """One number for all four CMEs of a pair. Any other effect keeps its own."""
        parent, condition, _ = self.decode(effects)
        lower, upper = np.minimum(parent, condition), np.maximum(parent, condition)
        return np.where(self.is_cme(effects), self.encode(lower, upper, np.array(1)), effects)

    def pairs_within(self, effects: Array) -> Array:
        """The `pairs` of two markers that are in one of these effects."""
        parts = self.parts(effects[self.is_cme(effects) | self.is_triple(effects)])
        one, other = parts.ravel(), np.roll(parts, 1, axis=1).ravel()
        return np.unique(self.pairs(self.encode(one, other, np.array(1))[one != other]))

    def forms(self, triples: Array) -> Array:
        """The twelve effects with two conditions of each row of three markers: by parent, and then
        by the levels of the other two in their order, + before -."""
        one, other = np.array([[1, 0, 0], [2, 2, 1]]).repeat(4, axis=1)
        levels = np.tile([[1, 1, -1, -1], [1, -1, 1, -1]], 3)
        parents = triples.repeat(4, axis=1)
        return self.with_two_conditions(
            parents, triples[:, one], levels[0], triples[:, other], levels[1]
        )

    def local(self, markers: Array) -> "Numbering":
        return Numbering(len(markers), n_slopes=self.n_slopes)

    def among(self, effects: Array, markers: Array) -> Array:
        """The numbers that these effects have in a panel of only the rising `markers`."""
        parts, local = self.parts(effects), self.local(markers)
        parent, condition, second = (
            markers.searchsorted(parts) + np.maximum(parts - self.n_markers, 0)
        ).T
        level, its_level = self.decode(effects)[2], self.second(effects)[1]
        return np.where(
            self.is_triple(effects),
            local.with_two_conditions(parent, condition, level, second, its_level),
            local.encode(parent, condition, level),
        )

    def table(self, effects: Array, names: Sequence[str]) -> pd.DataFrame:
        """Columns effect, parent, condition, level and index. A main effect has None for two.

        `names` are those of the markers, and then of the covariates with slopes.
        """
        rows, parts = [], (*self.decode(effects), *self.second(effects))
        for j, k, level, second, its_level in zip(*(part.tolist() for part in parts), strict=True):
            parent, more = names[j], f",{names[second]}{_sign(its_level)}" * (second != k)
            rows.append(
                (f"{parent}|{names[k]}{_sign(level)}{more}", parent, names[k], _sign(level))
                if level
                else (parent, parent, None, None)
            )
        table = pd.DataFrame(rows, columns=["effect", "parent", "condition", "level"], dtype=object)
        return table.assign(index=effects)

    def second_table(self, effects: Array, names: Sequence[str]) -> pd.DataFrame:
        """The name and the level of each second condition, or None."""
        parts = self.is_triple(effects), *self.second(effects)
        rows = [
            (names[k], _sign(level)) if has_one else (None, None)
            for has_one, k, level in zip(*parts, strict=True)
        ]
        return pd.DataFrame(rows, columns=SECOND_COLUMNS, dtype=object)
