"""HapMap tables, as TASSEL and GAPIT write them: a row for each variant."""

import functools
from pathlib import Path

import pandas as pd

from cmenet._panel.calls import Calls
from cmenet._panel.genotype_codes import NO_CALL, Genotype, nucleotides
from cmenet._panel.labels import MISSING_WORDS
from cmenet._readers.filters import Request
from cmenet._readers.rows import Table
from cmenet._readers.spool import spooling
from cmenet._readers.variants import parse_position
from cmenet._runtime.errors import InputError
from cmenet._runtime.limits import check_shape

N_FIXED = 11  # columns before the samples'


@functools.lru_cache(256)
def _genotype(cell: str, has_gap: bool) -> Genotype:
    """`has_gap` says that the variant lists - as an allele; otherwise -- is a missing call."""
    cell = cell.strip().upper()
    if cell.lower() in MISSING_WORDS:
        return NO_CALL
    letters = "+-" if cell == "0" and has_gap else 2 * cell if cell in ("+", "-") else cell
    if len(letters) == 2 and set(letters) & set("+-") and set(letters) <= set("ACGT+-"):
        return tuple(sorted(letters)) if has_gap or letters != "--" else NO_CALL
    if (genotype := nucleotides(cell)) is None:
        raise KeyError(cell)
    return genotype


def _is_call(cell: str) -> bool:
    genotype = nucleotides(cell.upper()) or NO_CALL
    return genotype != NO_CALL and set(genotype) <= set("ACGT")


def read_hapmap(path: Path, request: Request) -> Calls:
    table = Table(path)
    ids = table.header[N_FIXED:]
    check_shape(str(path), len(ids), 1)
    with spooling(str(path), request.n_files) as spool:
        for number, cells in table:
            name, listed, chrom = (cell.strip() for cell in cells[:3])
            site = name, chrom, parse_position(cells[3], f"{path}, line {number}")
            if _is_call(last_fixed := cells[N_FIXED - 1].strip()):
                raise InputError(
                    f"{path}, line {number}, column {N_FIXED}: {last_fixed!r} is a call, but a HapMap "
                    f"file has {N_FIXED} columns before its samples, from rs# to QCcode"
                )
            if not request.may_want(*site):
                continue
            alleles = [allele for allele in listed.upper().split("/") if allele not in ("N", "NA")]
            words = cells[N_FIXED : len(table.header)]
            try:
                spool.add_words(
                    site, words, functools.partial(_genotype, has_gap="-" in alleles), alleles
                )
            except KeyError as error:
                column = [word.strip().upper() for word in words].index(error.args[0])
                raise InputError(
                    f"{path}, line {number}, column {N_FIXED + column + 1}: {words[column][:20]!r} "
                    "is no genotype such as AG, R or NN"
                ) from None
        return spool.finish(pd.DataFrame({"fid": "", "iid": ids}, dtype=object))
