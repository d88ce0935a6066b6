"""`open_panel`: any file of genotypes, filtered and coded."""

import gzip
import os
import zlib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from cmenet._panel.calls import Calls
from cmenet._panel.coded import CodedCalls, code_calls
from cmenet._panel.coding import CODINGS
from cmenet._panel.panel import Panel
from cmenet._readers.delimited import read_delimited
from cmenet._readers.id_columns import check_id_headers, log_id_column
from cmenet._readers.ids import listed_samples
from cmenet._readers.npy import read_npy
from cmenet._readers.plink import MAGIC, read_plink
from cmenet._readers.text import GZIP, encoding_of, first_bytes, read_lines
from cmenet._readers.variants import chromosome_code, chromosome_codes, listed_id
from cmenet._readers.vcf import read_vcf
from cmenet._runtime.errors import InputError, check_choice, listing
from cmenet._runtime.progress import log
from cmenet._runtime.types import Array, PathLike

Names = PathLike | Iterable[object]  # a file of names, or the names themselves
Chromosomes = str | int | Iterable[str | int]
_MAIN_FILE = {".bim": ".bed", ".fam": ".bed", ".pvar": ".pgen", ".psam": ".pgen"}
_PLINK_SUFFIXES = (*_MAIN_FILE, ".bed", ".pgen")
_BY_SUFFIX = {
    ".bed": "plink",
    ".pgen": "plink",
    ".h5": "store",
    ".hdf5": "store",
    ".npy": "npy",
    ".vcf": "vcf",
    ".bcf": "bcf",
}


def locate(path: PathLike) -> tuple[Path, str]:
    """The file and its format. A PLINK set may be named by its prefix or by any of its files."""
    path = Path(path)
    if path.suffix in _MAIN_FILE:
        path = path.with_suffix(_MAIN_FILE[path.suffix])
    elif not path.is_file():
        path = next(
            (other for end in (".bed", ".pgen") if (other := Path(f"{path}{end}")).is_file()), path
        )
    start = first_bytes(path, 256)
    if start.startswith(GZIP):
        try:
            with gzip.open(path) as handle:
                start = handle.read(256)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path} is damaged or cut short: {error}") from None
    if start.decode(encoding_of(start), "ignore").lstrip().startswith("##fileformat=VCF"):
        return path, "vcf"
    for magic, kind in [
        (MAGIC, "plink"),
        (b"BCF\x02", "bcf"),
        (b"\x89HDF", "store"),
        (b"\x93NUMPY", "npy"),
    ]:
        if start.startswith(magic):
            return path, kind
    return path, _BY_SUFFIX.get(path.suffix.lower(), "table")


def files_of(path: Path) -> list[Path]:
    """The files that may make up the genotypes at `path`."""
    stem = path.with_suffix("") if path.suffix in _PLINK_SUFFIXES else path
    return [path, *(Path(f"{stem}{suffix}") for suffix in (*_PLINK_SUFFIXES, ".pvar.zst"))]


def read_entries(source: Names) -> list[list[str]]:
    """The words of each line of a file, or each item of a list."""
    if isinstance(source, str | os.PathLike):
        lines = (
            line.replace(",", " ").replace(";", " ") if len(line.split()) == 1 else line
            for line in read_lines(Path(source))
        )
        return [[word.strip('"') for word in line.split()] for line in lines if line.split()]
    return [
        list(map(str, item)) if isinstance(item, tuple | list) else [str(item)] for item in source
    ]


def read_names(source: Names, whole_lines: bool = True) -> list[str]:
    """Marker names: the words of a file, and its `whole_lines` for names that hold spaces."""
    if not isinstance(source, str | os.PathLike):
        return list(map(str, source))
    lines = [line.strip().strip('"') for line in read_lines(Path(source))]
    return list(
        dict.fromkeys(
            name
            for line in lines
            if line
            for name in [line] * whole_lines + line.replace(",", " ").split()
        )
    )


@dataclass(frozen=True)
class Filters:
    extract: frozenset[str] | None = None
    exclude: frozenset[str] = frozenset()
    keep: list[list[str]] | None = None
    chromosomes: set[str] | None = None
    not_markers: Collection[str] = ()  # columns of a table
    cuts: Mapping[str, float] = field(default_factory=dict)
    id_headers: Collection[str] = ()  # the user's choice of a table's column of sample IDs

    @classmethod
    def read(
        cls,
        extract: Names | None,
        exclude: Names | None,
        keep: Names | None,
        chrom: Chromosomes | None,
        id_headers: Collection[str] = (),
    ) -> "Filters":
        entries = chrom if isinstance(chrom, Iterable) and not isinstance(chrom, str) else [chrom]
        return cls(
            None if extract is None else frozenset(read_names(extract)),
            frozenset(() if exclude is None else read_names(exclude)),
            None if keep is None else read_entries(keep),
            None if chrom is None else chromosome_codes(entries),
            id_headers=id_headers,
        )

    def wants(self, name: str) -> bool:
        names = {name, listed_id(name)}
        return names.isdisjoint(self.exclude) and (
            self.extract is None or not names.isdisjoint(self.extract)
        )

    def wants_chromosome(self, name: str) -> bool:
        return self.chromosomes is None or chromosome_code(name) in self.chromosomes

    def apply(self, calls: Calls) -> Calls:
        variants, rows, table = None, None, calls.variants
        if self.extract is not None or self.exclude or self.chromosomes is not None:
            if self.chromosomes is not None and len(table) and (table["chrom"] == "").all():
                raise InputError(f"{calls.source} gives no chromosomes to select by")
            on_chromosome = table["chrom"].isin(
                list(filter(self.wants_chromosome, table["chrom"].unique()))
            )
            variants = np.flatnonzero(
                on_chromosome & np.array(list(map(self.wants, table["name"].tolist())), bool)
            )
        if self.keep is not None:
            if not self.keep:
                raise InputError("the list of samples to keep is empty")
            if calls.samples is None:
                raise InputError(f"{calls.source} has no sample IDs to keep samples by")
            rows = listed_samples(calls.samples, self.keep)
            if not rows.any():
                raise InputError(
                    f"none of the samples to keep, such as {listing(map(' '.join, self.keep[:3]))}, is in "
                    f"{calls.source}, which has {listing(calls.samples['iid'][:3])}"
                )
            log.info("Kept %s of %s samples", f"{rows.sum():,}", f"{len(rows):,}")
        return calls.select(variants, rows)


@dataclass(frozen=True)
class Genotypes:
    """A file's calls after the filters, and how a store says to code them."""

    path: Path
    format: str
    calls: Calls
    stored: CodedCalls | None = None

    @classmethod
    def read(cls, path: PathLike, filters: Filters) -> "Genotypes":
        path, kind = locate(path)
        stored = None
        if kind == "store":
            from cmenet._panel.store import StoreCalls  # h5py is slow to load

            store = StoreCalls(path)
            stored = CodedCalls(store, store.markers, store.coding, store.maf, store.skipped)
            calls: Calls = store
        elif kind == "table":
            calls = read_delimited(
                path, filters.wants, filters.not_markers, filters.cuts, filters.id_headers
            )
            log_id_column(calls.source, calls.id_header)
        elif kind in ("vcf", "bcf"):
            early_ids = (
                None
                if filters.extract is None
                else filters.extract | set(map(listed_id, filters.extract))
            )
            calls = read_vcf(
                path,
                kind == "bcf",
                Filters(early_ids, filters.exclude).wants,
                filters.wants_chromosome,
            )
        else:
            calls = read_plink(path) if kind == "plink" else read_npy(path)
        return cls(path, kind, filters.apply(calls), stored)

    def coded(
        self, coding: str | None = None, maf: float | None = None, rows: Array | None = None
    ) -> CodedCalls:
        """Codes the markers, and skips the useless ones, on the flagged samples."""
        if self.calls.variants.empty:
            reasons = "".join(
                f"; {count:,} skipped as {reason}" for reason, count in self.calls.skipped.items()
            )
            raise InputError(
                f"{self.path} has no usable marker, or none that passes the filters{reasons}"
            )
        if self.stored is not None:
            coding, maf = coding or self.stored.coding, self.stored.maf if maf is None else maf
        return code_calls(self.calls.select(rows=rows), coding or "dominant", maf or 0.0)


def open_panel(
    path: PathLike,
    *,
    coding: str | None = None,
    maf: float | None = None,
    extract: Names | None = None,
    exclude: Names | None = None,
    keep: Names | None = None,
    chrom: Chromosomes | None = None,
    id_column: str | None = None,
) -> Panel:
    """Opens a file of genotypes. A bed, pgen or store stays on disk until it is needed.

    Monomorphic, multi-allelic and too-rare markers are skipped, and counted in the log.

    Parameters
    ----------
    path : path
        PLINK bed or pgen, VCF, BCF, a cmenet store, delimited text, .xlsx or .npy.
    coding : {"dominant", "recessive", "both"}, optional
        Whether + means one copy of the minor allele or two. By default dominant, or as stored.
    maf : float, optional
        Skips markers whose minor allele is rarer than this.
    extract, exclude : path or list of str, optional
        The markers to use, and to leave out.
    keep : path or list, optional
        The samples to use, each an ID or a pair of family ID and ID.
    chrom : str or list, optional
        The chromosomes to use, such as "1-4,X".
    id_column : str, optional
        The header of a table's column of sample IDs, if it is not found unaided.
    """
    check_choice("coding", coding, [None, *CODINGS])
    id_headers = [] if id_column is None else [id_column]
    genotypes = Genotypes.read(path, Filters.read(extract, exclude, keep, chrom, id_headers))
    check_id_headers(id_headers, [genotypes.calls.id_header])
    as_stored = all(option is None for option in (coding, maf, extract, exclude, keep, chrom))
    coded = (
        genotypes.stored
        if as_stored and genotypes.stored is not None
        else genotypes.coded(coding, maf)
    )
    coded.log_description()
    return Panel(coded)
