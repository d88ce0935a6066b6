"""The candidates as a table, with the findings' names for its columns."""

import math
from typing import cast

import numpy as np
import pandas as pd

from cmenet._findings.candidates import Candidate, PairSearch
from cmenet._findings.hypotheses.base import other_cuts
from cmenet._findings.hypotheses.interaction import markers_of
from cmenet._findings.statistics import log_p_value
from cmenet._model.prepared import Prepared
from cmenet._tables.cuts import FindingEffects
from cmenet._tables.details import ROLES
from cmenet._tables.words import Row

_OF_MARKERS = ("coding", "allele", "other_allele", "chrom", "position")
COLUMNS: dict[str, type] = {
    "effect": object, "parent": object, "condition": object, "reason": object, "interaction": float,
    "std_error": float, "p_value": float, "p_adjusted": float, "tier": object, "n": int,
    **{f"{role}_{name}": object for role in ROLES for name in _OF_MARKERS},
    "family": object, "normal_scores": bool,
}  # fmt: skip


def _figures(search: PairSearch, candidate: Candidate) -> Row:
    pairs, z, test = search.pairs, np.nan_to_num([candidate.z]), candidate.of_cuts
    row: Row = {
        "reason": candidate.reason,
        "tier": pairs.tier_of(candidate.term, z[0]),
        "n": int(pairs.model.columns.called(candidate.cuts).sum()),
    }
    if not math.isnan(candidate.z):
        expected = search.n_kinds * math.exp(pairs.log_expected(candidate.term[None], z)[0])
        row |= {"p_value": math.exp(log_p_value(z)[0]), "p_adjusted": min(expected, 1)}
        row["expected"] = expected
    return row | ({"interaction": test.estimate, "std_error": test.std_error} if test else {})


def candidate_table(
    data: Prepared, search: PairSearch, candidates: list[Candidate], ranked: bool
) -> pd.DataFrame:
    """By their E; those that show none come last. No level of the condition is singled out."""
    scope, effects = search.pairs.space.scope, []
    for candidate in candidates:
        pair = markers_of(candidate.cuts)
        parent, condition = pair[
            :: 1 if scope.parents[pair[0]] and scope.conditions[pair[1]] else -1
        ]
        effect = int(scope.numbering.encode(parent, condition, np.array(1)))
        effects.append((effect, other_cuts(candidate.cuts)))
    named, rows = FindingEffects(data, effects), []
    markers = {name: column.to_numpy() for name, column in named.panel.markers.items()}
    for candidate, as_cut, in_panel in zip(
        candidates,
        named.numbering.parts(named.effects),
        named.own.parts(named.in_panel),
        strict=True,
    ):
        row = _figures(search, candidate)
        row["effect"] = " x ".join(markers["name"][as_cut[:2]])
        for role, marker, own in zip(ROLES, as_cut, in_panel, strict=False):
            chrom = markers["chrom"][marker] or None
            row |= {
                role: markers["name"][own],
                f"{role}_coding": markers["coding"][marker] or None,
                f"{role}_allele": markers["plus"][marker],
                f"{role}_other_allele": markers["minus"][marker],
                f"{role}_chrom": chrom,
                f"{role}_position": chrom and str(markers["position"][marker]),
            }
        rows.append(row | {"family": search.pairs.model.family.name, "normal_scores": ranked})
    rows.sort(key=lambda row: cast(float, row.get("expected", math.inf)))
    return pd.DataFrame(
        {
            name: pd.Series([row.get(name) for row in rows], dtype=kind)
            for name, kind in COLUMNS.items()
        }
    )
