"""What a reader needs to know of each effect, beyond its coefficient."""

import numpy as np
import pandas as pd

from cmenet._design.design import Design
from cmenet._design.effects import SECOND_COLUMNS, Numbering
from cmenet._design.proxies import proxies
from cmenet._panel.calls import ALLELES
from cmenet._panel.coding import Marker, meaning
from cmenet._runtime.types import Array

MOST_LISTED = 20  # a cell of a table stays readable; a block of linkage can hold hundreds
PRIVATE_BELOW = 5  # the rule of biobanks for published tables
DESIGNED_RUNS = 100  # with fewer rows it is taken for an experiment, whose runs are no people
ROLES = ("parent", "condition")
EVERY_ROLE = (*ROLES, "condition2")
MARKER_FACTS = ("plus", "chrom", "position", "alleles", "aliases", "near_copies")


def least_shown(n_samples: int) -> int:
    """The fewest samples in a cell that results may describe."""
    return 0 if n_samples < DESIGNED_RUNS else PRIVATE_BELOW


def among(marker: Marker, plus: bool) -> str:
    if marker.kind != ALLELES:
        return f"where {marker.variant} {meaning(marker, plus)}"
    if marker.coding == "dominant":
        return f"in {'' if plus else 'non-'}carriers of {marker.variant} {marker.plus}"
    return f"in {'' if plus else 'all but '}homozygotes for {marker.variant} {marker.plus}"


def in_words(
    numbering: Numbering, effects: Array, names: list[str], markers: pd.DataFrame
) -> list[str]:
    """`markers` has a row under the number of each condition."""

    def where(marker: int, level: int) -> str:
        return among(next(markers.loc[[marker]].itertuples()), level > 0)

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


def _marker_facts(
    markers: pd.DataFrame, names: list[str], design: Design
) -> dict[int, dict[str, str | None]]:
    facts = {}
    copies = proxies(design, markers.index.to_numpy(np.int64))
    for marker, (others, correlation) in zip(markers.itertuples(), copies, strict=True):
        exact = np.abs(correlation) == 1
        facts[marker.Index] = {
            "plus": meaning(marker),
            "chrom": marker.chrom or None,
            "position": str(marker.position) if marker.chrom else None,
            "alleles": f"{marker.plus}/{marker.minus}" if marker.kind == ALLELES else None,
            "aliases": joined([names[other] for other in others[exact]]),
            "near_copies": joined(
                [
                    f"{names[k]} (r={r:.2f})"
                    for k, r in zip(others[~exact], correlation[~exact], strict=True)
                ]
            ),
        }
    return facts


def effect_details(
    effects: pd.DataFrame, markers: pd.DataFrame, names: list[str], design: Design
) -> pd.DataFrame:
    """`markers` holds the used rows of the marker table."""
    numbering, indices = design.numbering, effects["index"].to_numpy(np.int64, copy=True)
    facts, parts, rows = _marker_facts(markers, names, design), numbering.parts(indices), []
    roles = EVERY_ROLE[: 1 + design.scope.max_conditions]
    for place, own in enumerate(parts.tolist()):
        others = np.arange(len(indices)) != place
        row = {
            "siblings": joined(effects["effect"][others & (parts[:, 0] == own[0])].tolist()),
            "cousins": joined(
                effects["effect"][others & np.isin(parts[:, 1:], own[1:]).any(axis=1)].tolist()
            ),
        }
        # A part that repeats the last is absent, and a covariate has no facts.
        of_roles = [
            facts.get(part, {}) if part not in own[:at] else {} for at, part in enumerate(own)
        ]
        rows.append(
            [
                *row.values(),
                *(each.get(name) for each in of_roles[: len(roles)] for name in MARKER_FACTS),
            ]
        )
    columns = [
        "siblings",
        "cousins",
        *(f"{role}_{name}" for role in roles for name in MARKER_FACTS),
    ]
    table = pd.DataFrame(rows, columns=columns, dtype=object)
    # A slope has no sides, so those of its condition are counted.
    counts = design.bits.counts(
        np.where(numbering.is_slope(indices), numbering.mains(parts[:, 1]), indices)
    )
    table.insert(
        0, "description", pd.Series(in_words(numbering, indices, names, markers), dtype=object)
    )
    table.insert(1, "n_plus", counts[:, 0])
    table.insert(2, "n_minus", counts[:, 1])
    return table
