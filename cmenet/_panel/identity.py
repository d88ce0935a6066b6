"""A variant's identity across files: by its ID, or else by its site and alleles, on either strand."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from cmenet._panel.calls import ALLELES, Calls
from cmenet._panel.chromosomes import as_human, plain_chromosome
from cmenet._runtime.cautions import caution
from cmenet._runtime.errors import listing
from cmenet._runtime.progress import log
from cmenet._runtime.types import Array

ABSENT = -1
COMPLEMENT = {"A": "T", "C": "G", "G": "C", "T": "A"}
# The frequency that the fit's minor allele must surely pass to be suspect. Nearer to one half,
# cohorts differ by as much on one strand.
SUSPECT_FREQUENCY = 0.55
Site = tuple[str, int]


def site_name(chrom: str, position: int | str, first: str, second: str) -> str:
    """The alleles are sorted, so that the name survives their being swapped."""
    return ":".join([chrom, str(position), *sorted([first, second])])


def listed_id(name: str) -> str:
    """The ID in the file, of a variant that was renamed for sharing it."""
    parts = name.rsplit(":", 4)
    return parts[0] if len(parts) == 5 else name


def variant_name(marker: str) -> str:
    return marker.removesuffix(":dom").removesuffix(":rec")


def site_of(chrom: str, position: int) -> Site | None:
    code = as_human(plain_chromosome(chrom))
    return (code, position) if position > 0 and code != "0" else None


def _on_other_strand(alleles: Iterable[str]) -> set[str | None]:
    return set(map(COMPLEMENT.get, alleles))


def find_variants(
    markers: pd.DataFrame, variants: pd.DataFrame, by_name: Array, known: Sequence[str]
) -> Array:
    """The row of `variants` for each marker. One that is found `by_name` stays if its alleles fit,
    or if no other's do. A variant with the ID of another `known` marker is that one."""
    first, second = (variants[name].to_numpy(object) for name in ("first", "second"))

    def fit(alleles: set[str], row: int) -> int:
        """Higher is better, and 0 is no match."""
        own = {first[row], second[row]} - {""}
        return 3 if own == alleles else 2 if _on_other_strand(own) == alleles else own < alleles

    alleles = [set(pair) for pair in zip(markers["plus"], markers["minus"], strict=True)]
    lost = [
        place
        for place in np.flatnonzero(markers["kind"] == ALLELES).tolist()
        if by_name[place] == ABSENT or not fit(alleles[place], by_name[place])
    ]
    if not lost:
        return by_name
    wanted, rows = markers.iloc[lost], by_name.copy()
    ids, chrom = variants["name"].map(listed_id), variants["chrom"].to_numpy(object)
    near = ids.isin(wanted["variant"].map(listed_id)) | variants["position"].isin(
        wanted["position"]
    )
    taken = {listed_id(variant_name(name)) for name in known}
    index: dict[object, list[int]] = defaultdict(list)
    for row in np.flatnonzero(near & (variants["kind"] == ALLELES)).tolist():
        index[ids.iat[row]].append(row)
        if ids.iat[row] not in taken:
            index[site_of(chrom[row], variants["position"].iat[row])].append(row)
    index.pop(None, None)
    for place, marker in zip(lost, wanted.itertuples(), strict=True):
        of_id = index[listed_id(marker.variant)]
        of_site = index[site_of(marker.chrom, marker.position)]
        ranked = [
            (
                row in of_id,
                fit(alleles[place], row),
                site_of(chrom[row], variants["position"].iat[row])
                == site_of(marker.chrom, marker.position),
                plain_chromosome(chrom[row]) == plain_chromosome(marker.chrom),
                -row,
            )
            for row in of_id + of_site
            # With another ID, one allele in common says too little.
            if fit(alleles[place], row) > (row not in of_id)
        ]
        if ranked:
            rows[place] = -max(ranked)[-1]
    return rows


def follow_old_names(markers: pd.DataFrame, calls: Calls) -> None:
    """Models of the first format call the alleles D and d by their order: D and D(2)."""
    plus, minus = (markers[name].to_numpy(object) for name in ("plus", "minus"))
    old = (plus == minus + "(2)") | (minus == plus + "(2)")
    if old.any():
        first, second = (calls.variants[name].str.upper() for name in ("first", "second"))
        old &= (first == second).to_numpy()
        calls.variants = calls.variants.assign(
            first=calls.variants["first"].mask(old, first),
            second=calls.variants["second"].mask(old, second + "(2)"),
        )


def mend_strands(markers: pd.DataFrame, calls: Calls) -> None:
    """`calls` has a variant for each marker. Renames the alleles of those on the other strand."""
    plus, minus, first, second = (
        column.to_numpy(object)
        for column in (
            markers["plus"],
            markers["minus"],
            calls.variants["first"],
            calls.variants["second"],
        )
    )
    other_first, other_second = (
        np.array([COMPLEMENT.get(allele) for allele in alleles], object)
        for alleles in (first, second)
    )
    are_alleles = (markers["kind"] == ALLELES).to_numpy() & (
        calls.variants["kind"] == ALLELES
    ).to_numpy()
    opposite = are_alleles & (
        (other_first == plus) & (other_second == minus)
        | (other_first == minus) & (other_second == plus)
    )
    flipped, ambiguous = opposite & (other_first != second), opposite & (other_first == second)
    if flipped.any():
        calls.variants = calls.variants.assign(
            first=np.where(flipped, other_first, first),
            second=np.where(flipped, other_second, second),
        )
        log.warning(
            "Markers of %s that are on the other strand, and were turned: %s. Its A/T and C/G "
            "markers may be too",
            calls.source,
            listing(markers["variant"][flipped].unique()),
        )
    if ambiguous.any():
        only_first, both, only_second = calls.counts.T
        n_alleles = np.maximum(2 * calls.counts.sum(axis=1), 1)
        frequency = (2 * np.where(first == plus, only_first, only_second) + both) / n_alleles
        suspect = ambiguous & (frequency - n_alleles**-0.5 > SUSPECT_FREQUENCY)
        if suspect.any():
            caution(
                f"In {calls.source}, the fit's minor allele is the commoner one of these A/T or C/G "
                f"markers, which may be on the other strand: "
                f"{listing(markers['variant'][suspect].unique())}. "
                "They are used as they are",
                UserWarning,
            )
