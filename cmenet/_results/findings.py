"""The findings as tables. See docs/findings.md for the columns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from cmenet._design.design import Design
from cmenet._design.proxies import proxies
from cmenet._findings.analysis import Analysis
from cmenet._findings.forms import Estimate, Form
from cmenet._findings.genome import Genome
from cmenet._findings.multiplicity import TIERS, log_p_value
from cmenet._findings.search import SUPPORT_CHI2, Accepted
from cmenet._panel.coded import CodedCalls
from cmenet._panel.coding import meaning
from cmenet._results.details import ROLES, among, joined
from cmenet._runtime.types import Array

INTERVAL = float(ndtri(0.975))  # standard errors on each side, for 95%
ESTABLISHED, LINKED, NOT_ESTABLISHED = "established", "linked", "not established"
_FIGURES = {
    "p_adjusted": float, "p_value": float, "tier": object, "coef": float, "coef_low": float,
    "coef_high": float, "other_coef": float, "other_low": float, "other_high": float, "pattern": object,
    "roles_resolved": bool, "scale_dependent": bool, "description": object,
}  # fmt: skip
_OF_MARKERS = ("plus", "chrom", "position", "interval", "markers")
_TYPES = _FIGURES | {f"{role}_{name}": object for role in ROLES for name in _OF_MARKERS}


@dataclass(frozen=True)
class FindingFacts:
    error_rate: float
    loci_share: float
    polygenic_share: float
    exact: bool  # whether the mixed model was decomposed, or approximated for a large cohort
    # The share of the variance that the additive model predicts and the penalised fit does not.
    additive_left: float = 0.0


@dataclass(frozen=True)
class Findings:
    established: pd.DataFrame
    linked: pd.DataFrame
    loci: pd.DataFrame
    facts: FindingFacts


def _pattern(form: Form) -> str:
    other = form.at_other_level
    if abs(other.coef) <= INTERVAL * other.error:
        return "absent"
    return "weaker" if other.coef * form.at_level.coef > 0 else "reversed"


def _with_interval(estimate: Estimate) -> list[float]:
    return [estimate.coef + side * INTERVAL * estimate.error for side in (0, -1, 1)]


def _alike(design: Design, found: Accepted) -> dict[int, Array]:
    """For each marker of a pair, those that cannot be told from it: itself first.

    A proxy elsewhere in the order counts if the χ² that it is expected to lose is as small.
    """
    lists = zip(found.pair.tolist(), found.support, proxies(design, found.pair), strict=True)
    return {
        marker: pd.unique(
            np.concatenate([[marker], support, close[found.z**2 * (1 - r**2) <= SUPPORT_CHI2]])
        )
        for marker, support, (close, r) in lists
    }


def _of_marker(markers: pd.DataFrame, alike: Array) -> list[str | None]:
    rows = markers.iloc[alike]
    own = next(rows.itertuples())
    positions = rows["position"][rows["chrom"] == own.chrom]
    place = [own.chrom, str(own.position), f"{own.chrom}:{positions.min()}-{positions.max()}"]
    return [meaning(own), *(place if own.chrom else [None] * 3), joined(rows["name"].tolist()[1:])]


def _pair_table(
    panel: CodedCalls, design: Design, pairs: Sequence[tuple[Accepted, Form]]
) -> pd.DataFrame:
    numbering, names, rows = design.numbering, panel.names, []
    effects = np.array([form.effect for _, form in pairs], np.int64)
    for (found, form), parent, condition, level in zip(
        pairs, *numbering.decode(effects), strict=True
    ):
        alike, rule = _alike(design, found), next(panel.markers.iloc[[condition]].itertuples())
        rows.append(
            [
                found.p_adjusted, float(np.exp(log_p_value(found.z))), TIERS[found.tier],
                *_with_interval(form.at_level), *_with_interval(form.at_other_level),
                _pattern(form), form.roles_resolved, found.scale_dependent,
                f"{names[parent]}, {among(rule, level > 0)}",
                *_of_marker(panel.markers, alike[parent]), *_of_marker(panel.markers, alike[condition]),
            ]
        )  # fmt: skip
    table = numbering.table(effects, names)
    figures = pd.DataFrame(rows, columns=list(_TYPES), dtype=object).astype(_TYPES)
    table = table.drop(columns="index").join(figures).assign(index=effects)
    return table.sort_values("p_adjusted", kind="stable", ignore_index=True)


def _linked_table(panel: CodedCalls, genome: Genome, linked: Sequence[Accepted]) -> pd.DataFrame:
    first, second = np.array([found.pair for found in linked], np.int64).reshape(-1, 2).T
    names, site_of = panel.markers["name"].to_numpy(object), genome.columns.site_of
    table = {
        "marker1": pd.Series(names[first], dtype=object),
        "marker2": pd.Series(names[second], dtype=object),
        "correlation": genome.linkage.correlation(site_of[first], site_of[second]),
        "p_adjusted": np.array([found.p_adjusted for found in linked]),
        "p_value": np.exp(log_p_value(np.array([found.z for found in linked]))),
    }
    return pd.DataFrame(table).sort_values("p_adjusted", kind="stable", ignore_index=True)


def tabulate(
    panel: CodedCalls, design: Design, genome: Genome, analysis: Analysis, error_rate: float
) -> Findings:
    additive = analysis.additive
    # One pass finds the proxies of all their markers.
    proxies(design, np.array([found.pair for found, _ in analysis.established], np.int64).ravel())
    sites = genome.sites.table.iloc[[locus.site for locus in additive.loci]]
    z = np.array([locus.z for locus in additive.loci])
    loci = pd.DataFrame(
        {
            "marker": pd.Series(sites["variant"].tolist(), dtype=object),
            "chrom": pd.Series([name or None for name in sites["chrom"]], dtype=object),
            "position": sites["position"].to_numpy(np.int64),
            "p_value": np.exp(log_p_value(z)),
            "p_adjusted": np.exp(log_p_value(z)) * genome.site_count(z),
        }
    ).sort_values("p_value", kind="stable", ignore_index=True)
    established = _pair_table(panel, design, analysis.established)
    facts = FindingFacts(
        error_rate, additive.loci_share, additive.polygenic_share, genome.route.exact
    )
    return Findings(established, _linked_table(panel, genome, analysis.linked), loci, facts)


def evidence(
    design: Design, genome: Genome, accepted: Sequence[Accepted], effects: Array
) -> pd.Series:
    """For each CME: whether its two markers are linked, or else those of a finding."""
    numbering = design.numbering
    parent, condition, _ = numbering.decode(effects)
    established = np.zeros(len(effects), bool)
    for found in accepted:
        one, other = _alike(design, found).values()
        established |= np.isin(parent, one) & np.isin(condition, other)
        established |= np.isin(parent, other) & np.isin(condition, one)
    site_of = genome.columns.site_of
    linked = genome.linkage.are_linked(site_of[parent], site_of[condition])
    labels = np.where(linked, LINKED, np.where(established, ESTABLISHED, NOT_ESTABLISHED))
    return pd.Series(labels, dtype=object).where(numbering.is_cme(effects), None)
