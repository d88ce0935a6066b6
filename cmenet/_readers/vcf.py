"""VCF and BCF, through cyvcf2."""

import tempfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cmenet._panel.bits import pack
from cmenet._panel.calls import Calls
from cmenet._readers.dosages import HardCaller, as_diploid, count_planes
from cmenet._readers.filters import Request
from cmenet._readers.ids import pasted_samples
from cmenet._readers.spool import MULTI_ALLELIC, spooling
from cmenet._readers.text import read_lines, require
from cmenet._readers.variants import parse_position
from cmenet._runtime.errors import InputError
from cmenet._runtime.limits import check_shape
from cmenet._runtime.types import Array

PIECE_CHARACTERS = 2**27  # bounds the temporary disk space for a text VCF
MISSING = -1  # in cyvcf2's array of alleles; -2 pads a call of lower ploidy
NO_GT = "having no GT field"
_DECLARATIONS = [
    "##contig=<ID=1>",
    '##FORMAT=<ID=GT,Number=1,Type=String,Description="">',
    '##FORMAT=<ID=DS,Number=.,Type=Float,Description="">',
    '##FORMAT=<ID=GP,Number=.,Type=Float,Description="">',
]


class Site(NamedTuple):
    name: str
    chrom: str
    position: int
    place: str  # in words, for an error


def _open(name: str, path: Path) -> Any:
    cyvcf2 = require("cyvcf2", "vcf", path)
    if hasattr(cyvcf2.cyvcf2, "set_htslib_log_level"):  # older releases cannot be quietened
        cyvcf2.cyvcf2.set_htslib_log_level(0)
    try:
        reader = cyvcf2.VCF(name, gts012=True, strict_gt=True)
        n_samples = len(reader.samples)
    except Exception as error:  # cyvcf2 raises nothing more specific
        raise InputError(
            f"{path} has a damaged header, or a duplicate sample ID ({error})"
        ) from None
    check_shape(str(path), n_samples, 1)
    return reader


def _text_records(path: Path, request: Request, samples: list[str]) -> Iterator[tuple[Site, Any]]:
    """The wanted records, through temporary VCFs that hold only their alleles and calls.

    htslib knows no encoding and no position of over 32 bits. cyvcf2 can crash on a blank or short
    line, and on a bad call where the chromosome is not declared. So neither sees any of these.
    """
    lines = (
        (number, line.rstrip())
        for number, line in enumerate(read_lines(path), 1)
        if line and not line.isspace()
    )
    version = next(lines, (0, ""))[1]
    columns = next((line for _, line in lines if not line.startswith("##")), "")
    if not (version.startswith("##") and columns.startswith("#CHROM")):
        raise InputError(f"{path} has no #CHROM line below its ##fileformat, so it is not a VCF")
    n_tabs, more = columns.count("\t"), True
    if n_tabs < 9:
        raise InputError(f"{path} has no samples, or is not separated by tabs")
    while more:
        with tempfile.TemporaryFile("w+", encoding="utf-8") as piece:
            size, more = piece.write("\n".join([version, *_DECLARATIONS, columns, ""])), False
            sites = []
            for number, line in lines:
                if (count := line.count("\t")) != n_tabs:
                    raise InputError(
                        f"{path}, line {number}: it has {count + 1:,} columns, "
                        f"but the header has {n_tabs + 1:,}"
                    )
                chrom, position, name, ref, alt, _, _, _, rest = line.split("\t", 8)
                place = f"line {number} ({chrom[:40]}:{position[:20]})"
                site = Site(name, chrom, parse_position(position, f"{path}, line {number}"), place)
                if request.may_want(*site[:3], (alt, ref)):
                    size += piece.write(f"1\t1\t.\t{ref}\t{alt}\t.\t.\t.\t{rest}\n")
                    sites.append(site)
                if more := size > PIECE_CHARACTERS:
                    break
            piece.seek(0)
            with closing(_open(f"/dev/fd/{piece.fileno()}", path)) as reader:
                samples[:] = reader.samples
                for site in sites:
                    try:
                        record = next(reader)
                    except Exception:
                        raise InputError(
                            f"{path}, {site.place}: the record is damaged; a call such as NA is not allowed"
                        ) from None
                    yield site, record


def _binary_records(path: Path, request: Request, samples: list[str]) -> Iterator[tuple[Site, Any]]:
    place = "the header"
    with closing(_open(str(path.resolve()), path)) as reader:
        samples[:] = reader.samples
        while True:
            try:
                if (record := next(reader, None)) is None:
                    return
                place, alleles = f"{record.CHROM}:{record.POS}", (",".join(record.ALT), record.REF)
                site = Site(record.ID or ".", record.CHROM, record.POS, place)
            except Exception as error:
                raise InputError(f"{path}: the record after {place} is damaged ({error})") from None
            if request.may_want(*site[:3], alleles):
                yield site, record


def _called_planes(record: Any) -> Array | None:
    """None if a call names an unlisted allele. A call with any allele missing is missing."""
    alleles = record.genotype.array()[:, :-1].T.copy()  # the last column is the phase
    if alleles.max() > len(record.ALT):
        return None
    called = ~(alleles == MISSING).any(axis=0)
    return pack(
        np.array([(alleles == 1).any(axis=0) & called, (alleles == 0).any(axis=0) & called])
    )


def _dosages(record: Any) -> Array:
    if "DS" in record.FORMAT:
        return record.format("DS")[:, 0]
    with np.errstate(invalid="ignore"):  # htslib marks a missing value with a signalling NaN
        chances = record.format("GP").astype(float)
    given = ~np.isnan(chances)
    chances[~given] = 0
    total = chances.sum(axis=1)
    if (chances < 0).any() or (total > 1.1).any():
        raise ValueError("GP must hold probabilities from 0 to 1, as from VCF 4.3 on")
    dosages = chances @ np.arange(chances.shape[1]) / np.where(total > 0, total, np.nan)
    return as_diploid(dosages, np.maximum(given.sum(axis=1) - 1, 0))


def _read(
    path: Path, request: Request, records: Iterator[tuple[Site, Any]], names: list[str]
) -> Calls:
    """Dosages count only in a file that has no GT at all."""
    caller, from_dosages, has_gt = HardCaller(request.filters.hard_call_threshold), [], False
    with spooling(str(path), request.n_files) as spool:
        for site, record in records:
            try:
                fields, alts, ref = record.FORMAT, record.ALT, record.REF
                has_gt, planes = has_gt or "GT" in fields, None
                if len(alts) > 1:
                    reason = MULTI_ALLELIC
                elif "GT" in fields:
                    reason, planes = (
                        "having an allele that ALT does not list",
                        _called_planes(record),
                    )
                elif has_gt or not {"DS", "GP"} & set(fields):
                    reason = NO_GT
                else:
                    from_dosages.append(len(spool))
                    planes = count_planes(caller.counts(_dosages(record)))
            except Exception as error:
                raise InputError(
                    f"{path}, {site.place}: the calls cannot be read ({error})"
                ) from None
            if planes is None:
                spool.skipped[reason] += 1
            else:
                spool.add(*site[:3], (alts[0] if alts else "", ref), planes)
        calls = spool.finish(pasted_samples(names))
    if not has_gt:
        calls.remarks = caller.notes(str(path))
    elif request.filters.hard_call_threshold is not None:
        calls.remarks = [f"{path} has GT, which is read in place of any dosages"]
    return calls.without(np.isin(np.arange(len(calls.variants)), from_dosages) & has_gt, NO_GT)


def read_vcf(path: Path, request: Request) -> Calls:
    names: list[str] = []
    return _read(path, request, _text_records(path, request, names), names)


def read_bcf(path: Path, request: Request) -> Calls:
    names: list[str] = []
    return _read(path, request, _binary_records(path, request, names), names)
