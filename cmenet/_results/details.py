"""What a reader needs to know of each effect, beyond its coefficient."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from cmenet._design.design import Design
from cmenet._design.effects import Numbering
from cmenet._design.proxies import proxies
from cmenet._panel.bits import unpack
from cmenet._panel.calls import ALLELES
from cmenet._panel.coding import Marker, meaning
from cmenet._runtime.types import Array

MOST_LISTED = 20  # a cell of a table stays readable; a block of linkage can hold hundreds
PRIVATE_BELOW = 5  # the rule of biobanks for published tables
DESIGNED_RUNS = 100  # with fewer rows it is taken for an experiment, whose runs are no people
ROLES = ("parent", "condition")
MARKER_FACTS = ("plus", "chrom", "position", "alleles", "aliases", "near_copies")
CELL_COLUMNS = [
    "effect",
    "parent_level",
    "condition_level",
    "parent_label",
    "condition_label",
    "n",
    "mean",
    "std_error",
]


def least_shown(n_samples: int) -> int:
    """The fewest samples in a cell that results may describe."""
    return 0 if n_samples < DESIGNED_RUNS else PRIVATE_BELOW


def among(marker: Marker, plus: bool) -> str:
    if marker.kind != ALLELES:
        return f"where {marker.variant} {meaning(marker, plus)}"
    if marker.coding == "dominant":
        return f"in {'' if plus else 'non-'}carriers of {marker.variant} {marker.plus}"
    return f"in {'' if plus else 'all but '}homozygotes for {marker.variant} {marker.plus}"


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
    indices = effects["index"].to_numpy(np.int64, copy=True)
    parent, condition, level = design.numbering.decode(indices)
    facts, rows = _marker_facts(markers, names, design), []
    rule_of = {marker.Index: marker for marker in markers.itertuples()}
    for place, (j, k, sign) in enumerate(
        zip(parent.tolist(), condition.tolist(), level.tolist(), strict=True)
    ):
        others = np.arange(len(indices)) != place
        rows.append(
            {
                "description": f"{names[j]}, {among(rule_of[k], sign > 0) if sign else 'in all samples'}",
                "siblings": joined(effects["effect"][others & (parent == j)].tolist()),
                "cousins": joined(effects["effect"][others & (condition == k)].tolist()),
                **{f"parent_{name}": value for name, value in facts[j].items()},
                **{
                    f"condition_{name}": value if sign else None for name, value in facts[k].items()
                },
            }
        )
    columns = [
        "description",
        "siblings",
        "cousins",
        *(f"{role}_{name}" for role in ROLES for name in MARKER_FACTS),
    ]
    table, counts = pd.DataFrame(rows, columns=columns, dtype=object), design.bits.counts(indices)
    table.insert(1, "n_plus", counts[:, 0])
    table.insert(2, "n_minus", counts[:, 1])
    return table


def cell_table(
    names: Iterable[str], local: Array, markers: pd.DataFrame, bits: Array, y: Array
) -> pd.DataFrame:
    """The trait in the cells of each CME that are not too small.

    `local` numbers the effects among `markers`.
    """
    rows, rules, centre = [], list(markers.itertuples()), y.mean()
    for name, j, k, sign in zip(names, *Numbering(len(markers)).decode(local), strict=True):
        if not sign:
            continue
        cell = 2 * unpack(bits[k], len(y)).view(np.uint8) + unpack(bits[j], len(y))
        for code, (count, total, squares) in enumerate(
            zip(
                *(np.bincount(cell, w, 4) for w in (None, y - centre, (y - centre) ** 2)),
                strict=True,
            )
        ):
            if count < least_shown(len(y)):
                continue
            plus = bool(code & 1), bool(code & 2)
            variance = (
                max(squares - total * (total / count), 0) / (count - 1) if count > 1 else np.nan
            )
            mean, error = (
                (centre + total / count, (variance / count) ** 0.5) if count else (np.nan, np.nan)
            )
            labels = meaning(rules[j], plus[0]), meaning(rules[k], plus[1])
            rows.append((name, "-+"[plus[0]], "-+"[plus[1]], *labels, int(count), mean, error))
    return pd.DataFrame(rows, columns=CELL_COLUMNS)
