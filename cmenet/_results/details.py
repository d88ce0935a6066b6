"""What a reader needs to know of each effect, beyond its coefficient."""

import numpy as np
import pandas as pd

from cmenet._design.design import Design
from cmenet._design.proxies import proxies
from cmenet._panel.calls import ALLELES
from cmenet._panel.coding import Marker, meaning

MOST_LISTED = 20  # a cell of a table stays readable; a block of linkage can hold hundreds
PRIVATE_BELOW = 5  # the rule of biobanks for published tables
DESIGNED_RUNS = 100  # with fewer rows it is taken for an experiment, whose runs are no people
ROLES = ("parent", "condition")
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
