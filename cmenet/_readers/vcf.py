"""VCF and BCF, through cyvcf2."""

import os
import shutil
import tempfile
import weakref
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from cmenet._panel.bits import n_words, pack, runs
from cmenet._panel.calls import Calls, MemoryCalls
from cmenet._readers.text import GZIP, first_bytes, open_text, require
from cmenet._readers.variants import name_variants, site_name
from cmenet._runtime.errors import InputError
from cmenet._runtime.limits import check_shape
from cmenet._runtime.types import Array

IN_MEMORY_BYTES = 2**25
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


@contextmanager
def _readable(path: Path) -> Iterator[str]:
    """A path that htslib reads whole. It knows no byte-order mark, and only warns of a cut file."""
    start = first_bytes(path)
    if start.startswith(GZIP) and start[12:14] == b"BC":
        with path.open("rb") as handle:
            handle.seek(-len(BGZF_END), os.SEEK_END)
            if handle.read() != BGZF_END:
                raise InputError(f"{path} is truncated: it lacks bgzip's end marker")
    if start.startswith((GZIP, b"BCF", b"##")) and b"\0" not in start[:2]:
        yield str(path.resolve())
        return
    with (
        tempfile.NamedTemporaryFile("w", encoding="utf-8", suffix=".vcf") as copy,
        open_text(path) as text,
    ):
        shutil.copyfileobj(text, copy)
        copy.flush()
        yield copy.name


def _records(reader: Any, path: Path) -> Iterator[Any]:
    place = "its header"
    while True:
        try:
            record = next(reader, None)
        except Exception as error:  # cyvcf2 raises nothing more specific
            raise InputError(
                f"{path}: the record after {place} is damaged or cut short ({error})"
            ) from None
        if record is None:
            return
        place = f"{record.CHROM}:{record.POS}"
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


def read_vcf(
    path: Path, wanted: Callable[[str], bool], on_chromosome: Callable[[str], bool]
) -> Calls:
    cyvcf2 = require("cyvcf2", "vcf", path)
    cyvcf2.cyvcf2.set_htslib_log_level(0)
    sites, skipped = [], Counter[str]()
    with _readable(path) as name, tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES) as spool:
        try:
            reader = cyvcf2.VCF(name, gts012=True, strict_gt=True)
        except Exception as error:
            raise InputError(
                f"{path} has no valid VCF header, or repeats a sample ID ({error})"
            ) from None
        samples = _samples(reader.samples)
        check_shape(str(path), len(samples), 1)
        for record in _records(reader, path):
            alt = record.ALT[0].upper() if record.ALT else ""
            name = record.ID or site_name(record.CHROM, record.POS, alt, record.REF.upper())
            if not (on_chromosome(record.CHROM) and wanted(name)):
                continue
            if len(record.ALT) > 1 or "GT" not in record.FORMAT:
                skipped["multi-allelic" if len(record.ALT) > 1 else "having no GT field"] += 1
                continue
            planes = _planes(record, path)
            if planes is None:
                skipped["having an allele that ALT does not list"] += 1
                continue
            sites.append((record.ID or ".", record.CHROM, record.POS, alt, record.REF))
            spool.write(planes.data)
        reader.close()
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
