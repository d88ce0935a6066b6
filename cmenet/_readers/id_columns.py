"""Which column of a table holds the sample IDs."""

import re
from collections.abc import Collection, Iterable, Mapping

import pandas as pd

from cmenet._readers.ids import loosely
from cmenet._readers.rows import Table, is_value
from cmenet._runtime.errors import InputError, listing
from cmenet._runtime.progress import log
from cmenet._runtime.types import Array

SURE_HEADERS = ("iid", "id", "eid", "sampleid", "sample")  # count in any column
LIKELY_HEADERS = (  # count in the first two
    "samplename", "individual", "subject", "subjectid", "taxa", "accession", "strain", "line",
    "name", "run",
)  # fmt: skip
ROW_NAME_HEADERS = ("", "unnamed0")  # as R and pandas write them
ID_HEADERS = (*SURE_HEADERS, *LIKELY_HEADERS, *ROW_NAME_HEADERS)  # the likeliest first
# These count only for a column whose values are the other file's IDs.
_SUGGESTIVE = re.compile("(id|name|genotype|geno|gen|entry|animal|variety|cultivar|plant|mouse)$")


def plain(header: str) -> str:
    return "".join(character for character in header.lower() if character.isalnum())


def suggests_ids(header: str) -> bool:
    name = plain(header)
    return name in SURE_HEADERS + LIKELY_HEADERS or bool(_SUGGESTIVE.search(name))


def are_whole_numbers(cells: Iterable[str]) -> bool:
    return all(cell.isdecimal() for cell in cells)


def could_be_ids(cells: list[str]) -> bool:
    """Mostly distinct, and no measurements."""
    measured = any("." in cell and is_value(cell) for cell in cells)
    return not measured and 2 * len(set(cells)) > len(cells)


def id_columns(
    table: Table, not_ids: Collection[str], chosen: Collection[str] = ()
) -> tuple[int | None, int | None]:
    """The places of the columns of family IDs and of sample IDs. The user's choice comes first."""
    places: dict[str, int] = {}
    for place, header in enumerate(table.header):
        name = plain(header)
        anywhere = name in SURE_HEADERS or name == "fid"
        if header not in not_ids and (
            anywhere or (place < 2 and name) or (place == 0 and not header)
        ):
            places.setdefault(name, place)
    found = [table.header.index(name) for name in chosen if name in table.header]
    found += [places[name] for name in ID_HEADERS if name in places]
    return places.get("fid"), next(iter(found), None)


def better_id_column(
    source: str, known: pd.Series, default: pd.Series | None, others: Mapping[str, Array]
) -> str | None:
    """One of `others`, if it holds the `known` IDs and the `default` column is absent or in doubt.

    R writes row numbers under an empty header, and they match any cohort that is numbered from 1.
    """
    matches = default is not None and bool(known.isin(default).any())
    if default is not None and matches and not are_whole_numbers(default):
        return None
    # A column that is only spelled otherwise still shows that the row numbers are not the IDs.
    spelled = known.map(loosely)
    fitting = [
        header
        for header, ids in others.items()
        if 2 * spelled.isin(list(map(loosely, ids))).sum() > min(len(known), len(ids))
        and pd.Index(ids).is_unique
        and (default is None or (default != ids).any())
    ]
    likely = [h for h in fitting if suggests_ids(h) or not are_whole_numbers(others[h])]
    if len(likely) == 1:
        return likely[0]
    if len(fitting) + matches > 1:
        raise InputError(
            f"{source}: the sample IDs could be in {'the first column or in ' * matches}"
            f"{listing(fitting)}. Choose with --id-column, or head the right column 'id'"
        )
    return None


def log_id_column(source: str, header: str | None) -> None:
    if header is not None:
        column = f"the column {header!r}" if header else "the first column, which has no header"
        log.info("The sample IDs of %s are in %s", source, column)


def check_id_headers(chosen: Iterable[str], used: Collection[str | None]) -> None:
    if absent := [name for name in chosen if name not in used]:
        raise InputError(f"no table has the ID column {listing(absent)}")
