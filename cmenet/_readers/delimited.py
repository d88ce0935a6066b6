"""Markers in a delimited file or a spreadsheet: a row for each sample."""

import itertools
import operator
from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np
import pandas as pd

from cmenet._panel.calls import Calls, MemoryCalls, variant_table
from cmenet._panel.encoder import N_GENOTYPES, TableEncoder, block_rows
from cmenet._panel.labels import Labels, parse_number
from cmenet._readers.dosages import DosageError, HardCaller
from cmenet._readers.filters import Request
from cmenet._readers.id_columns import (
    ROW_NAME_HEADERS,
    are_whole_numbers,
    id_columns,
    log_id_column,
    plain,
    suggests_ids,
)
from cmenet._readers.rows import Table, is_value
from cmenet._runtime.errors import InputError, listing
from cmenet._runtime.progress import log
from cmenet._runtime.types import Array

PEDIGREE = ["PAT", "MAT", "SEX", "PHENOTYPE"]  # of PLINK's .raw files
DOSAGE_COLUMNS = 500  # are looked at, evenly spaced, to tell a table of dosages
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


def _holds_dosages(table: Table, places: list[int]) -> bool:
    """Whether every column is of numbers from 0 to 2, and most that vary have fractions."""
    fractions = []
    for place in places[:: 1 + len(places) // DOSAGE_COLUMNS]:
        numbers = {parse_number(cell.replace(",", ".")) for cell in table.column(place)}
        if not all(number is not None and 0 <= number <= 2 for number in numbers):
            return False
        if len(numbers) > 1:
            fractions.append(len(numbers) > 2 and not numbers <= {0, 1, 2})
    return 2 * sum(fractions) > len(fractions)


def _as_counts(
    caller: HardCaller, block: Array, labels: Labels, where: Callable[[int, int], str]
) -> Array:
    dash = labels.encode(np.array(["-"], object))
    try:
        counts = caller.counts(np.where(block == dash, np.nan, block))
    except DosageError as error:
        row, column = divmod(error.place, block.shape[1])
        raise InputError(
            f"{where(row, column)}: {labels.text(block[row, column])!r} is no dosage from 0 to 2"
        ) from None
    return np.where(counts < 0, np.nan, counts)


def read_delimited(path: Path, request: Request) -> Calls:
    table, filters = Table(path), request.filters
    not_markers, cuts, id_headers = filters.not_markers, filters.cuts, filters.id_headers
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
        and table.map is None
        and header[0] not in [*not_markers, *cuts]
        and _varies_freely(table.column(0))
    ):
        sample = 0
    numbered = (
        sample == 0
        and table.map is None
        and header[0] not in id_headers
        and _is_numbered(table, not_markers)
    )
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
        and (table.map is None or place >= table.map.start)
        and filters.wants(name)
    ]
    caller = HardCaller(filters.hard_call_threshold)
    told = filters.hard_call_threshold is not None or filters.expects_counts
    dosages = not cuts and (told or _holds_dosages(table, places))
    dosages = dosages and table.map is None
    sampled = itertools.zip_longest(*(cells for _, cells in table.sample))
    many_valued = {place for place, cells in enumerate(sampled) if len(set(cells)) > N_GENOTYPES}
    measured = {
        place
        for place in many_valued.intersection(places)
        if header[place] not in cuts
        and _varies_freely(table.column(place))
        and not (dosages and _holds_dosages(table, [place]))
        and table.map is None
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

    def where(row: int, column: int) -> str:
        return f"{path}, line {block[row][0]}, column {names[column]!r}"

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
            values = labels.encode(cells)
            if dosages:
                values = _as_counts(caller, values, labels, where)
            elif table.map is not None:
                values[values == labels.encode(np.array(["-"], object))] = np.nan
            encoder.add(values)
    if not lines:
        raise InputError(f"{path} has a header and no rows")
    samples = None if sample is None else pd.DataFrame(ids, columns=list(of_samples))
    if places:
        calls = encoder.finish(samples, whole=filters.extract is None)
    else:
        calls = MemoryCalls(
            str(path), len(lines), variant_table([]), samples, np.zeros((0, 0), np.uint64), None
        )
    calls.named = not headerless
    calls.id_header = None if sample is None else header[sample]
    calls.skipped = {"having many values": len(measured)} if measured else {}
    calls.remarks = caller.notes(str(path))
    if table.map is not None:
        own = np.array(places, int) - table.map.start
        calls.variants["chrom"] = np.array(table.map.chrom, object)[own]
        calls.variants["position"] = np.array(table.map.position)[own]
        calls.remarks = [f"{path} is an R/qtl cross; its positions are in millionths of a cM"]
    log_id_column(calls.source, calls.id_header)
    return calls
