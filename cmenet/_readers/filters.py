"""Which samples and variants of a file are wanted, and how to read them."""

import os
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from cmenet._panel.calls import Calls
from cmenet._panel.chromosomes import (
    as_human,
    listed_chromosomes,
    plain_chromosome,
    shared_spelling,
)
from cmenet._panel.identity import Site, listed_id, site_name, site_of
from cmenet._panel.quality import NO_QUALITY, Quality
from cmenet._panel.regions import Cover, in_regions, regions_among, report_absent
from cmenet._readers.ids import listed_samples
from cmenet._readers.marker_lists import MarkerList, Names
from cmenet._readers.text import read_lines
from cmenet._runtime.errors import InputError, check_choice, check_count, check_number, listing
from cmenet._runtime.progress import log
from cmenet._runtime.types import Array

Chromosomes = str | int | Iterable[str | int]


def read_entries(source: Names) -> list[list[str]]:
    """The words of each line of a file, or each item of a list."""
    if isinstance(source, str | os.PathLike):
        lines = (
            line.replace(",", " ").replace(";", " ") if len(line.split()) == 1 else line
            for line in read_lines(Path(source))
        )
        return [[word.strip('"') for word in line.split()] for line in lines if line.split()]
    return [
        list(map(str, item)) if isinstance(item, tuple | list) else [str(item)] for item in source
    ]


@dataclass(frozen=True)
class Filters:
    extract: frozenset[str] | None = None
    exclude: frozenset[str] = frozenset()
    # The user's own lists for those two. They may hold regions, and what they fail to match is told.
    lists: Mapping[str, MarkerList] = field(default_factory=dict)
    met: set[str] = field(
        default_factory=set
    )  # their names that a reader met, and may have dropped
    sites: frozenset[Site | None] = frozenset()  # are extracted too, whatever their names
    chromosomes: frozenset[str] | None = None
    keep: list[list[str]] | None = None
    remove: list[list[str]] | None = None
    quality: Quality = NO_QUALITY
    hard_call_threshold: float | None = None
    sample_file: Path | None = None  # a .sample, .fam or .psam for all the files
    map_file: Path | None = None
    sex_file: Path | None = None
    ploidy: int | None = None  # of dosages
    missing_calls: Collection[str] = ()  # further spellings, in text formats
    markers_in: str | None = None  # "rows" or "columns" of a table; None if that is to be found out
    coding: str | None = None  # decides what the partial calls of a cross settle
    # What the study's other tables tell, if it should be needed.
    sample_ids: Callable[[], Collection[str]] = tuple
    sample_tables: Sequence[Path] = ()
    not_markers: Collection[str] = ()  # columns of a table
    cuts: Mapping[str, float] = field(default_factory=dict)
    expects_counts: bool = False  # so that a table of a few columns or rows may hold dosages
    id_headers: Collection[str] = ()  # the user's choice of a table's column of sample IDs

    def __post_init__(self) -> None:
        check_choice("markers_in", self.markers_in, [None, "rows", "columns"])
        if self.ploidy is not None:
            check_count("ploidy", self.ploidy, 1)
        threshold = self.hard_call_threshold
        if threshold is not None and not 0 <= check_number("hard_call_threshold", threshold) < 0.5:
            raise InputError(f"hard_call_threshold must be from 0 to under 0.5; got {threshold}")

    @classmethod
    def of_lists(
        cls,
        extract: Names | None = None,
        exclude: Names | None = None,
        keep: Names | None = None,
        remove: Names | None = None,
        chrom: Chromosomes | None = None,
    ) -> "Filters":
        entries = chrom if isinstance(chrom, Iterable) and not isinstance(chrom, str) else [chrom]
        given = {"extract": extract, "exclude": exclude}
        lists = {role: MarkerList(names) for role, names in given.items() if names is not None}
        return cls(
            None if extract is None else lists["extract"].names(),
            frozenset() if exclude is None else lists["exclude"].names(),
            lists,
            chromosomes=None if chrom is None else listed_chromosomes(entries),
            keep=None if keep is None else read_entries(keep),
            remove=None if remove is None else read_entries(remove),
        )

    @cached_property
    def cover(self) -> Cover | None:
        """Of the regions to extract, if there are any."""
        regions = regions_among(self.lists["extract"].entries()) if "extract" in self.lists else {}
        return Cover(regions.values()) if regions else None

    def lets_by_name(self, name: str) -> tuple[bool, bool]:
        """Whether `extract` lets it through, and whether `exclude` does."""
        names = {name, listed_id(name)}
        taken, dropped = names & (self.extract or set()), names & self.exclude
        self.met.update(taken, dropped)
        return self.extract is None or bool(taken), not dropped

    def wants(self, name: str) -> bool:
        """Whether a variant whose site is not yet known may be wanted."""
        is_taken, is_left = self.lets_by_name(name)
        return is_left and (is_taken or self.cover is not None)

    def _in_regions(self, role: str, calls: Calls, chromosomes: Iterable[str]) -> Array:
        """Flags the variants in a list's regions, once every name has been met."""
        if role not in self.lists:
            return np.zeros(len(calls.variants), bool)
        known = {*self.met, *self.not_markers, *filter(None, [calls.id_header])}
        entries = self.lists[role].entries(known)
        regions = regions_among(entries, known)
        flags, empty = in_regions(regions, calls.variants, calls.source, chromosomes)
        found = known | regions.keys() - set(empty)
        absent = [entry for entry in entries if entry not in found]
        # One list of bad markers may serve many files, and most of those have none.
        report_absent(role, absent, len(absent) < len(entries) or role == "exclude", calls.source)
        return flags

    def _variants(self, calls: Calls, chromosomes: Collection[str]) -> Array | None:
        if self.extract is None and not self.exclude and self.chromosomes is None:
            return None
        table = calls.variants
        by_name = list(map(self.lets_by_name, table["name"].tolist()))
        is_taken, is_left = np.array(by_name, bool).reshape(-1, 2).T
        flags = (is_taken | self._in_regions("extract", calls, chromosomes)) & is_left
        flags &= ~self._in_regions("exclude", calls, chromosomes)
        at_site = table[table["position"].isin([site[1] for site in self.sites if site])]
        for row in at_site.itertuples():
            flags[row.Index] |= site_of(row.chrom, row.position) in self.sites
        if self.chromosomes is not None:
            if len(table) and (table["chrom"] == "").all():
                raise InputError(f"{calls.source} gives no chromosomes to select by")
            names = table["chrom"].unique()
            code = shared_spelling([*chromosomes, *names], self.chromosomes)
            wanted = set(map(code, self.chromosomes))
            flags &= (
                table["chrom"].isin([name for name in names if code(name) in wanted]).to_numpy()
            )
        return np.flatnonzero(flags)

    def _rows(self, calls: Calls) -> Array | None:
        if self.keep is None and self.remove is None:
            return None
        if self.keep == []:
            raise InputError("the list of samples to keep is empty")
        if calls.samples is None:
            raise InputError(f"{calls.source} has no sample IDs to keep or remove samples by")
        rows = np.ones(calls.n_samples, bool)
        if self.keep is not None:
            rows = _kept(calls.source, calls.samples, self.keep)
        if self.remove is not None:
            removed = listed_samples(calls.samples, self.remove)
            (log.info if removed.any() or not self.remove else log.warning)(
                "Removed %s samples, of the %s lines in the list",
                f"{(rows & removed).sum():,}",
                f"{len(self.remove):,}",
            )
            if not (rows := rows & ~removed).any():
                raise InputError(f"every sample of {calls.source} is in the list to remove")
        return rows

    def apply(self, calls: Calls, chromosomes: Collection[str] = ()) -> Calls:
        """`chromosomes` are those of the variants that a reader has passed over."""
        return self.quality.sound(
            calls.select(self._variants(calls, chromosomes), self._rows(calls))
        )


def _kept(source: str, samples: pd.DataFrame, keep: list[list[str]]) -> Array:
    rows = listed_samples(samples, keep)
    if not rows.any():
        raise InputError(
            f"none of the samples to keep, such as {listing(map(' '.join, keep[:3]))}, is in "
            f"{source}, which has {listing(samples['iid'][:3])}"
        )
    log.info("Kept %s of %s samples", f"{rows.sum():,}", f"{len(rows):,}")
    return rows


class ReadRequest:
    """What the readers of a panel's files are asked for. It lets them pass over a variant that the
    filters are sure to drop."""

    def __init__(self, filters: Filters, n_files: int = 1) -> None:
        self.filters, self.n_files = filters, n_files
        self.shared_samples: pd.DataFrame | None = None  # those of `sample_file`, once it is read
        self.chromosomes: dict[str, bool] = {}  # all that were met, and whether they may be wanted

    @cached_property
    def _by_id(self) -> Filters:
        extract = self.filters.extract
        return replace(self.filters, extract=extract and extract | set(map(listed_id, extract)))

    def may_want(
        self, name: str, chrom: str, position: int, alleles: tuple[str, str] | None = None
    ) -> bool:
        """`alleles` are needed only for a variant with no ID."""
        filters = self.filters
        if chrom not in self.chromosomes:
            self.chromosomes[chrom] = filters.chromosomes is None or as_human(
                plain_chromosome(chrom)
            ) in map(as_human, filters.chromosomes)
        if name in ("", "."):
            if alleles is None:
                return self.chromosomes[chrom]
            name = site_name(chrom, position, *(allele.upper().strip(".") for allele in alleles))
        at_site = bool(filters.sites) and site_of(chrom, position) in filters.sites
        is_taken, is_left = self._by_id.lets_by_name(name)
        if not is_taken and filters.cover is not None:  # a map may yet move it
            is_taken = filters.map_file is not None or filters.cover.holds(chrom, position)
        return self.chromosomes[chrom] and (at_site or (is_taken and is_left))
