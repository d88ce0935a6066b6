"""The findings as tables. See docs/findings.md for the columns."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cmenet._effects.numbering import NO_SITE
from cmenet._effects.proxies import proxies
from cmenet._findings.candidates import best_candidates
from cmenet._findings.control import Control, FalseDiscovery
from cmenet._findings.genome.genome import Genome
from cmenet._findings.hypotheses.base import Coverage, Finding
from cmenet._findings.hypotheses.forms import INTERVAL, Estimate
from cmenet._findings.hypotheses.pairs import LinkedPair
from cmenet._findings.null.linked import LinkageGivenTrait
from cmenet._findings.null.null_model import NullModel
from cmenet._findings.outcome import SearchOutcome
from cmenet._findings.power import detectable_table
from cmenet._findings.statistics import log_p_value
from cmenet._findings.tables.candidates import candidate_table
from cmenet._model.prepared import Prepared
from cmenet._panel.coded import CodedCalls
from cmenet._panel.coding import meaning
from cmenet._planning.space import SearchSpace
from cmenet._runtime.types import Array
from cmenet._tables.cuts import FindingEffects
from cmenet._tables.details import (
    EVERY_ROLE,
    MOST_LISTED,
    ROLES,
    in_words,
    joined,
    units_of,
    with_second,
)
from cmenet._tables.findings import ESTABLISHED, LINKED, NOT_ESTABLISHED, FindingFacts, Findings

_FIGURES = {
    "p_adjusted": float, "p_value": float, "tier": object, "coef": float, "coef_low": float,
    "coef_high": float, "other_coef": float, "other_low": float, "other_high": float, "pattern": object,
    "roles_resolved": bool, "scale_dependent": bool, "description": object,
}  # fmt: skip
_OF_MARKERS = ("plus", "chrom", "position", "interval", "markers")


def _with_interval(estimate: Estimate, unit: float) -> list[float]:
    return [(estimate.coef + side * INTERVAL * estimate.error) / unit for side in (0, -1, 1)]


def _alike(space: SearchSpace, genome: Genome, found: Finding) -> dict[int, Array]:
    """For each part of a finding, those that cannot be told from it: itself first.

    A proxy elsewhere in the order counts if the χ² that it is expected to lose is as small.
    """
    alike = {part: np.array([part]) for part in found.parts.tolist()}
    markers = found.parts[found.parts < space.n_markers]
    supports = found.support or [markers[:0]] * len(markers)
    for marker, support, (close, r) in zip(
        markers.tolist(), supports, proxies(space.bits, markers), strict=True
    ):
        as_good = close[found.statistic.z**2 * (1 - r**2) <= genome.settings.support_chi2]
        alike[marker] = pd.unique(np.concatenate([[marker], support, as_good]))
    return alike


def _of_marker(markers: pd.DataFrame, marker: int, alike: Array | None) -> list[str | None]:
    """The cells of _OF_MARKERS. The interval spans the markers that cannot be told from this one."""
    if alike is None or marker >= len(markers):
        return [None] * len(_OF_MARKERS)
    rows = markers.iloc[[marker, *alike[1:]]]
    own = next(rows.itertuples())
    positions = rows["position"][rows["chrom"] == own.chrom]
    place = [own.chrom, str(own.position), f"{own.chrom}:{positions.min()}-{positions.max()}"]
    return [meaning(own), *(place if own.chrom else [None] * 3), joined(rows["name"].tolist()[1:])]


def _stand_ins(genome: Genome, alike: Array | None) -> str | None:
    """The proxies of the first of these markers, closest first. Each has its site, the allele that
    goes with that marker's, and its other allele."""
    site_of = genome.columns.site_of
    if alike is None or alike[0] >= len(site_of) or (own := site_of[alike[0]]) == NO_SITE:
        return None
    sites = np.setdiff1d(site_of[alike], [own, NO_SITE])
    r, entries = genome.linkage.correlation(np.full(len(sites), own), sites), []
    for place in np.argsort(-np.abs(r).round(9), kind="stable")[:MOST_LISTED].tolist():
        row = genome.sites.table.iloc[sites[place]]
        alleles = [row["plus"], row["minus"]][:: 1 if r[place] > 0 else -1]
        if abs(r[place]) >= genome.settings.inseparable and " " not in "".join(alleles):
            entries.append(
                " ".join([row["variant"], f"{row['chrom']}:{row['position']}", *alleles])
            )
    return "; ".join(entries)


def _coding_columns(
    named: FindingEffects, roles: Sequence[str], found: list[Finding], units: Array
) -> pd.DataFrame:
    """What another cohort needs to repeat each test."""
    markers, rows = named.panel.markers, []
    both = named.numbering.parts(named.effects).tolist(), named.own.parts(named.in_panel).tolist()
    for finding, parts, own, unit in zip(found, *both, units, strict=True):
        row, test = dict[str, object](), finding.of_cuts
        for place, (role, part) in enumerate(zip(roles, parts, strict=False)):
            if part < len(markers) and part not in parts[:place]:
                coding, plus, minus = markers.loc[part, ["coding", "plus", "minus"]]
                row |= {f"{role}_coding": coding or None, f"{role}_allele": plus}
                row |= {f"{role}_other_allele": minus}
        counted = [role for role, part in zip(ROLES, own, strict=False) if part in finding.counted]
        row["counts_fit_better"] = "both" if counted[1:] else "".join(counted) or "neither"
        rows.append(
            row
            | {"interaction": test.estimate / unit, "std_error": test.std_error / unit, "n": test.n}
        )
    types: dict[str, type] = {f"{role}_coding": object for role in roles}
    types |= {"interaction": float, "std_error": float, "n": int}
    types |= {f"{role}_{name}": object for role in roles for name in ("allele", "other_allele")}
    types |= {"counts_fit_better": object}
    return pd.DataFrame(
        [[row.get(name) for name in types] for row in rows], columns=list(types), dtype=object
    ).astype(types)


def _established_table(
    data: Prepared, space: SearchSpace, genome: Genome, outcome: SearchOutcome, control: Control
) -> pd.DataFrame:
    """A row for each finding: the specific ones first, and each kind by its E."""
    named, rows, stand_ins = outcome.effects(data), [], []
    numbering, markers, effects = named.numbering, named.panel.markers, named.effects
    roles = EVERY_ROLE[: 1 + space.scope.max_conditions]
    units = units_of(numbering, effects, data.slopes)
    for (found, form), own, parts, unit, words in zip(
        outcome.established,
        named.own.parts(named.in_panel).tolist(),
        numbering.parts(effects).tolist(),
        units,
        in_words(numbering, effects, named.spoken_names, markers),
        strict=True,
    ):
        alike = _alike(space, genome, found)
        of_parts = (
            alike.get(marker) if marker not in own[:at] else None
            for at, marker in enumerate(own[: len(roles)])
        )
        stand_ins.append([_stand_ins(genome, each) for each in of_parts])
        of_roles = [
            _of_marker(markers, part, alike.pop(marker, None))
            for marker, part, _ in zip(own, parts, roles, strict=False)
        ]
        rows.append(
            [
                min(found.expected, 1), float(np.exp(log_p_value(found.statistic.z))), found.tier,
                *_with_interval(form.at_level, unit), *_with_interval(form.at_other_level, unit),
                form.pattern, form.roles_resolved, found.vanishes_on is not None, words,
                *(fact for facts in of_roles for fact in facts),
            ]
        )  # fmt: skip
    types = _FIGURES | {f"{role}_{name}": object for role in roles for name in _OF_MARKERS}
    figures = pd.DataFrame(rows, columns=list(types), dtype=object).astype(types)
    table = named.own.table(named.in_panel, data.names).drop(columns="index").join(figures)
    table = table.assign(
        effect=numbering.table(effects, named.names)["effect"], index=named.in_panel
    )
    if space.scope.max_conditions > 1:
        table = with_second(table, named.own, data.names)
    findings = [found for found, _ in outcome.established]
    table = table.assign(index=named.indices).join(_coding_columns(named, roles, findings, units))
    table = table.join(
        pd.DataFrame(stand_ins, columns=[f"{role}_proxies" for role in roles], dtype=object)
    )
    expected = np.array([found.expected for found in findings])
    table["vanishes_on"] = pd.Series([found.vanishes_on for found in findings], dtype=object)
    if control.column is not None:
        table[control.column] = control.adjusted(expected)
    return table.iloc[np.lexsort((expected, table["scale_dependent"]))].reset_index(drop=True)


def _site_columns(genome: Genome, sites: Array) -> dict[str, pd.Series | Array]:
    table = genome.sites.table.iloc[sites]
    return {
        "marker": pd.Series(table["variant"].tolist(), dtype=object),
        "chrom": pd.Series([name or None for name in table["chrom"]], dtype=object),
        "position": table["position"].to_numpy(np.int64),
    }


def _product_table(genome: Genome, null: NullModel) -> pd.DataFrame:
    """The loci that act differently with a covariate, for one unit of it."""
    sites, columns = np.array([found[:2] for found in null.products], np.int64).reshape(-1, 2).T
    tests, units = [found.statistic for found in null.products], null.trait.units[columns]
    table = _site_columns(genome, sites) | {
        "allele": pd.Series(genome.sites.table["plus"].iloc[sites].tolist(), dtype=object),
        "covariate": pd.Series([null.trait.names[column] for column in columns], dtype=object),
        "coef": np.array([test.estimate for test in tests]) / units,
        "std_error": np.array([test.std_error for test in tests]) / units,
        "p_value": np.exp(log_p_value(np.array([test.z for test in tests]))),
        "p_adjusted": np.array([found.p_adjusted() for found in null.products]),
    }
    return pd.DataFrame(table).sort_values("p_value", kind="stable", ignore_index=True)


def _linked_table(panel: CodedCalls, genome: Genome, linked: Sequence[LinkedPair]) -> pd.DataFrame:
    """The linked pairs that would else have been findings."""
    first, second = np.array([pair.markers for pair in linked], np.int64).reshape(-1, 2).T
    names, site_of = panel.markers["name"].to_numpy(object), genome.columns.site_of
    table = {
        "marker1": pd.Series(names[first], dtype=object),
        "marker2": pd.Series(names[second], dtype=object),
        "correlation": genome.linkage.correlation(site_of[first], site_of[second]),
        "p_adjusted": np.exp([pair.log_expected for pair in linked]),
        "p_value": np.exp(log_p_value(np.array([pair.z for pair in linked]))),
    }
    return pd.DataFrame(table).sort_values("p_adjusted", kind="stable", ignore_index=True)


def tabulate(
    data: Prepared,
    space: SearchSpace,
    genome: Genome,
    outcome: SearchOutcome,
    control: Control,
    coverage: Coverage,
    ranked: bool,
) -> Findings:
    """The tables, and the facts of the analysis."""
    null, shares = outcome.null, outcome.shares
    # One pass finds the proxies of all their markers.
    effects = np.array([form.effect for _, form in outcome.established], np.int64)
    proxies(space.bits, space.numbering.markers(effects))
    z = np.array([locus.z for locus in null.loci])
    loci = pd.DataFrame(
        {
            **_site_columns(genome, null.locus_sites),
            "p_value": np.exp(log_p_value(z)),
            "p_adjusted": np.exp(log_p_value(z)) * genome.site_count(z),
        }
    ).sort_values("p_value", kind="stable", ignore_index=True)
    established = _established_table(data, space, genome, outcome, control)
    established = established.assign(
        family=pd.Series(null.model.family.name, established.index, object), normal_scores=ranked
    )
    established["vanishes_on"] = established.pop("vanishes_on")  # a new column goes last
    facts = FindingFacts(
        control.rate,
        shares.loci,
        shares.polygenic,
        null.model.is_exact,
        findings_share=outcome.findings_share,
        covariate_share=shares.covariates,
        n_axes_found=len(genome.ancestry.axes),
        n_axes_used=null.trait.n_axes,
        sex_source=null.trait.sex_source,
        is_fdr=isinstance(control, FalseDiscovery),
        wording=[control.guarantee, control.promise],
        every_coding=coverage.every_coding and bool(genome.sites.is_diploid.any()),
        screened=outcome.screened,
        **null.relatedness._asdict(),
        saddlepoint=True,
        with_pairs=coverage.pairs,
    )
    if len(data.slopes) or space.scope.max_conditions > 1:
        facts = replace(facts, searched="interactions")
    linked = _linked_table(data.panel, genome, outcome.linked)
    findings = Findings(established, linked, loci, facts, _product_table(genome, null))
    if (search := outcome.pairs) is None:
        return findings
    return replace(
        findings,
        candidates=candidate_table(data, search, best_candidates(search), ranked),
        detectable=detectable_table(search.pairs, search.level),
    )


def evidence(
    space: SearchSpace,
    genome: Genome,
    linkage: LinkageGivenTrait,
    accepted: Sequence[Finding],
    effects: Array,
) -> pd.Series:
    """For each CME: whether its markers are linked, or else those of a finding."""
    numbering, site_of = space.numbering, genome.columns.site_of
    parts, is_triple = numbering.parts(effects), numbering.is_triple(effects)
    # A pair is one finding, whichever cuts name it.
    variant_of = np.append(space.resources.panel.columns, -1 - np.arange(numbering.n_slopes))
    established, linked = np.zeros((2, len(effects)), bool)
    for found in accepted:
        groups = [variant_of[group] for group in _alike(space, genome, found).values()]
        for order in itertools.permutations(groups):
            alike = np.all(
                [np.isin(variant_of[parts[:, at]], group) for at, group in enumerate(order)], axis=0
            )
            established |= alike & (is_triple == (len(order) == 3))
    is_cme = numbering.is_cme(effects)
    linked[is_cme] = linkage.are_linked(*site_of[parts[is_cme, :2]].T)
    linked[is_triple] = linkage.any_linked(site_of[parts[is_triple]])
    labels = np.where(linked, LINKED, np.where(established, ESTABLISHED, NOT_ESTABLISHED))
    return pd.Series(labels, dtype=object).where(~numbering.is_main(effects), None)
