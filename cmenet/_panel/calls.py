"""Calls: what a source says of each sample at each variant, before any coding.

A variant has two planes of bits: who carries its first allele, and who carries its second. A
heterozygote is in both and a missing call in neither. A two-valued column is a haploid variant.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cmenet._packing import count_bits, select_rows
from cmenet._panel.bits import all_rows, marker_blocks, n_words, pack
from cmenet._runtime.errors import InputError
from cmenet._runtime.types import Array

# What `first` and `second` are, for each kind of variant.
ALLELES = "alleles"  # allele names; "" if unknown
DOSAGE = "dosage"  # "counted" and "other": the column counts copies of the first
LEVELS = "levels"  # the column's two values, + first; "" if never seen
SPLIT = "split"  # above and not above `cut`
KINDS = (ALLELES, DOSAGE, LEVELS, SPLIT)
VARIANT_COLUMNS = {
    "name": str, "kind": str, "first": str, "second": str, "cut": float, "chrom": str, "position": int,
}  # fmt: skip


def variant_table(names: Sequence[str] | Array, **columns: Any) -> pd.DataFrame:
    defaults = {
        "kind": ALLELES,
        "first": "",
        "second": "",
        "cut": np.nan,
        "chrom": "",
        "position": 0,
    }
    return pd.DataFrame({"name": names, **defaults, **columns})


class Calls(ABC):
    """A source of calls, read a few variants at a time."""

    in_memory = False
    shareable = True  # whether a copy in another process can read the same calls
    named = True  # False if the names x0, x1, ... were made up
    id_header: str | None = None  # of the column of sample IDs, in a table

    def __init__(
        self, source: str, n_samples: int, variants: pd.DataFrame, samples: pd.DataFrame | None
    ) -> None:
        self.source = source
        self.n_samples = n_samples
        self.variants = variants
        self.samples = samples  # columns fid and iid, and any traits of a .fam or .psam
        self.skipped: dict[str, int] = {}

    @abstractmethod
    def planes(self, variants: Array) -> Array:
        """A new array of shape (2, variants, words)."""

    @cached_property
    def counts(self) -> Array:
        """For each variant: the samples with only the first allele, both, and only the second."""
        blocks = marker_blocks(len(self.variants), self.n_samples)
        return np.vstack([count_states(self.planes(block)) for block in blocks])

    def verify(self) -> None:
        """Reads everything, so that any damage shows."""
        for block in marker_blocks(len(self.variants), self.n_samples):
            self.planes(block)

    def select(self, variants: Array | None = None, rows: Array | None = None) -> "Calls":
        """A view of some variants (by position) and samples (by boolean mask)."""
        rows = None if rows is None or rows.all() else rows
        return self if variants is None and rows is None else SelectedCalls(self, variants, rows)


def count_states(planes: Array) -> Array:
    both = count_bits(np.ascontiguousarray(planes[0] & planes[1]))
    first, second = (count_bits(np.ascontiguousarray(plane)) for plane in planes)
    return np.column_stack([first - both, both, second - both])


class FileCalls(Calls):
    """Calls in a file that is opened for each read, so that threads and forks share no handle."""

    def __init__(
        self, path: Path, n_samples: int, variants: pd.DataFrame, samples: pd.DataFrame | None
    ) -> None:
        super().__init__(str(path), n_samples, variants, samples)
        self._path = path.resolve()
        self._stamp = self._current_stamp()

    def _current_stamp(self) -> tuple[int, int]:
        status = self._path.stat()
        return status.st_size, status.st_mtime_ns

    @property
    def path(self) -> Path:
        if self._current_stamp() != self._stamp:
            raise InputError(f"{self.source} has changed since it was opened")
        return self._path


class MemoryCalls(Calls):
    """Calls held in memory. With no `second` plane, it is the complement of the first."""

    in_memory = True

    def __init__(
        self,
        source: str,
        n_samples: int,
        variants: pd.DataFrame,
        samples: pd.DataFrame | None,
        first: Array,
        second: Array | None,
    ) -> None:
        super().__init__(source, n_samples, variants, samples)
        self.first, self.second = first, second

    def planes(self, variants: Array) -> Array:
        first = self.first[variants]
        second = first ^ all_rows(self.n_samples) if self.second is None else self.second[variants]
        return np.stack([first, second])

    def swap(self, variant: int) -> None:
        """Exchanges a variant's first and second allele."""
        first, second = self.planes(np.array([variant]))[:, 0]
        self.first[variant] = second
        if self.second is not None:
            self.second[variant] = first
        labels = self.variants.loc[variant, ["second", "first"]].to_list()
        self.variants.loc[variant, ["first", "second"]] = labels


class SelectedCalls(Calls):
    def __init__(self, whole: Calls, variants: Array | None, rows: Array | None) -> None:
        self._whole = whole
        self._variants = np.arange(len(whole.variants)) if variants is None else variants
        self._mask = None if rows is None else pack(rows)
        samples = whole.samples
        if samples is not None and rows is not None:
            samples = samples[rows].reset_index(drop=True)
        n_samples = whole.n_samples if rows is None else int(rows.sum())
        table = whole.variants.iloc[self._variants].reset_index(drop=True)
        super().__init__(whole.source, n_samples, table, samples)
        self.skipped, self.in_memory, self.named = dict(whole.skipped), whole.in_memory, whole.named
        self.shareable, self.id_header = whole.shareable, whole.id_header
        if rows is None and "counts" in vars(whole):
            self.counts = whole.counts[self._variants]

    def planes(self, variants: Array) -> Array:
        planes = self._whole.planes(self._variants[variants])
        if self._mask is None:
            return planes
        selected = select_rows(
            np.ascontiguousarray(planes).reshape(-1, planes.shape[2]), self._mask
        )
        return selected.reshape(2, len(variants), n_words(self.n_samples))


class JoinedCalls(Calls):
    """The variants of one source, then those of another on the same samples."""

    def __init__(self, left: Calls, right: Calls) -> None:
        variants = pd.concat([left.variants, right.variants], ignore_index=True)
        super().__init__(left.source, left.n_samples, variants, left.samples)
        self._left, self._right = left, right
        self.in_memory, self.shareable, self.named = left.in_memory, left.shareable, left.named
        if "counts" in vars(left):
            self.counts = np.vstack([left.counts, right.counts])

    def planes(self, variants: Array) -> Array:
        planes = np.empty((2, len(variants), n_words(self.n_samples)), np.uint64)
        on_left = variants < len(self._left.variants)
        planes[:, on_left] = self._left.planes(variants[on_left])
        planes[:, ~on_left] = self._right.planes(variants[~on_left] - len(self._left.variants))
        return planes
