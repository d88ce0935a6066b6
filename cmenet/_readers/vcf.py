"""VCF and BCF, through cyvcf2."""

import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cmenet._panel.bits import pack
from cmenet._panel.calls import Calls
from cmenet._readers.dosages import (
    DosageError,
    HardCaller,
    as_diploid,
    caution_of_ploidy,
    count_planes,
    expected_copies,
    ploidy_of,
)
from cmenet._readers.filters import ReadRequest
from cmenet._readers.formats import Format, reads
from cmenet._readers.ids import pasted_samples
from cmenet._readers.spool import MULTI_ALLELIC, spooling
from cmenet._readers.text import read_lines, require, unpacked
from cmenet._readers.variants import parse_position
from cmenet._runtime.errors import InputError
from cmenet._runtime.limits import check_samples, check_shape
from cmenet._runtime.types import Array

PIECE_CHARACTERS = 2**27  # bounds the temporary disk space for a text VCF
MISSING = -1  # in cyvcf2's array of alleles; -2 pads a call of lower ploidy
NO_GT = "having no GT field"
ANY_OTHER = ("<*>", "<NON_REF>")  # the last ALT of a gVCF, which is no allele
_LEADING_PHASE = re.compile(r"\t[/|]")  # allowed from VCF 4.4, and unknown to older htslib
_EMPTY_FIELD = re.compile(r"(?<=[:\t])(?=[:\t]|$)")  # allowed from VCF 4.5
_DECLARATIONS = [
    "##fileformat=VCFv4.2",
    "##contig=<ID=1>",
    '##FORMAT=<ID=GT,Number=1,Type=String,Description="">',
    '##FORMAT=<ID=DS,Number=.,Type=Float,Description="">',
    '##FORMAT=<ID=HDS,Number=.,Type=Float,Description="">',
    '##FORMAT=<ID=GP,Number=.,Type=Float,Description="">',
]


class VcfSite(NamedTuple):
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


def _in_old_words(calls: str) -> str:
    if "\t|" in calls or "\t/" in calls:
        calls = _LEADING_PHASE.sub("\t", calls)
    if any(gap in calls for gap in ("::", ":\t", "\t:", "\t\t")) or calls.endswith(":"):
        calls = _EMPTY_FIELD.sub(".", calls)
    return calls


def _check_binary_header(path: Path) -> None:
    """htslib would parse every sample's ID first. Only the last line of a header has tabs."""
    with unpacked(path) as stream:
        left, n_tabs = int.from_bytes(stream.read(9)[5:], "little"), 0
        while left and (piece := stream.read(min(left, 2**20))):
            left, n_tabs = left - len(piece), n_tabs + piece.count(b"\t")
            check_samples(str(path), n_tabs - 8)


def _text_records(
    path: Path, request: ReadRequest, samples: list[str]
) -> Iterator[tuple[VcfSite, Any]]:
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
    check_shape(str(path), n_tabs - 8, 1)
    while more:
        with tempfile.TemporaryFile("w+", encoding="utf-8") as piece:
            size, more = piece.write("\n".join([*_DECLARATIONS, columns, ""])), False
            sites = []
            for number, line in lines:
                if (count := line.count("\t")) != n_tabs:
                    raise InputError(
                        f"{path}, line {number}: it has {count + 1:,} columns, "
                        f"but the header has {n_tabs + 1:,}"
                    )
                chrom, position, name, ref, alt, _, _, _, rest = line.split("\t", 8)
                place = f"line {number} ({chrom[:40]}:{position[:20]})"
                site = VcfSite(
                    name, chrom, parse_position(position, f"{path}, line {number}"), place
                )
                if request.may_want(*site[:3], (alt, ref)):
                    size += piece.write(f"1\t1\t.\t{ref}\t{alt}\t.\t.\t.\t{_in_old_words(rest)}\n")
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


def _binary_records(
    path: Path, request: ReadRequest, samples: list[str]
) -> Iterator[tuple[VcfSite, Any]]:
    place = "the header"
    _check_binary_header(path)
    with closing(_open(str(path.resolve()), path)) as reader:
        samples[:] = reader.samples
        while True:
            try:
                if (record := next(reader, None)) is None:
                    return
                place, alleles = f"{record.CHROM}:{record.POS}", (",".join(record.ALT), record.REF)
                site = VcfSite(record.ID or ".", record.CHROM, record.POS, place)
            except Exception as error:
                raise InputError(f"{path}: the record after {place} is damaged ({error})") from None
            if request.may_want(*site[:3], alleles):
                yield site, record


def _called_planes(record: Any, n_alts: int) -> Array | None:
    """None if a call names an unlisted allele. A call with any allele missing is missing."""
    alleles = record.genotype.array()[:, :-1].T.copy()  # the last column is the phase
    if alleles.max() > n_alts:
        return None
    called = ~(alleles == MISSING).any(axis=0)
    return pack(
        np.array([(alleles == 1).any(axis=0) & called, (alleles == 0).any(axis=0) & called])
    )


def _field(record: Any, name: str) -> Array:
    with np.errstate(invalid="ignore"):  # htslib marks a missing value with a signalling NaN
        return record.format(name).astype(float)


def _counts(record: Any, caller: HardCaller, ploidy: int) -> Array:
    """DS does not say out of how many copies it is. GP and HDS do, by their lengths."""
    fields = record.FORMAT
    if "GP" not in fields and "HDS" not in fields:
        return caller.counts(record.format("DS")[:, 0], ploidy)
    values = _field(record, "HDS" if "HDS" in fields else "GP")
    copies = np.maximum((~np.isnan(values)).sum(axis=1) - ("HDS" not in fields), 0)
    if "DS" in fields and np.isin(copies, (0, 2)).all():
        return caller.counts(record.format("DS")[:, 0], ploidy)
    values = np.nan_to_num(values)
    if "HDS" in fields:
        return caller.counts(as_diploid(values.sum(axis=1), copies))
    if (values < 0).any() or (values.sum(axis=1) > 1.1).any():
        raise ValueError("GP must hold probabilities from 0 to 1, as from VCF 4.3 on")
    return caller.counts(as_diploid(expected_copies(values, caller.threshold), copies))


Records = Callable[[Path, ReadRequest, list[str]], Iterator[tuple[VcfSite, Any]]]


def _read_calls(path: Path, request: ReadRequest, records: Records, ploidy: int) -> Calls:
    """Dosages count only in a file that has no GT at all."""
    caller, from_dosages, has_gt = HardCaller(request.filters.hard_call_threshold), [], False
    names: list[str] = []
    with spooling(str(path), request.n_files) as spool:
        for site, record in records(path, request, names):
            try:
                fields, alts, ref = record.FORMAT, record.ALT, record.REF
                alts = alts[:-1] if alts[1:] and alts[-1] in ANY_OTHER else alts
                has_gt, planes = has_gt or "GT" in fields, None
                if len(alts) > 1:
                    reason = MULTI_ALLELIC
                elif "GT" in fields:
                    reason = "having an allele that ALT does not list"
                    planes = _called_planes(record, len(alts))
                elif has_gt or not {"DS", "GP", "HDS"} & set(fields):
                    reason = NO_GT
                else:
                    from_dosages.append(len(spool))
                    planes = count_planes(_counts(record, caller, ploidy))
            except Exception as error:
                message = f"{path}, {site.place}: the calls cannot be read ({error})"
                raise InputError(message) from error if isinstance(error, DosageError) else None
            if planes is None:
                spool.skipped[reason] += 1
            else:
                spool.add(*site[:3], (alts[0] if alts else "", ref), planes)
        calls = spool.finish(pasted_samples(names))
    if not has_gt:
        calls.remarks, calls.of_dosages = caller.notes(str(path)), ploidy == 2
    elif request.filters.hard_call_threshold is not None:
        calls.remarks = [f"{path} has GT, which is read in place of any dosages"]
    return calls.without(np.isin(np.arange(len(calls.variants)), from_dosages) & has_gt, NO_GT)


def _read(path: Path, request: ReadRequest, records: Records) -> Calls:
    """A dosage over 2 is a slip, unless several variants have them."""
    try:
        return _read_calls(path, request, records, request.filters.ploidy or 2)
    except InputError as error:
        if request.filters.ploidy or not isinstance(error.__cause__, DosageError):
            raise
        with_dosages = (record for _, record in records(path, request, []) if "DS" in record.FORMAT)
        largest = sorted(np.nan_to_num(_field(record, "DS")).max() for record in with_dosages)
        if len(largest) < 2 or largest[-2] < 2.5 or not (ploidy := ploidy_of(min(largest[-1], 99))):
            raise
    caution_of_ploidy(path, ploidy)
    return _read_calls(path, request, records, ploidy)


@reads("vcf", Format("VCF", (".vcf",), header=r"\A\s*##fileformat=VCF"))
def read_vcf(path: Path, request: ReadRequest) -> Calls:
    return _read(path, request, _text_records)


@reads("bcf", Format("BCF", (".bcf",), magic=(b"BCF\x02",)))
def read_bcf(path: Path, request: ReadRequest) -> Calls:
    return _read(path, request, _binary_records)
