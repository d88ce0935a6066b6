"""Tables of traits and covariates: a row for each sample."""

import itertools
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from cmenet._panel.calls import Calls
from cmenet._panel.labels import MISSING_WORDS, parse_number
from cmenet._readers.id_columns import (
    ID_HEADERS,
    ROW_NAME_HEADERS,
    better_id_column,
    could_be_ids,
    id_columns,
    plain,
)
from cmenet._readers.ids import loosely
from cmenet._readers.rows import SPACES, Table, is_value
from cmenet._readers.text_column import TextColumn, text_column
from cmenet._runtime.errors import InputError, suggestion
from cmenet._runtime.progress import log
from cmenet._runtime.types import Array

PLINK_MISSING = -9
BLOCK_CELLS = 2**16  # are held as strings of their own at a time: 4 MB
_THOUSANDS = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_SPACED = re.compile(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3})")  # 1 234 and 1'234
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")


@dataclass(frozen=True)
class SampleTable:
    source: str
    columns: dict[str, TextColumn]
    ids: pd.DataFrame | None
    lines: Array
    plink_style: bool = False
    ids_are_guessed: bool = False  # the first column, with no header that says so
    decimal_commas: bool = False  # seen in some column
    id_header: str | None = None
    # Where no header says which column holds the IDs, the others that might.
    id_candidates: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def of_calls(cls, calls: Calls, names: Sequence[str]) -> "SampleTable":
        """Traits of the .fam or .psam file."""
        known, columns = [] if calls.samples is None else list(calls.samples)[2:], {}
        for name in names:
            column = (
                "PHENO1" if name.upper() in ("PHENO", "PHENOTYPE") and name not in known else name
            )
            if calls.samples is None or column not in known:
                raise InputError(
                    f"{calls.source} has no trait {name!r} ({suggestion(name, known)}); give --pheno"
                )
            columns[name] = text_column(calls.samples[column].tolist())
        return cls(
            f"the samples of {calls.source}", columns, None, np.arange(1, calls.n_samples + 1), True
        )

    def with_ids_of(self, samples: pd.DataFrame) -> "SampleTable":
        """This table, with the column that holds the IDs of `samples` as its ID column."""
        default = None if self.ids is None else self.ids["iid"]
        header = self.id_candidates and better_id_column(
            self.source, samples["iid"], default, self.id_candidates
        )
        if not header:
            return self
        return replace(
            self,
            columns={name: column for name, column in self.columns.items() if name != header},
            ids=pd.DataFrame({"fid": "", "iid": self.id_candidates[header]}, dtype=object),
            id_header=header,
            ids_are_guessed=False,
        )

    def error(self, name: str, cell: str, cause: str) -> InputError:
        line = self.lines[(self.columns[name].cells() == cell).argmax()]
        return InputError(
            f"{self.source}, line {line}, column {name!r}: {cell.strip()[:60]!r} {cause}"
        )

    def labels(self, name: str) -> Array:
        """The column's text, with None where it is missing."""
        absent = MISSING_WORDS | ({"none", str(PLINK_MISSING)} if self.plink_style else set())
        places, cells = pd.factorize(self.columns[name].cells())
        return np.array(
            [None if cell.strip().lower() in absent else cell.strip() for cell in cells], object
        )[places]

    def values(self, name: str, numeric: bool = False) -> Array:
        """Floats with NaN, or labels with None. A stray word among numbers is an error."""
        values = None if self.decimal_commas else self.columns[name].plain_numbers()
        values = self._careful_values(name, numeric) if values is None else values
        if values.dtype == object or not (marked := values == PLINK_MISSING).any():
            return values
        if self.plink_style:
            log.info(
                "%s is in PLINK's style, so -9 in %r is missing: %d values",
                self.source,
                name,
                marked.sum(),
            )
            return np.where(marked, np.nan, values)
        log.warning(
            "%s is not in PLINK's style, so -9 in %r is a number. Write NA if it is missing",
            self.source,
            name,
        )
        return values

    def _careful_values(self, name: str, numeric: bool) -> Array:
        places, cells = pd.factorize(self.columns[name].cells())
        texts = [None if cell.strip().lower() in MISSING_WORDS else cell.strip() for cell in cells]
        decimal = self._decimal_mark(name, cells, texts)
        numbers = [np.nan if text is None else _number(text, decimal) for text in texts]
        counts, wordy = np.bincount(places), np.array([number is None for number in numbers])
        if (
            not numeric
            and counts[wordy].sum() > counts[~wordy & pd.notna(np.array(texts, object))].sum()
        ):
            return self.labels(name)
        if wordy.any():
            raise self.error(name, cells[wordy.argmax()], "is not a number")
        values = np.array(numbers, float)
        if np.isinf(values).any():
            raise self.error(name, cells[np.isinf(values).argmax()], "is not finite")
        return values[places]

    def _decimal_mark(self, name: str, cells: Array, texts: list[str | None]) -> str:
        """Decides from the whole column whether 1,234 and 1.234 are near one or near a thousand."""
        marked = {mark: [text for text in texts if text and mark in text] for mark in ".,"}
        for mark, other in (".,", ",."):
            if any(
                text.rfind(mark) > text.rfind(other)
                and not _THOUSANDS[mark].fullmatch(text)
                and _number(text, mark) is not None
                for text in marked[mark]
            ):
                return mark
        doubtful = marked[","] or (marked["."] if self.decimal_commas else [])
        if marked[","] and self.decimal_commas:
            return ","
        if doubtful and _number(doubtful[0], "," if marked[","] else ".") is not None:
            cell = cells[texts.index(doubtful[0])]
            raise self.error(
                name,
                cell,
                "may hold a decimal mark or a thousands separator; write it with neither in doubt",
            )
        return "."


def _number(text: str, decimal: str) -> float | None:
    if decimal == "." and "," not in text and (number := parse_number(text)) is not None:
        return number
    grouping = "," if decimal == "." else "."
    whole, mark, fraction = _SPACED.sub(grouping, text).partition(decimal)
    if _THOUSANDS[grouping].fullmatch(whole):
        whole = whole.replace(grouping, "")
    return None if grouping in whole + fraction else parse_number(whole + (mark and ".") + fraction)


def _is_headerless_plink(table: Table) -> bool:
    header = table.header
    named = plain(header[0]) in (*ID_HEADERS, "fid")
    return (
        table.delimiter in (SPACES, "\t")
        and len(header) > 2
        and not named
        and all(map(is_value, header[2:]))
    )


def read_sample_table(
    path: Path,
    names: Sequence[str],
    prefix: str = "PHENO",
    everything: bool = False,
    id_headers: Collection[str] = (),
) -> SampleTable:
    """The named columns, or `everything` but the IDs. A PLINK table with no header has PHENO1, PHENO2, ..."""
    table = Table(path)
    if _is_headerless_plink(table) and not set(names) & set(table.header):
        table.has_no_header(
            ["FID", "IID", *(f"{prefix}{number}" for number in range(1, len(table.header) - 1))]
        )
    header, lowered = table.header, [name.lower() for name in table.header]
    for name in names:
        if name not in header and lowered.count(name.lower()) == 1:
            log.info(
                "%s has no column %r; using %r", path, name, header[lowered.index(name.lower())]
            )
            header[lowered.index(name.lower())] = name
    family, sample = id_columns(table, names, id_headers)
    guessed = sample is None and family is None and len(header) > 1 and header[0] not in names
    guessed = guessed and could_be_ids(table.column(0))
    sample = 0 if guessed else family if sample is None else sample
    in_doubt = sample is None or guessed or plain(header[sample]) in ROW_NAME_HEADERS
    candidates = [
        name
        for place, name in enumerate(header if in_doubt else [])
        if place != sample
        and name not in names
        and could_be_ids(list(map(loosely, table.column(place))))
    ]
    if sample is not None and header[sample] in id_headers:
        candidates = []
    if everything:
        others = [
            name for place, name in enumerate(header) if name and place not in (family, sample)
        ]
        names = list(dict.fromkeys([*others, *names]))
    for name in names:
        if name not in header:
            raise InputError(f"{path} has no column {name!r}; {suggestion(name, header)}")
        if header.count(name) > 1:
            raise InputError(f"{path} has more than one column {name!r}")
    columns = {name: TextColumn() for name in [*names, *candidates]}
    lines, ids = _read_rows(table, columns, family, sample)
    return SampleTable(
        str(path),
        {name: columns[name] for name in names},
        ids,
        lines,
        plink_style=sample is not None and plain(header[sample]) == "iid",
        ids_are_guessed=guessed,
        decimal_commas=table.delimiter == ";"
        and any(_DECIMAL_COMMA.fullmatch(cell) for _, row in table.sample for cell in row),
        id_header=None if sample is None else header[sample],
        id_candidates={
            name: np.array(list(map(str.strip, columns[name].cells())), object)
            for name in candidates
        },
    )


def _read_rows(
    table: Table, columns: dict[str, TextColumn], family: int | None, sample: int | None
) -> tuple[Array, pd.DataFrame | None]:
    """Fills `columns`. Returns each row's line, and the IDs."""
    rows, lines = iter(table), []
    families, samples = list[str](), list[str]()
    while block := list(itertools.islice(rows, max(1, BLOCK_CELLS // len(table.header)))):
        numbers, cells = zip(*block, strict=True)
        by_column = list(zip(*cells, strict=False))
        lines.append(np.array(numbers))
        for name, column in columns.items():
            column.extend(by_column[table.header.index(name)])
        if sample is None:
            continue
        own = list(map(str.strip, by_column[sample]))
        if "" in own:
            raise InputError(
                f"{table.path}, line {numbers[own.index('')]}, column {table.header[sample]!r}: "
                "the sample ID is empty"
            )
        of_family = (
            [""] * len(own)
            if family is None or family == sample
            else list(map(str.strip, by_column[family]))
        )
        samples += own
        families += own if of_family == own else of_family
    if not lines:
        raise InputError(f"{table.path} has a header and no rows")
    ids = None if sample is None else pd.DataFrame({"fid": families, "iid": samples}, dtype=object)
    return np.concatenate(lines), ids
