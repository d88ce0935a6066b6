"""UCSC's BED: a line for each interval, which counts from 0 and stops short of its end."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from cmenet._readers.text import read_lines, unpacked_start
from cmenet._runtime.errors import InputError

PLINK_MAGIC = b"\x6c\x1b"
_REMARK = re.compile(r'[\s,;]*$|"?(?:#|sep=|(?:track|browser)\s)')
_POSITION = re.compile(
    r"\d{1,15}(?:\.0)?|\d{1,3}(?:,\d{3}){1,4}|\d(?:\.\d+)?e\+0?\d"
)  # R writes 1e+05


class Interval(NamedTuple):
    """It counts from 1, and holds both of its ends."""

    chrom: str
    start: int
    end: int
    name: str
    strand: str


def refuse_plink(path: Path) -> None:
    if unpacked_start(path, 2) == PLINK_MAGIC:
        raise InputError(
            f"{path} is a PLINK .bed of genotypes. A BED file of regions or genes is text, with a "
            "chromosome, a start and an end on each line"
        )


def data_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Each with its number."""
    return ((at, line) for at, line in enumerate(read_lines(path), 1) if not _REMARK.match(line))


def _fields(line: str) -> list[str]:
    for delimiter in "\t;,":
        if line.count(delimiter) >= 2 and (delimiter == "\t" or not _is_interval(line.split())):
            cells = next(csv.reader([line], delimiter=delimiter)) if '"' in line else None
            return [cell.strip() for cell in cells or line.strip().split(delimiter)]
    return [word.strip('"') for word in line.split()]


def _is_interval(fields: list[str]) -> bool:
    return len(fields) >= 3 and bool(fields[0]) and all(map(_POSITION.fullmatch, fields[1:3]))


def _is_header(fields: list[str]) -> bool:
    return len(fields) >= 3 and not any(cell[:1].isdigit() for cell in fields[1:3])


def is_bed(path: Path, may_be_ids: bool = True) -> bool:
    """By its first lines, or its name. Whole numbers with no tab between them `may_be_ids`."""
    is_named = ".bed" in map(str.lower, path.suffixes[-2:])
    for place, (_, line) in enumerate(data_lines(path)):
        if _is_interval(fields := _fields(line)):
            is_plain = place > 0 or "\t" in line or not fields[0].isdecimal()
            return is_named or is_plain or not may_be_ids
        if place or not _is_header(fields):
            break
    return is_named


def read_bed(path: Path) -> list[Interval]:
    """An interval of no length lies between two bases, and so ends before it starts."""
    intervals = []
    for place, (number, line) in enumerate(data_lines(path)):
        if not _is_interval(fields := _fields(line)):
            if place == 0 and _is_header(fields):
                continue
            raise InputError(
                f"{path}, line {number}: a BED line has a chromosome, a start and an end; "
                f"got {line[:80]!r}"
            )
        start, end = (round(float(cell.replace(",", ""))) for cell in fields[1:3])
        if end < start:
            raise InputError(
                f"{path}, line {number}: it ends at {end}, before its start at {start}"
            )
        name, _, strand = [*fields[3:], "", "", ""][:3]
        intervals.append(Interval(fields[0], start + 1, end, name, strand))
    return intervals
