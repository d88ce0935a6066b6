"""The ways in which tables spell genotypes. Each turns a cell into two alleles."""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from cmenet._runtime.types import Array

Genotype = tuple[str, ...]  # two alleles in the order of the alphabet, or none for a missing call
NO_CALL: Genotype = ()
COUNTED, OTHER = "counted", "other"
_DASHES = dict.fromkeys(["-", "--", "-/-"], NO_CALL)
_HETEROZYGOTES = {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC"}  # IUPAC
_PAIR = re.compile(r"([A-Z])[/|:_ ]?([A-Z])|(\d)[/|](\d)")
_POLYPLOID = re.compile(r"[ABCGT]{3,12}|[ABCGT01]([/|][ABCGT01]){2,11}")
_PARTIAL = re.compile(r"not [A-Z]{2}")  # R/qtl's word for a dominant marker's call


class Code(NamedTuple):
    name: str
    read: Callable[[str], Genotype | None]  # None for a cell that is not of this code
    alleles: tuple[str, ...] = ()  # if they are the same in every column


def _listed(name: str, cells: Iterable[str], first: str, second: str, missing: str = "") -> Code:
    genotypes = [(first, first), tuple(sorted([first, second])), (second, second)]
    table = _DASHES | dict.fromkeys(missing, NO_CALL) | dict(zip(cells, genotypes, strict=True))
    return Code(name, table.get, (first, second))


def _pair(cell: str) -> Genotype | None:
    if cell in _DASHES or cell in ("0", "0 0", "N", "??", "?:?", "?/?") or _PARTIAL.fullmatch(cell):
        return NO_CALL
    if (match := _PAIR.fullmatch(cell)) is None:
        return None
    alleles = tuple(sorted(filter(None, match.groups())))
    return NO_CALL if "N" in alleles else alleles


def nucleotides(cell: str) -> Genotype | None:
    """One letter or two."""
    return _pair(_HETEROZYGOTES.get(cell, 2 * cell if cell in ("A", "C", "G", "T") else cell))


def _polyploid(cell: str) -> Genotype | None:
    """A call with both alleles is a heterozygote, however many copies it has of each."""
    if not _POLYPLOID.fullmatch(cell):
        return NO_CALL if cell in _DASHES or not cell.strip("N./|") else None
    alleles = sorted(set(cell) - set("/|"))
    return tuple(alleles * (1 + (len(alleles) == 1)))


COUNTS = _listed("0/1/2", "210", COUNTED, OTHER)
SIGNS = _listed("-1/0/1", ["1", "0", "-1"], "1", "-1")
CODES = (
    COUNTS,
    SIGNS,
    _listed("A/H/B", "AHB", "A", "B"),
    # C and D rule out one homozygote only.
    _listed("A/H/B", "AHB", "A", "B", "CD"),
    Code("as pairs of alleles", _pair),
    Code("as nucleotides", nucleotides),
    Code("as polyploid calls", _polyploid),
)


def read_column(code: Code, cells: Iterable[str]) -> list[Genotype] | None:
    """The genotype of each distinct cell, if all are of this code and have two alleles in all."""
    genotypes = []
    for cell in cells:
        if (genotype := code.read(cell)) is None:
            return None
        genotypes.append(genotype)
    return genotypes if len({allele for pair in genotypes for allele in pair}) <= 2 else None


def code_of(columns: list[tuple[str, ...]]) -> Code | None:
    """The first code that fits every column."""
    cells = {cell for column in columns for cell in column}
    return next(
        (
            code
            for code in CODES
            if all(read_column(code, column) is not None for column in columns)
            # Without H, they are more likely the names of four founders.
            and ("H" in cells or code.read("C") != NO_CALL)
        ),
        None,
    )


class Reading(NamedTuple):
    """What the values of columns mean. The matrices have a row for each of a column's values."""

    values: Array  # NaN where one stands for a missing call
    diploid: Array  # a flag for each column; the rest of the fields hold for these
    with_first: Array
    with_second: Array
    first: Array | str
    second: Array | str

    def of(self, columns: Array) -> "Reading":
        return Reading(*(np.asarray(field)[..., columns] for field in self))


def read_columns(code: Code, cells: list[tuple[str, ...]], values: Array) -> Reading:
    """Unless some column has all three genotypes, as in no backcross, the columns stay two-valued."""
    values, fits = values.copy(), np.zeros(len(cells), bool)
    carries, alleles = np.zeros((2, *values.shape), bool), np.full((2, len(cells)), "", object)
    for column, genotypes in enumerate(read_column(code, column) for column in cells):
        if genotypes is None:
            continue
        fits[column], seen = True, sorted({allele for pair in genotypes for allele in pair})
        alleles[:, column] = [*(code.alleles or seen), "", ""][:2]
        for slot, genotype in enumerate(genotypes):
            carries[:, slot, column] = [allele in genotype for allele in alleles[:, column]]
            if genotype == NO_CALL:
                values[slot, column] = np.nan
    any_diploid = ((values == values).sum(axis=0) > 2).any()
    return Reading(values, fits & any_diploid, carries[0], carries[1], alleles[0], alleles[1])


def ruled_out(partial: str) -> str | None:
    """The homozygote, as A/A, that a partial call of R/qtl's is not."""
    letter = partial[-1] if _PARTIAL.fullmatch(partial) else {"C": "A", "D": "B"}.get(partial)
    return letter and f"{letter}/{letter}"


def with_alleles(cell: str, alleles: set[str]) -> Genotype | None:
    """What a cell means for a variant that is known to have these alleles."""
    for code in CODES[1:]:
        genotype = code.read(cell)
        if genotype is not None and set(genotype + code.alleles) <= alleles:
            return genotype
    return None
