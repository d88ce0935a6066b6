"""What a reader needs to know of each selected effect, beyond its coefficient."""

import numpy as np
import pandas as pd

from cmenet._effects.proxies import proxies
from cmenet._panel.calls import ALLELES
from cmenet._panel.coding import meaning
from cmenet._penalised.design.design import Design
from cmenet._tables.details import EVERY_ROLE, in_words, joined

MARKER_FACTS = ("plus", "chrom", "position", "alleles", "aliases", "near_copies")


def _marker_facts(
    markers: pd.DataFrame, names: list[str], design: Design
) -> dict[int, dict[str, str | None]]:
    """By marker: its alleles and site, the markers that equal it, and those that come close."""
    facts = {}
    copies = proxies(design.bits, markers.index.to_numpy(np.int64))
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
