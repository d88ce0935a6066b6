"""HapMap tables, as TASSEL and GAPIT write them: a row for each variant."""

import functools
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from cmenet._panel.calls import Calls
from cmenet._panel.genotype_codes import NO_CALL, Genotype, nucleotides
from cmenet._panel.labels import MISSING_WORDS
from cmenet._readers.delimited import read_delimited
from cmenet._readers.filters import ReadRequest
from cmenet._readers.formats import CELL_BREAK, Format, reads
from cmenet._readers.rows import Table
from cmenet._readers.spool import spooling
from cmenet._readers.variants import parse_position
from cmenet._runtime.errors import InputError
from cmenet._runtime.limits import check_shape

N_FIXED = 11  # columns before the samples'
GAP, INSERTION = "-", "+"
MIXED_INDEL = ("0",)  # TASSEL's letter for any heterozygote with a gap or an insertion
# X is N, and Z any rare allele. The other four leave three bases open.
UNKNOWN, OF_THREE = set("NXZ?"), set("BDHV")


@functools.lru_cache(1024)
def _spelled(cell: str) -> Genotype:
    cell = cell.strip().upper()
    letters = cell[::2] if len(cell) == 3 and cell[1] in "/|:" else cell
    if cell.lower() in MISSING_WORDS or cell == "00" or cell in OF_THREE:
        return NO_CALL
    if cell == "0":
        return MIXED_INDEL
    if len(letters) <= 2 and set(letters) <= set("ACGT+-") | UNKNOWN:
        return NO_CALL if set(letters) & UNKNOWN else tuple(sorted((2 * letters)[:2]))
    if (genotype := nucleotides(cell)) is None:
        raise KeyError(cell)
    return genotype


def _genotypes(words: Collection[str], listed: list[str]) -> dict[str, Genotype]:
    """What 0 and a dash mean depends on the variant: at a SNP they are missing calls."""
    spelled = {word: _spelled(word) for word in words}
    calls = set(spelled.values())
    seen = {allele for call in calls - {(GAP, GAP), MIXED_INDEL} for allele in call}
    may_be_indel = len(seen | set(listed)) < 2 or len(listed) < 2 > len(seen)
    is_indel = bool({GAP, INSERTION} & {*listed, *seen}) or (may_be_indel and MIXED_INDEL in calls)
    has_gap = GAP in {*listed, *seen} or (is_indel and len(seen | set(listed)) < 2)
    if has_gap and (GAP, GAP) in calls:
        seen.add(GAP)
    alleles = list(dict.fromkeys([*sorted(seen), *listed, GAP, INSERTION]))[:2]
    mixed = tuple(sorted(alleles)) if {GAP, INSERTION} & set(alleles) else (INSERTION, GAP)
    meant = {MIXED_INDEL: mixed if is_indel else NO_CALL, (GAP, GAP): (GAP, GAP) * has_gap}
    return {word: meant.get(call, call) for word, call in spelled.items()}


def _is_call(cell: str) -> bool:
    genotype = nucleotides(cell.upper()) or NO_CALL
    return genotype != NO_CALL and set(genotype) <= set("ACGT")


def _holds_numbers(table: Table) -> bool:
    """Some programs put counts of an allele below HapMap's header."""
    cells = {cell.strip() for _, row in table.sample for cell in row[N_FIXED:]}
    return not cells.isdisjoint(["1", "2"]) and not any(map(_is_call, cells))


HAPMAP_HEADER = CELL_BREAK.join([r'^"?rs[#.]?', "alleles", "chr(om)?", "pos"])


@reads("hapmap", Format("HapMap", header=HAPMAP_HEADER))
def read_hapmap(path: Path, request: ReadRequest) -> Calls:
    if _holds_numbers(table := Table(path)):
        return read_delimited(path, request)
    ids, absent = table.header[N_FIXED:], dict.fromkeys(request.filters.missing_calls, NO_CALL)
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
            alleles = [
                each for each in listed.upper().split("/") if each not in ("N", "NA", "", ".")
            ]
            words = cells[N_FIXED : len(table.header)]
            try:
                genotypes = _genotypes(set(words).difference(absent), alleles) | absent
            except KeyError as error:
                column = [word.strip().upper() for word in words].index(error.args[0])
                raise InputError(
                    f"{path}, line {number}, column {N_FIXED + column + 1}: {words[column][:20]!r} "
                    "is no genotype such as AG, R or NN. If it is a missing call, give --missing-genotype"
                ) from None
            spool.add_words(site, words, genotypes.__getitem__, alleles)
        return spool.finish(pd.DataFrame({"fid": "", "iid": ids}, dtype=object))
