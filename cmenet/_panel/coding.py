"""The rules that make two-level markers of calls.

A marker table has a row for each marker:

    name, variant   its own name, and that of its variant
    column          the variant's position in the source
    kind, cut       as for the variant
    coding          "dominant", "recessive", or "" for a two-valued column
    plus, minus     the allele or value that + is about, and the other one
    missing_is_plus the level of a missing call
    chrom, position
"""

from typing import Protocol

import numpy as np
import pandas as pd

from cmenet._panel.calls import ALLELES, DOSAGE, KINDS, LEVELS, Calls
from cmenet._panel.genotype_codes import COUNTED, COUNTS, NO_CALL, ruled_out, with_alleles
from cmenet._panel.quality import Quality
from cmenet._runtime.types import Array

CODINGS = ("dominant", "recessive", "both")
NO_LABEL = "\0"  # of a cell that stands for a missing call; no file holds it
MARKER_COLUMNS = {
    "name": str, "variant": str, "column": int, "kind": str, "cut": float, "coding": str,
    "plus": str, "minus": str, "missing_is_plus": bool, "chrom": str, "position": int,
}  # fmt: skip


class Marker(Protocol):
    """A row of a marker table."""

    variant: str
    kind: str
    coding: str
    plus: str
    minus: str


def minor_frequency(calls: Calls) -> Array:
    first, both, second = calls.counts.T
    return (2 * np.minimum(first, second) + both) / np.maximum(2 * calls.counts.sum(axis=1), 1)


def code_markers(
    calls: Calls, coding: str, maf: float, keep_constant: bool, quality: Quality
) -> tuple[pd.DataFrame, dict[str, int]]:
    """The marker table, and how many markers were skipped for each reason."""
    variants = calls.variants
    only_first, both, only_second = calls.counts.T
    first, second = variants["first"].to_numpy(object), variants["second"].to_numpy(object)
    genotype = variants["kind"].isin([ALLELES, DOSAGE]).to_numpy()
    # At a frequency of one half the alphabet decides, for the order in a file is arbitrary.
    on_first = (
        ~genotype | (only_first < only_second) | (only_first == only_second) & (first <= second)
    )
    homozygous = np.where(on_first, only_first, only_second)
    called = calls.counts.sum(axis=1)
    frequency = minor_frequency(calls)
    monomorphic = (frequency == 0) & (not keep_constant)
    rare = ~monomorphic & (frequency < maf)
    skipped = {"monomorphic": int(monomorphic.sum()), f"rarer than {maf:g}": int(rare.sum())}
    usable = ~monomorphic & ~rare
    for reason, flags in quality.unwanted(calls, usable).items():
        skipped[reason], usable = int(flags.sum()), usable & ~flags
    tables = []
    for rule in CODINGS[:2] if coding == "both" else [coding]:
        n_plus = homozygous + both * (rule == "dominant")
        wanted = usable.copy()
        if coding == "both" and rule == "recessive":
            wanted &= both > 0  # otherwise it repeats the dominant marker
        constant = wanted & ((n_plus == 0) | (n_plus == called)) & (not keep_constant)
        skipped[f"constant under {rule} coding"] = int(constant.sum())
        suffix = np.where(genotype & (coding == "both"), f":{rule[:3]}", "").astype(object)
        table = pd.DataFrame(
            {
                "name": variants["name"].to_numpy(object) + suffix,
                "variant": variants["name"],
                "column": np.arange(len(variants)),
                "kind": variants["kind"],
                "cut": variants["cut"],
                "coding": np.where(genotype, rule, ""),
                "plus": np.where(on_first, first, second),
                "minus": np.where(on_first, second, first),
                "missing_is_plus": 2 * n_plus > called,
                "chrom": variants["chrom"],
                "position": variants["position"],
            }
        )
        tables.append(table[wanted & ~constant])
    markers = pd.concat(tables).sort_values("column", kind="stable").reset_index(drop=True)
    return markers, {reason: count for reason, count in skipped.items() if count}


def _state_labels(kind: str, first: str, second: str) -> list[str]:
    """What a call is called if it has only the first allele, both, or only the second."""
    if kind == ALLELES:
        return [f"{first}/{first}", "/".join(sorted([first, second])), f"{second}/{second}"]
    if kind == DOSAGE:
        return ["2", "1", "0"] if first == COUNTED else ["0", "1", "2"]
    return [first, "", second]


def _level_labels(marker: Marker) -> tuple[list[str], list[str]]:
    """The calls that are + and those that are -."""
    labels = _state_labels(marker.kind, marker.plus, marker.minus)
    n_plus = 2 if marker.coding == "dominant" else 1
    return [label for label in labels[:n_plus] if label], [
        label for label in labels[n_plus:] if label
    ]


def meaning(marker: Marker, plus: bool = True) -> str:
    """A level of a row of the marker table, in words."""
    if marker.kind == ALLELES and marker.coding == "dominant":
        return f"{'carries' if plus else 'lacks'} {marker.plus}"
    if marker.kind == ALLELES:
        return f"is {'' if plus else 'not '}homozygous {marker.plus}"
    labels = sorted(_level_labels(marker)[0 if plus else 1])
    return f"is {' or '.join(labels) or 'anything else'}"


def own_truth_table(markers: pd.DataFrame, calls: Calls) -> Array:
    """For each marker, whether + holds with only the first allele, both, only the second, neither."""
    first = calls.variants["first"].to_numpy(object)[markers["column"]]
    on_first = markers["plus"].to_numpy(object) == first
    dominant = (markers["coding"] == "dominant").to_numpy()
    return np.column_stack(
        [on_first, dominant, ~on_first, markers["missing_is_plus"].to_numpy(bool)]
    )


def _spelled_out(cells: list[str], alleles: set[str]) -> list[str]:
    """A table's cells as `_state_labels` has the calls of these alleles, where they are such."""
    genotypes = [with_alleles(cell, alleles) for cell in cells]
    return [
        cell if genotype is None else "/".join(genotype) or NO_LABEL
        for cell, genotype in zip(cells, genotypes, strict=True)
    ]


def matched_truth_table(markers: pd.DataFrame, calls: Calls) -> tuple[Array, dict[int, str]]:
    """The same table for calls from elsewhere, a variant for each marker, matched by their labels.

    Also what is wrong with each marker that does not match.
    """
    table, problems = np.zeros((len(markers), 4), bool), {}
    rows = zip(markers.itertuples(), calls.variants.itertuples(), calls.counts, strict=True)
    for index, (marker, variant, counts) in enumerate(rows):
        plus, minus = _level_labels(marker)
        labels = _state_labels(variant.kind, variant.first, variant.second)
        # A few samples may not show a table's code, so the side that knows its alleles tells it.
        if marker.kind == ALLELES and variant.kind != ALLELES:
            labels = _spelled_out(labels, {marker.plus, marker.minus})
        elif variant.kind == ALLELES and marker.kind == LEVELS:
            alleles = {variant.first, variant.second}
            plus, minus = _spelled_out(plus, alleles), _spelled_out(minus, alleles)
            if [ruled_out(marker.plus)] == minus and marker.plus not in alleles:
                plus = [label for label in labels if label not in minus]
        if variant.kind == LEVELS:
            labels = [
                NO_LABEL if COUNTS.read(label) == NO_CALL and label not in plus + minus else label
                for label in labels
            ]
        found = [
            label
            for label, count in zip(labels, counts, strict=True)
            if count and label != NO_LABEL
        ]
        strange = [label for label in found if label not in plus + minus]
        if marker.kind == variant.kind == ALLELES:
            named = {variant.first, variant.second} - {""}
            strange = strange or sorted(named - {marker.plus, marker.minus})
        elif len(strange) == 1 and not (plus and minus):  # the level that the fit never saw
            plus, strange = plus or strange, []
        if strange:
            problems[index] = (
                f"{marker.variant} has {', '.join(strange)}, not {', '.join(plus + minus)}"
            )
        table[index] = [
            marker.missing_is_plus if label == NO_LABEL else label in plus
            for label in [*labels, NO_LABEL]
        ]
    return table, problems


def check_marker_table(markers: pd.DataFrame, n_variants: int) -> None:
    """For a table that was read from a file."""
    known = markers["kind"].isin(KINDS) & markers["coding"].isin(["", *CODINGS[:2]])
    if not (known & markers["column"].between(0, n_variants - 1)).all():
        raise ValueError("a marker has an unknown kind, coding or column")
