"""A listed marker, found in another cohort and coded by the same allele. No doubt goes unsaid."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cmenet._findings.replication.listed import Side
from cmenet._panel.calls import ALLELES, DOSAGE, LEVELS, SPLIT
from cmenet._panel.chromosomes import chromosome_codes
from cmenet._panel.coded import CodedCalls
from cmenet._panel.coding import minor_frequency
from cmenet._panel.genotype_codes import COUNTED, OTHER
from cmenet._panel.identity import COMPLEMENT, SUSPECT_FREQUENCY, listed_id, site_of
from cmenet._runtime.errors import InputError

SAME_BUILD = 0.1  # the least share of sites that agree; between two builds about one in 200 does
LEAST_LOST = 4  # markers, none of them found, that speak of another build and not of another array
_OF_COUNTS = {"2": ("recessive", COUNTED), "0": ("recessive", OTHER)}  # "is 2", in older findings


@dataclass(frozen=True)
class Located:
    side: Side  # with all that the list left open filled in, and its alleles on the list's strand
    variant: int
    tested: str  # its name in this cohort
    on_first: bool  # whether the listed allele is the variant's first
    flipped: bool | None  # whether it is on the other strand; None if that cannot be told
    notes: tuple[str, ...] = ()

    def noting(self, note: str) -> "Located":
        return replace(self, notes=(*self.notes, note))

    @property
    def truth(self) -> list[bool]:
        """As for a marker. A missing call is in no test, so its level does not count."""
        return [
            self.on_first,
            self.side.coding in ("dominant", "additive"),
            not self.on_first,
            False,
        ]


class Locator:
    def __init__(self, panel: CodedCalls, sides: Sequence[Side], by_site: bool) -> None:
        self._panel, self._by_site, variants = panel, by_site, panel.calls.variants
        self._rows = list(variants.itertuples(index=False))
        wanted = [each for side in sides for each in (side, *side.proxies)]
        names = {listed_id(side.name) for side in wanted}
        places = {side.position for side in wanted}
        ids, self._index = variants["name"].map(listed_id), defaultdict[object, list[int]](list)
        for row in np.flatnonzero(ids.isin(names) | variants["position"].isin(places)).tolist():
            self._index[ids.iat[row]].append(row)
            self._index[self._site(row)].append(row)
        self._index.pop(None, None)
        self._frequency = minor_frequency(panel.calls)
        self._is_used = np.isin(np.arange(len(variants)), panel.columns)
        if by_site:
            self._check_build(list({side.name: side for side in sides}.values()))
        found = [each for side in wanted if isinstance(each := self._find(side), Located)]
        self._strands = {each.flipped for each in found} - {None}

    def _site(self, row: int) -> tuple[str, int] | None:
        return site_of(self._rows[row].chrom, self._rows[row].position)

    def _check_build(self, sides: list[Side]) -> None:
        """Refuses a cohort whose markers have the listed IDs at other sites."""
        placed = [(side, site) for side in sides if (site := site_of(side.chrom, side.position))]
        agree = [
            site in own
            for side, site in placed
            if (own := set(map(self._site, self._index[listed_id(side.name)])) - {None})
        ]
        source, variants = self._panel.calls.source, self._panel.calls.variants
        if len(agree) > 1 and np.mean(agree) < SAME_BUILD:
            raise InputError(
                f"of {len(agree)} markers that {source} shares with the list by ID, {sum(agree)} are "
                "at the same site. The two seem to be on different builds of the genome. Lift one "
                "over; or, if the IDs can be trusted, give --match-by id"
            )
        lost = not any(
            any(self._candidates(each)) for side in sides for each in (side, *side.proxies)
        )
        if lost and len(placed) >= LEAST_LOST and (variants["position"] > 0).any():
            raise InputError(
                f"{source} has none of the {len(placed)} listed markers, by ID or by site. Are the "
                "two on different builds of the genome? Then lift one over"
            )

    def _candidates(self, side: Side) -> Iterator[tuple[int, bool]]:
        """Rows, each with whether it has the ID. An exact name, and then the same site, go first."""
        site = site_of(side.chrom, side.position)
        by_id = self._index[listed_id(side.name)]
        ranked = sorted(
            by_id, key=lambda row: (self._rows[row].name != side.name, self._site(row) != site)
        )
        yield from ((row, True) for row in ranked)
        yield from ((row, False) for row in self._index[site] if self._by_site and row not in by_id)

    def _find(self, side: Side) -> Located | str:
        """Or else why it cannot be tested."""
        outcomes = [self._orient(side, row) for row, _ in self._candidates(side)]
        found = [each for each in outcomes if isinstance(each, Located)]
        # Records of one site can hold different alleles; one on the listed strand is the likelier.
        found.sort(key=lambda each: bool(each.flipped))
        if found[1:] and side.other_allele is None and found[0].tested != side.name:
            return f"{side.name} could be any of {len(found)} variants here"
        return (found or outcomes or [f"{side.name} is absent"])[0]

    def _orient(self, side: Side, row: int) -> Located | str:
        """Which of a variant's alleles is the listed one, on either strand; or why neither is."""
        variant, counts = self._rows[row], self._panel.calls.counts[row]
        if not self._is_used[row]:
            return f"{side.name} does not vary here, or did not pass the filters"
        own = (variant.first, variant.second)
        minor_first = bool(
            counts[0] < counts[2] or (counts[0] == counts[2] and variant.first <= variant.second)
        )
        is_genotype = variant.kind in (ALLELES, DOSAGE)
        if variant.kind == DOSAGE and not side.coding and side.other_allele is None:
            coding, allele = _OF_COUNTS.get(side.allele or "", (side.coding, side.allele))
            side = replace(side, coding=coding, allele=allele)
        if side.coding is None or (is_genotype and not side.coding):
            side = replace(side, coding="dominant" if is_genotype else "")

        def located(on_first: bool, flipped: bool | None = None) -> Located:
            alleles = own if on_first else own[::-1]
            plus, minus = (COMPLEMENT[each] if flipped else each for each in alleles)
            filled = replace(
                side, allele=side.allele or plus, other_allele=side.other_allele or minus
            )
            return Located(filled, row, variant.name, on_first, flipped)

        if side.allele is None:
            return located(minor_first or not is_genotype)
        named = {side.allele, side.other_allele} - {None}
        if variant.kind == ALLELES and not named <= set(own):  # as typed, in small letters
            named = {each.upper() for each in named if each}
            side = replace(side, allele=side.allele.upper())
        opposite = tuple(map(COMPLEMENT.get, own))
        if named <= set(own):
            is_plain = (
                variant.kind == ALLELES and None not in opposite and set(opposite) != set(own)
            )
            return located(side.allele == own[0], False if is_plain else None)
        if variant.kind == ALLELES and named <= set(opposite):
            return located(side.allele == opposite[0], True).noting(
                f"{side.name} is on the other strand"
            )
        if variant.kind == SPLIT and str(side.allele).startswith(">"):
            return located(True).noting(f"{side.name} is split at this cohort's own median")
        if (
            variant.kind != LEVELS
            and is_genotype
            and (variant.kind == DOSAGE) != (side.allele in (COUNTED, OTHER))
        ):
            return located(minor_first).noting(
                f"one side names no alleles for {side.name}, so its minor allele is taken for the listed one"
            )
        return f"{side.name} has {'/'.join(own)} here, and not {'/'.join(sorted(map(str, named)))}"

    def _settle(self, found: Located) -> Located:
        """What a marker's own alleles leave in doubt."""
        side = found.side
        variant = self._rows[found.variant]
        counts = self._panel.calls.counts[found.variant]
        is_clear = 1 - self._frequency[found.variant] > SUSPECT_FREQUENCY
        if (site := site_of(side.chrom, side.position)) and self._site(found.variant) not in (
            None,
            site,
        ):
            found = found.noting(f"{side.name} is at another site here")
        ambiguous = variant.kind == ALLELES and COMPLEMENT.get(variant.first) == variant.second
        if ambiguous:
            is_major = is_clear and found.on_first == (counts[0] > counts[2])
            turn = self._strands == {True} or (len(self._strands) == 2 and is_major)
            basis = {1: "as the other listed markers are", 2: "by its frequency"}.get(
                len(self._strands), "as it is named"
            )
            found = replace(found, on_first=found.on_first != turn).noting(
                f"{side.name} is {'/'.join(sorted([variant.first, variant.second]))}, so its strand is in "
                f"doubt: it is taken to be {'the other' if turn else 'the same'}, {basis}"
            )
        if (
            is_clear
            and variant.kind in (ALLELES, DOSAGE)
            and found.on_first == (counts[0] > counts[2])
        ):
            doubt = ": check that it is the same allele" * (ambiguous or variant.kind == DOSAGE)
            found = found.noting(
                f"the listed allele of {side.name} is the commoner one here{doubt}"
            )
        return found

    def locate(self, side: Side) -> Located | str:
        """The marker, or else the first of its proxies that is here; or why there is none."""
        if isinstance(found := self._find(side), Located):
            return found if side.allele is None else self._settle(found)
        for proxy in side.proxies:
            if isinstance(other := self._find(proxy), Located):
                other = other if proxy.allele is None else self._settle(other)
                unsigned = ", by its minor allele, so the sign may differ" * (proxy.allele is None)
                other = other.noting(f"{found}, and {other.tested} stands in for it{unsigned}")
                return (
                    other
                    if unsigned
                    else replace(other, side=replace(side, coding=other.side.coding))
                )
        return found


def in_map_order(panel: CodedCalls) -> np.ndarray:
    """The variants in use, so that the order of the chromosomes in the files changes nothing."""
    used = np.unique(panel.columns)
    variants = panel.calls.variants.iloc[used]
    codes = chromosome_codes(variants["chrom"])
    numbers = pd.to_numeric(pd.Series(codes), errors="coerce").fillna(np.inf)
    return used[np.lexsort((variants["position"], codes.astype(str), numbers))]
