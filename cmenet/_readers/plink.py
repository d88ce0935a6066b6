"""PLINK 1 bed and PLINK 2 pgen, with their tables of samples and variants."""

import itertools
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cmenet._packing import bed_planes
from cmenet._panel.bits import n_words, runs
from cmenet._panel.calls import Calls, FileCalls
from cmenet._readers.dosages import DosageError, HardCaller, count_planes, lost_note
from cmenet._readers.filters import ReadRequest
from cmenet._readers.formats import PLINK_MAGIC, Format, MissingCompanion, companion, reads
from cmenet._readers.spool import MULTI_ALLELIC
from cmenet._readers.text import first_bytes, read_lines, require
from cmenet._readers.variants import name_variants
from cmenet._runtime.errors import InputError
from cmenet._runtime.limits import check_samples, check_shape, check_width
from cmenet._runtime.types import Array

NEGATIVE_POSITION = "having a negative position"  # PLINK's mark of a variant to leave out
FAM = ["FID", "IID", "PAT", "MAT", "SEX", "PHENO1"]
BIM = ["CHROM", "ID", "CM", "POS", "ALT", "REF"]
_COMMENT = re.compile(r"#(?!(FID|IID|CHROM)\b)")
BLOCK_LINES = 20_000  # are split at once: quick, and a few megabytes of strings
PGEN_BLOCK_BYTES = 2**23  # pgenlib gives a byte a call, so its output is taken in pieces


def _read_columns(path: Path, default: list[str], unused: Sequence[str]) -> dict[str, list[str]]:
    """The columns of a table that has a #header, or else the `default` ones."""
    lines = enumerate(read_lines(path), 1)
    start = next(
        (entry for entry in lines if entry[1].strip() and not _COMMENT.match(entry[1])), None
    )
    if start is None:
        raise InputError(f"{path} is empty")
    check_width(f"{path}, line {start[0]}", start[1])
    header = start[1].lstrip("#").split()
    headed = start[1].startswith("#") and header[:1] in (["FID"], ["IID"], ["CHROM"])
    if not headed:
        header = [name for name in default if name not in ("CM", "PHENO1") or len(header) != 5]
        header += [f"PHENO{number}" for number in range(2, len(start[1].split()) - 4)] * (
            default is FAM
        )
    width, rest = len(header), lines if headed else itertools.chain([start], lines)
    expected = f"the header on line {start[0]} has" if headed else "should have"
    columns: dict[str, list[str]] = {name: [] for name in header if name not in unused}
    shared: dict[str, str] = {}
    while block := list(itertools.islice(rest, BLOCK_LINES)):
        texts = [line for _, line in block]
        words = " ".join(texts).split()
        if set(map(len, map(str.split, texts))) != {width}:
            words = [
                word
                for number, line in block
                for word in _odd_line(path, number, line, width, expected)
            ]
        for name, column in columns.items():
            cells = words[header.index(name) :: width]
            if name == "IID" and cells == columns.get("FID", [])[len(column) :]:
                cells = columns["FID"][len(column) :]
            elif len(set(cells[:200])) < 100:  # equal texts share one object
                cells = list(map(shared.setdefault, cells, cells))
            column += cells
        check_samples(str(path), len(columns.get("IID", ())))
    return columns


def _odd_line(path: Path, number: int, line: str, width: int, expected: str) -> list[str]:
    """Allows an empty line, and spaces within tab-separated cells."""
    for cells in (line.split(), line.split("\t")):
        if len(cells) in (0, width):
            return cells
    raise InputError(
        f"{path}, line {number}: it has {len(line.split())} columns, and {expected} {width}"
    )


def read_samples(path: Path) -> pd.DataFrame:
    columns = _read_columns(path, FAM, ["PAT", "MAT", "SID"])
    if "IID" not in columns:
        raise InputError(f"{path} has no column IID")
    ids = columns.pop("IID")
    return pd.DataFrame({"fid": columns.pop("FID", ""), "iid": ids, **columns}, dtype=object)


def samples_of(path: Path, request: ReadRequest, *suffixes: str) -> tuple[Path, pd.DataFrame]:
    """The file with the samples of `path`, and they. One that several files share is read once."""
    if (shared := request.filters.sample_file) is None or shared.suffix == ".sample":
        try:
            return (own := companion(path, *suffixes)), read_samples(own)
        except MissingCompanion as error:
            raise InputError(f"{error}. If it has another name, give that with --fam") from None
    if request.shared_samples is None:
        request.shared_samples = read_samples(shared)
    return shared, request.shared_samples


def _read_variants(path: Path) -> pd.DataFrame:
    columns = _read_columns(path, BIM, ["CM", "QUAL", "FILTER", "INFO"])
    for name in {"CHROM", "POS", "ID", "REF", "ALT"} - set(columns):
        raise InputError(f"{path} has no column {name}")
    position = pd.to_numeric(pd.Series(columns["POS"], dtype=object), errors="coerce").to_numpy(
        float
    )
    odd = ~(np.abs(position) < 2**53)
    if odd.any():
        row = int(odd.argmax())
        raise InputError(
            f"{path}, variant {row + 1}: the position {columns['POS'][row]!r} is not a number"
        )
    return name_variants(
        columns["ID"], columns["CHROM"], position.astype(np.int64), columns["ALT"], columns["REF"]
    )


class BedCalls(FileCalls):
    """Two bits a call in the file become two planes directly, with no array of bytes between."""

    def __init__(self, path: Path, request: ReadRequest) -> None:
        fam, samples = samples_of(path, request, ".fam", ".psam")
        variants = _read_variants(bim := companion(path, ".bim", ".pvar", ".pvar.zst"))
        n, p = len(samples), len(variants)
        check_shape(str(path), n, p)
        super().__init__(path, n, variants, samples)
        self._record_bytes = (n + 3) // 4
        size, expected = path.stat().st_size, 3 + p * self._record_bytes
        if size != expected:
            raise InputError(
                f"{path} has {size:,} bytes, but the {n:,} samples of {fam.name} and the {p:,} variants "
                f"of {bim.name} need {expected:,}. It is truncated, or the files do not belong together"
            )
        if n % 4:
            self._check_padding(fam)

    def _check_padding(self, fam: Path) -> None:
        """A .fam that is a line or two short can still fit the size; the unused bits give it away."""
        last_bytes = self._records(np.arange(min(len(self.variants), 64)))[:, -1]
        if len(np.unique(last_bytes >> 2 * (self.n_samples % 4))) > 1:
            raise InputError(
                f"{self.source} holds calls for more samples than the {self.n_samples:,} of {fam.name}"
            )

    def _records(self, variants: Array) -> Array:
        records = np.empty((len(variants), self._record_bytes), np.uint8)
        with self.path.open("rb") as handle:
            for place, run in runs(variants):
                handle.seek(3 + run.start * self._record_bytes)
                if handle.readinto(records[place].data) != records[place].size:
                    raise InputError(f"{self.source} is truncated")
        return records

    def planes(self, variants: Array) -> Array:
        return bed_planes(self._records(variants), self.n_samples)


def _may_hold_dosages(path: Path) -> bool:
    """By the header: the fixed-width modes with them, or records with types of over four bits."""
    start = first_bytes(path, 12).ljust(12, b"\0")
    return start[2] in (3, 4) or (start[2] >= 0x10 and 4 <= start[11] & 15 < 8)


class PgenCalls(FileCalls):
    """Its own hard calls, as in PLINK 2, unless a threshold is given to make them anew."""

    def __init__(self, path: Path, request: ReadRequest) -> None:
        require("pgenlib", "pgen", path)
        samples = samples_of(path, request, ".psam", ".fam")[1]
        variants = _read_variants(companion(path, ".pvar", ".pvar.zst", ".bim"))
        check_shape(str(path), len(samples), len(variants))
        n_alleles = variants["first"].str.count(",").to_numpy(np.int64) + 2
        self._offsets = np.concatenate([[0], np.cumsum(n_alleles)]).astype(np.uintp)
        self._biallelic = np.flatnonzero(n_alleles == 2)
        super().__init__(
            path, len(samples), variants.iloc[self._biallelic].reset_index(drop=True), samples
        )
        if (n_alleles > 2).any():
            self.skipped[MULTI_ALLELIC] = int((n_alleles > 2).sum())
        self._may_hold_dosages = _may_hold_dosages(path)
        self._threshold = request.filters.hard_call_threshold
        self._n_lost = np.full(
            len(n_alleles), -1
        )  # dosages with no call; -1 until they are counted
        self.planes(np.arange(len(self._biallelic))[-1:])  # finds a truncated file now

    def notes(self) -> list[str]:
        lost, given = self._n_lost[self._n_lost >= 0], self._threshold is not None
        rule = f"are over {self._threshold:g} from a whole number" if given else "have no hard call"
        note = lost_note(self.source, int(lost.sum()), len(lost) * self.n_samples, rule)
        return [note] if lost.any() else []

    def _use_dosages(self, reader: Any, variants: Array, counts: Array) -> None:
        dosages = np.empty(self.n_samples, np.float32)
        for variant, row in zip(variants.tolist(), counts, strict=True):
            if self._threshold is None and (self._n_lost[variant] >= 0 or row.min() >= 0):
                self._n_lost[variant] = max(self._n_lost[variant], 0)
                continue
            reader.read_dosages(variant, dosages)
            if self._threshold is not None:
                row[:] = HardCaller(self._threshold).counts(np.where(dosages < 0, np.nan, dosages))
            self._n_lost[variant] = np.count_nonzero((row < 0) & (dosages >= 0))

    def planes(self, variants: Array) -> Array:
        import pgenlib

        distinct, order = np.unique(self._biallelic[variants], return_inverse=True)
        planes = np.empty((2, len(distinct), n_words(self.n_samples)), np.uint64)
        step = max(1, PGEN_BLOCK_BYTES // self.n_samples)
        try:
            with pgenlib.PgenReader(
                os.fsencode(self.path),
                self.n_samples,
                len(self._offsets) - 1,
                allele_idx_offsets=self._offsets,
            ) as reader:
                for start in range(0, len(distinct), step):
                    block = distinct[start : start + step].astype(np.uint32)
                    alt = np.empty((len(block), self.n_samples), np.int8)
                    reader.read_list(block, alt)
                    if self._may_hold_dosages:
                        self._use_dosages(reader, block, alt)
                    planes[:, start : start + step] = count_planes(alt)
        except (RuntimeError, DosageError) as error:
            cause = (
                error.args[0].decode(errors="replace")
                if isinstance(error.args[0], bytes)
                else str(error)
            )
            raise InputError(
                f"{self.source} is damaged, or does not fit its .psam and .pvar: {cause.strip()}"
            ) from None
        return planes[:, order]


@reads("plink", Format("PLINK", (".bed", ".pgen"), magic=(PLINK_MAGIC,)))
def read_plink(path: Path, request: ReadRequest) -> Calls:
    start = first_bytes(path, 3)
    if len(start) < 3 or not start.startswith(PLINK_MAGIC):
        raise InputError(f"{path} does not start as a PLINK genotype file does")
    if start[2] == 0:
        raise InputError(f"{path} is in sample-major order; rewrite it with plink --make-bed")
    calls = (BedCalls if start[2] == 1 else PgenCalls)(path, request)
    return calls.without(calls.variants["position"].to_numpy() < 0, NEGATIVE_POSITION)
