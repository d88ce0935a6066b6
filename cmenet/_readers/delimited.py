"""Markers in a delimited file or a spreadsheet: a row for each sample."""

import itertools
import operator
from collections.abc import Callable, Collection, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from cmenet._panel.calls import Calls, MemoryCalls, variant_table
from cmenet._panel.encoder import TableEncoder, block_rows
from cmenet._panel.labels import Labels
from cmenet._readers.id_columns import (
    ROW_NAME_HEADERS,
    are_whole_numbers,
    id_columns,
    plain,
    suggests_ids,
)
from cmenet._readers.rows import Table, is_value
from cmenet._runtime.errors import InputError, listing
from cmenet._runtime.progress import log

PEDIGREE = ["PAT", "MAT", "SEX", "PHENOTYPE"]  # of PLINK's .raw files
N_GENOTYPES = 3
ROW_NUMBER = "row number"  # a column of the samples, where the table had these beside its IDs


def _varies_freely(cells: list[str]) -> bool:
    """True of IDs and measurements. A marker with a mistyped call must not pass for one."""
    distinct = len(set(cells))
    return distinct > N_GENOTYPES and 2 * distinct > len(cells)


def _is_numbered(table: Table, not_ids: Collection[str]) -> bool:
    """Whether the first column is the row numbers of R or pandas, and the second the IDs."""
    if plain(table.header[0]) not in ROW_NAME_HEADERS or not are_whole_numbers(table.column(0)):
        return False
    header, cells = "".join(table.header[1:2]), table.column(1)
    distinct = len(set(cells)) == len(table.sample) > N_GENOTYPES
    return (
        distinct
        and header not in not_ids
        and (suggests_ids(header) or not any(map(is_value, cells)))
    )


def read_delimited(
    path: Path,
    wanted: Callable[[str], bool],
    not_markers: Collection[str],
    cuts: Mapping[str, float],
    id_headers: Collection[str],
) -> Calls:
    table = Table(path)
    calls_alone = set(table.header[1:]) <= {"-1", "+1", "0", "1", "2", "NA"}
    headerless = calls_alone and len(set(table.header)) < len(table.header)
    if headerless:
        with_ids = _varies_freely(table.column(0))
        table.has_no_header(
            ["id"] * with_ids + [f"x{j}" for j in range(len(table.header) - with_ids)]
        )
    header = table.header
    family, sample = id_columns(table, [*not_markers, *cuts], id_headers)
    if (
        sample is None
        and header[0] not in [*not_markers, *cuts]
        and _varies_freely(table.column(0))
    ):
        sample = 0
    numbered = sample == 0 and header[0] not in id_headers and _is_numbered(table, not_markers)
    sample = 1 if numbered else sample
    pedigree = range(2, 6) if header[2:6] == PEDIGREE else range(0)
    of_samples = {"fid": family, "iid": sample} | ({ROW_NUMBER: 0} if numbered else {})
    of_samples |= dict(zip(["SEX", "PHENO1"], pedigree[2:], strict=False))
    places = [
        place
        for place, name in enumerate(header)
        if place not in of_samples.values()
        and place not in pedigree
        and name not in not_markers
        and wanted(name)
    ]
    sampled = itertools.zip_longest(*(cells for _, cells in table.sample))
    many_valued = {place for place, cells in enumerate(sampled) if len(set(cells)) > N_GENOTYPES}
    measured = {
        place
        for place in many_valued.intersection(places)
        if header[place] not in cuts and _varies_freely(table.column(place))
    }
    if measured:
        log.warning(
            "%s: not markers, for they have many values: %s",
            path,
            listing(header[p] for p in sorted(measured)),
        )
    places = [place for place in places if place not in measured]
    names, labels = [header[place] for place in places], Labels()
    if "" in names:
        raise InputError(f"{path}: column {places[names.index('')] + 1} has no name")

    lines: list[int] = []
    ids: list[tuple[str, ...]] = []
    split_at = np.array([cuts.get(name, np.nan) for name in names])
    encoder = TableEncoder(str(path), names, labels, lambda row: f"line {lines[row]}", split_at)
    rows, pick = iter(table), operator.itemgetter(*places or [0])
    while block := list(itertools.islice(rows, block_rows(4 * len(header)))):
        lines += [number for number, _ in block]
        if sample is not None:
            ids += [
                tuple(
                    "" if place is None else cells[place].strip() for place in of_samples.values()
                )
                for _, cells in block
            ]
        if places:
            cells = np.array([pick(cells) for _, cells in block], object).reshape(
                len(block), len(places)
            )
            encoder.add(labels.encode(cells))
    if not lines:
        raise InputError(f"{path} has a header and no rows")
    samples = None if sample is None else pd.DataFrame(ids, columns=list(of_samples))
    if places:
        calls = encoder.finish(samples)
    else:
        calls = MemoryCalls(
            str(path), len(lines), variant_table([]), samples, np.zeros((0, 0), np.uint64), None
        )
    calls.named = not headerless
    calls.id_header = None if sample is None else header[sample]
    calls.skipped = {"having many values": len(measured)} if measured else {}
    return calls
