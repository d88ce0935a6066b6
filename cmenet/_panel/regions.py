"""Stretches of a chromosome, as users write them, and the variants in them."""

import re
from bisect import bisect_right
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cmenet._panel.chromosomes import as_human, plain_chromosome, shared_spelling
from cmenet._runtime.cautions import caution
from cmenet._runtime.errors import InputError, listing
from cmenet._runtime.types import Array

_POSITION = r"(\d{1,3}(?:,\d{3}){1,4}|\d{1,15})"
_REGION = re.compile(
    rf"(?<![^\s,;])([^\s,;]+): ?{_POSITION} ?(?:[-\u2013]|\.\.) ?{_POSITION}(?![^\s,;])"
)


class Region(NamedTuple):
    """It counts from 1, and holds both of its ends."""

    chrom: str
    start: int
    end: int


def as_region(text: str) -> Region | None:
    """From such as chr6:28,000,000-34,000,000."""
    if ":" not in text or (match := _REGION.fullmatch(text.strip())) is None:
        return None
    return Region(match[1], int(match[2].replace(",", "")), int(match[3].replace(",", "")))


def around_regions(text: str) -> list[str]:
    """The text in pieces, of which the second, the fourth and so on are regions."""
    cuts = [at for match in _REGION.finditer(text) for at in match.span()] if ":" in text else []
    return [text[start:end] for start, end in zip([0, *cuts], [*cuts, len(text)], strict=True)]


def regions_among(entries: Iterable[str], names: Collection[str] = ()) -> dict[str, Region]:
    """The entries that are regions. One that is among the markers' `names` is that marker."""
    return {each: region for each in entries if each not in names and (region := as_region(each))}


def in_regions(
    regions: dict[str, Region], variants: pd.DataFrame, source: str, others: Iterable[str] = ()
) -> tuple[Array, list[str]]:
    """Flags the variants in any region, and lists the regions that hold none. `others` are further
    chromosomes of the same panel."""
    flags, empty = np.zeros(len(variants), bool), list[str]()
    if not regions:
        return flags, empty
    if backwards := [text for text, region in regions.items() if region.end < region.start]:
        raise InputError(f"a region must not end before it starts: {listing(backwards)}")
    positions = variants["position"].to_numpy(np.int64)
    if len(variants) and not ((variants["chrom"] != "") & (positions > 0)).any():
        raise InputError(
            f"{source} gives no chromosomes and positions, so no marker can be found in "
            f"{listing(regions)}; --map gives them"
        )
    places, distinct = pd.factorize(variants["chrom"])
    code = shared_spelling([*distinct, *others], {region.chrom for region in regions.values()})
    codes, along = np.array(list(map(code, distinct)), object), dict[str, tuple[Array, Array]]()
    for text, region in regions.items():
        if (chrom := code(region.chrom)) not in along:
            rows = np.flatnonzero((codes == chrom)[places] & (positions > 0))
            rows = rows[np.argsort(positions[rows], kind="stable")]
            along[chrom] = rows, positions[rows]
        rows, rising = along[chrom]
        first, last = rising.searchsorted([region.start, region.end + 1])
        flags[rows[first:last]] = True
        empty += [text] * bool(first == last)
    return flags, empty


def report_absent(role: str, absent: Sequence[str], any_found: bool, source: str) -> None:
    """A warning for a list's IDs and regions that match no marker, or an error if none matches."""
    if absent and not any_found:
        raise InputError(
            f"{role} names only markers or regions that {source} lacks: {listing(absent)}"
        )
    if absent:
        caution(f"Of the list for {role}, {source} has no marker for {listing(absent)}")


class Cover:
    """Tells of one site at a time whether it may be in any region, however 23 to 26 are meant."""

    def __init__(self, regions: Iterable[Region]) -> None:
        self._edges: dict[str, list[int]] = {}  # where the cover starts and stops, in turn
        for chrom, start, end in sorted(regions, key=lambda region: region.start):
            edges = self._edges.setdefault(as_human(plain_chromosome(chrom)), [])
            if edges and start <= edges[-1]:
                edges[-1] = max(edges[-1], end + 1)
            elif start <= end:
                edges += [start, end + 1]

    def holds(self, chrom: str, position: int) -> bool:
        edges = self._edges.get(as_human(plain_chromosome(chrom)), [])
        return bisect_right(edges, position) % 2 == 1
