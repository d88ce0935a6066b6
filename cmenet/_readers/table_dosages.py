"""Whether a table's numbers are dosages, and out of how many copies."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from cmenet._panel.encoder import N_GENOTYPES
from cmenet._panel.labels import parse_number
from cmenet._readers.dosages import MOST_COPIES, caution_of_ploidy, ploidy_of
from cmenet._readers.filters import Filters
from cmenet._readers.rows import Table

COLUMNS_SEEN = 500  # evenly spaced, to tell a table of dosages
SHARES = 0  # in place of a ploidy: the numbers are an allele's share of a call, from 0 to 1


def _numbers(cells: Iterable[str], filters: Filters) -> list[float]:
    """Text is infinite."""
    called = (cell for cell in cells if cell != "-" and cell not in filters.missing_calls)
    numbers = (parse_number(cell.replace(",", ".")) for cell in called)
    return [np.inf if number is None else number for number in numbers]


def _are_within(columns: list[list[float]], most: float) -> bool:
    return all(0 <= number <= most for column in columns for number in column)


def is_dosage_column(table: Table, place: int, ploidy: int, filters: Filters) -> bool:
    return _are_within([_numbers(table.column(place), filters)], max(ploidy, 2))


def _largest(table: Table, places: Sequence[int], filters: Filters) -> float:
    distinct: set[str] = set()
    for _, cells in table.again():
        distinct.update(cells[place].strip() for place in places)
    return max(number for number in _numbers(distinct, filters) if number < np.inf)


def table_ploidy(table: Table, places: Sequence[int], filters: Filters) -> int | None:
    """None if the cells are calls as they stand."""
    if filters.ploidy is not None:
        return filters.ploidy
    places = places[:: 1 + len(places) // COLUMNS_SEEN]
    columns = [_numbers(table.column(place), filters) for place in places]
    distinct = [set(column) for column in columns if len(set(column)) > 1]
    fractions = Counter(number for column in columns for number in column if number % 1 > 0)
    in_halves = [number for number, _ in fractions.most_common(1)] == [0.5]
    is_tassel = table.tassel is not None and table.tassel.is_numeric
    if _are_within(columns, 1) and (
        is_tassel or (in_halves and any(len(each) > 2 for each in distinct))
    ):
        return SHARES
    if filters.hard_call_threshold is not None or filters.expects_counts or _are_within(columns, 2):
        told = filters.hard_call_threshold is not None or filters.expects_counts
        with_fractions = sum(len(each) > 2 and not each <= {0, 1, 2} for each in distinct)
        if _are_within(columns, 2) or not _is_polyploid(columns):
            return 2 if told or 2 * with_fractions > len(distinct) else None
    if _is_polyploid(columns) and (ploidy := ploidy_of(_largest(table, places, filters))):
        caution_of_ploidy(table.path, ploidy)
        return ploidy
    return None


def _is_polyploid(columns: list[list[float]]) -> bool:
    """Many columns climb from 0 past 2 in steps, as no slip and no code for a missing call does."""
    counts = (
        [set(map(round, column)) for column in columns] if _are_within(columns, MOST_COPIES) else []
    )
    climbing = sum(len(each) > N_GENOTYPES and 3 in each for each in counts)
    return climbing > max(1, len(columns) / 10) and any(0 in each for each in counts)
