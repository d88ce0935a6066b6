"""VCF and BCF, through cyvcf2."""

import os
import tempfile
import weakref
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from cmenet._panel.bits import n_words, pack, runs
from cmenet._panel.calls import Calls, MemoryCalls
from cmenet._readers.text import GZIP, first_bytes, read_lines, require
from cmenet._readers.variants import name_variants, site_name
from cmenet._runtime.errors import InputError
from cmenet._runtime.limits import check_shape
from cmenet._runtime.types import Array

IN_MEMORY_BYTES = 2**25  # small beside any memory limit; more goes to a temporary file
PIECE_CHARACTERS = 2**27  # bounds the temporary disk space for a text VCF
MISSING = -1  # in cyvcf2's array of alleles; -2 pads a call of lower ploidy
BGZF_END = bytes.fromhex("1b0003000000000000000000")


class SpooledCalls(Calls):
    """A VCF can only be read from the top, so its calls are kept in a temporary file."""

    shareable = False

    def __init__(
        self, source: str, variants: pd.DataFrame, samples: pd.DataFrame, spool: IO[bytes]
    ) -> None:
        super().__init__(source, len(samples), variants, samples)
        spool.flush()
        self._descriptor = os.dup(spool.fileno())
        weakref.finalize(self, os.close, self._descriptor)

    def planes(self, variants: Array) -> Array:
        records = np.empty((len(variants), 2, n_words(self.n_samples)), np.uint64)
        for place, run in runs(variants):
            os.preadv(self._descriptor, [records[place].data], run.start * records[0].nbytes)
        return records.swapaxes(0, 1)

    def __reduce__(self) -> tuple[Any, ...]:
        planes = self.planes(np.arange(len(self.variants)))
        return MemoryCalls, (self.source, self.n_samples, self.variants, self.samples, *planes)


def _check_bgzip_end(path: Path) -> None:
    """htslib only warns of a bgzip file that was cut between two blocks."""
    start = first_bytes(path)
    if start.startswith(GZIP) and start[12:14] == b"BC":
        with path.open("rb") as handle:
            handle.seek(-len(BGZF_END), os.SEEK_END)
            if handle.read() != BGZF_END:
                raise InputError(f"{path} is truncated: it lacks bgzip's end marker")


def _clean_pieces(path: Path, wanted: Callable[[str, str, str, str, str], bool]) -> Iterator[str]:
    """Temporary VCFs that hold the wanted records of a text one, in order.

    htslib knows no encoding, and cyvcf2 can crash on a blank or short line, so neither sees one.
    """
    lines = (
        (number, line.rstrip())
        for number, line in enumerate(read_lines(path), 1)
        if line and not line.isspace()
    )
    header = []
    for _, line in lines:
        header.append(line)
        if not line.startswith("##"):
            break
    if not header or not header[-1].startswith("#CHROM"):
        raise InputError(f"{path} has no #CHROM line, so it is not a VCF")
    n_tabs, more = header[-1].count("\t"), True
    if n_tabs < 9:
        raise InputError(f"{path} has no samples, or is not separated by tabs")
    while more:
        with tempfile.NamedTemporaryFile("w", encoding="utf-8", suffix=".vcf") as piece:
            size, more = piece.write("\n".join(header) + "\n"), False
            for number, line in lines:
                if (count := line.count("\t")) != n_tabs:
                    raise InputError(
                        f"{path}, line {number}: it has {count + 1:,} columns, "
                        f"but the header has {n_tabs + 1:,}"
                    )
                if wanted(*line.split("\t", 5)[:5]):
                    size += piece.write(line + "\n")
                if more := size > PIECE_CHARACTERS:
                    break
            piece.flush()
            yield piece.name


def _records(reader: Any, path: Path) -> Iterator[Any]:
    place = "the last one read"
    while True:
        try:
            record = next(reader, None)
            if record is None:
                return
            place = f"{record.CHROM}:{record.POS} ({record.ID}, {record.REF}, {record.ALT})"
        except Exception as error:  # cyvcf2 raises nothing more specific
            raise InputError(f"{path}: the record after {place} is damaged ({error})") from None
        yield record


def _samples(names: list[str]) -> pd.DataFrame:
    """PLINK writes a sample that is its own family as ID_ID."""
    halves = [name[: len(name) // 2] for name in names]
    doubled = all(
        half and name == f"{half}_{half}" for name, half in zip(names, halves, strict=True)
    )
    return pd.DataFrame({"fid": "", "iid": halves if doubled else names}, dtype=object)


def _planes(record: Any, path: Path) -> Array | None:
    """None if a call names an unlisted allele. A call with any allele missing is missing."""
    try:
        alleles = record.genotype.array()[:, :-1].T.copy()  # the last column is the phase
    except Exception as error:
        raise InputError(
            f"{path}, {record.CHROM}:{record.POS}: the calls cannot be read ({error})"
        ) from None
    if alleles.max() > len(record.ALT):
        return None
    called = ~(alleles == MISSING).any(axis=0)
    return pack(
        np.array([(alleles == 1).any(axis=0) & called, (alleles == 0).any(axis=0) & called])
    )


def _read(
    path: Path, binary: bool, wanted: Callable[..., bool], samples: list[str]
) -> Iterator[Any]:
    """The wanted records. Fills in `samples`."""
    cyvcf2 = require("cyvcf2", "vcf", path)
    if hasattr(cyvcf2.cyvcf2, "set_htslib_log_level"):  # older releases cannot be quietened
        cyvcf2.cyvcf2.set_htslib_log_level(0)
    _check_bgzip_end(path)
    for name in [str(path.resolve())] if binary else _clean_pieces(path, wanted):
        try:
            reader = cyvcf2.VCF(name, gts012=True, strict_gt=True)
            samples[:] = reader.samples
        except Exception as error:
            raise InputError(
                f"{path} has a damaged header, or a duplicate sample ID ({error})"
            ) from None
        check_shape(str(path), len(samples), 1)
        with closing(reader):
            for record in _records(reader, path):
                if not binary or wanted(
                    record.CHROM, record.POS, record.ID or ".", record.REF, ",".join(record.ALT)
                ):
                    yield record


def read_vcf(
    path: Path, binary: bool, wanted: Callable[[str], bool], on_chromosome: Callable[[str], bool]
) -> Calls:
    def wanted_site(chrom: str, position: int | str, name: str, ref: str, alt: str) -> bool:
        return on_chromosome(chrom) and wanted(
            name if name != "." else site_name(chrom, position, alt.upper().strip("."), ref.upper())
        )

    names: list[str] = []
    sites, skipped = [], Counter[str]()
    with tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES) as spool:
        for record in _read(path, binary, wanted_site, names):
            alt = record.ALT[0] if record.ALT else ""
            if len(record.ALT) > 1 or "GT" not in record.FORMAT:
                skipped["multi-allelic" if len(record.ALT) > 1 else "having no GT field"] += 1
                continue
            planes = _planes(record, path)
            if planes is None:
                skipped["having an allele that ALT does not list"] += 1
                continue
            sites.append((record.ID or ".", record.CHROM, record.POS, alt, record.REF))
            spool.write(planes.data)
        samples = _samples(names)
        ids, chrom, position, first, second = zip(*sites, strict=True) if sites else [()] * 5
        variants = name_variants(ids, chrom, np.array(position, np.int64), first, second)
        calls: Calls
        if spool.tell() > IN_MEMORY_BYTES:
            calls = SpooledCalls(str(path), variants, samples, spool)
        else:
            spool.seek(0)
            records = np.frombuffer(spool.read(), np.uint64).reshape(
                len(sites), 2, n_words(len(samples))
            )
            calls = MemoryCalls(
                str(path), len(samples), variants, samples, records[:, 0], records[:, 1]
            )
    calls.skipped = dict(skipped)
    return calls
