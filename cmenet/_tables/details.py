"""Effects in tables: their roles, their units and their names in words."""

import numpy as np
import pandas as pd

from cmenet._effects.numbering import SECOND_COLUMNS, Numbering
from cmenet._panel.calls import ALLELES
from cmenet._panel.coding import Marker, meaning
from cmenet._runtime.types import Array

MOST_LISTED = 20  # a cell of a table stays readable; a block of linkage can hold hundreds
PRIVATE_BELOW = 5  # the rule of biobanks for published tables
DESIGNED_RUNS = 100  # with fewer rows it is taken for an experiment, whose runs are no people
ROLES = ("parent", "condition")
EVERY_ROLE = (*ROLES, "condition2")
SCORE = "polygenic score"  # the parent, where a hub is listed as an interaction


def hub_name(marker: str) -> str:
    return f"{SCORE} x {marker}"


def least_shown(n_samples: int) -> int:
    """The fewest samples in a cell that results may describe."""
    return 0 if n_samples < DESIGNED_RUNS else PRIVATE_BELOW


def among(marker: Marker, plus: bool) -> str:
    """Where a condition holds, in words."""
    if marker.kind != ALLELES:
        return f"where {marker.variant} {meaning(marker, plus)}"
    if marker.coding == "dominant":
        return f"in {'' if plus else 'non-'}carriers of {marker.variant} {marker.plus}"
    return f"in {'' if plus else 'all but '}homozygotes for {marker.variant} {marker.plus}"


def in_words(
    numbering: Numbering, effects: Array, names: list[str], markers: pd.DataFrame
) -> list[str]:
    """`markers` has a row under the number of each condition."""
    rows = {marker.Index: marker for marker in markers.itertuples()}

    def where(marker: int, level: int) -> str:
        return among(rows[marker], level > 0)

    words = []
    for j, k, level, second, its_level in zip(
        *numbering.decode(effects), *numbering.second(effects), strict=True
    ):
        parent = names[j] if j < numbering.n_markers else f"The slope on {names[j]}"
        condition = where(k, level) if level else "in all samples"
        words.append(
            f"{parent}, {condition}" + (f", and {where(second, its_level)}" if second != k else "")
        )
    return words


def units_of(numbering: Numbering, effects: Array, slopes: pd.DataFrame) -> Array:
    """What each coefficient is divided by, so that a slope is for one unit of its covariate."""
    units, is_slope = np.ones(len(effects)), numbering.is_slope(effects)
    units[is_slope] = slopes["scale"].to_numpy(float)[numbering.slope_columns(effects[is_slope])]
    return units


def with_second(table: pd.DataFrame, numbering: Numbering, names: list[str]) -> pd.DataFrame:
    """All that is of the second condition comes last, so that no other column moves."""
    table = table.join(numbering.second_table(table["index"].to_numpy(np.int64), names))
    last = [*SECOND_COLUMNS, *(name for name in table if name.startswith("condition2_"))]
    return table[[*(name for name in table if name not in last), *last]]


def joined(items: list[str]) -> str:
    return "; ".join(
        items[:MOST_LISTED] + [f"and {len(items) - MOST_LISTED} more"] * (len(items) > MOST_LISTED)
    )
