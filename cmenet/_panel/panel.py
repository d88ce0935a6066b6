"""Panel: markers at one bit each."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cmenet._panel.arrays import Matrix
from cmenet._panel.bits import marker_blocks, n_words, pack, unpack
from cmenet._panel.calls import Calls, JoinedCalls, MemoryCalls
from cmenet._panel.coding import CODINGS, apply_truth_table, code_markers, meaning, own_truth_table
from cmenet._runtime.errors import InputError, check_choice, check_number
from cmenet._runtime.progress import log
from cmenet._runtime.types import Array, PathLike


class Panel:
    """Samples by two-level markers, at one bit each, in memory or in a file.

    Make one with `Panel.from_array` or `open_panel`. `panel[rows]` selects samples and keeps the
    markers as they are coded.
    """

    ndim = 2

    def __init__(
        self, calls: Calls, markers: pd.DataFrame, coding: str, maf: float, skipped: dict[str, int]
    ) -> None:
        self._calls, self._markers = calls, markers
        self._coding, self._maf, self._skipped = coding, maf, skipped
        self._columns = markers["column"].to_numpy()
        self._truth = own_truth_table(markers, calls)

    @classmethod
    def from_array(
        cls,
        X: Any,
        *,
        names: Sequence[str] | None = None,
        coding: str = "dominant",
        binarize: str | None = None,
    ) -> "Panel":
        """Packs a matrix of samples by markers. Every column becomes a marker.

        Parameters
        ----------
        X : array, DataFrame, sparse matrix, h5py dataset or dask array
            Each column has two values: the larger number, True, or the later label is +. If a
            column has 0, 1 and 2, the matrix is read as genotypes. NaN is a missing call.
        names : list of str, optional
            By default the DataFrame's columns, or x0, x1, ...
        coding : {"dominant", "recessive", "both"}
            For genotypes, whether + means one copy of the minor allele or two.
        binarize : {None, "median"}
            Splits each numeric column at its median, and keeps the cut points.
        """
        check_choice("binarize", binarize, [None, "median"])
        matrix = Matrix(X)
        given = matrix.names if names is None else [str(name) for name in names]
        if given is not None and len(given) != matrix.shape[1]:
            raise InputError(f"there are {len(given)} names for {matrix.shape[1]} columns")
        cuts = matrix.median_cuts() if binarize else None
        calls = matrix.calls(given or [f"x{j}" for j in range(matrix.shape[1])], cuts=cuts)
        calls.named = given is not None
        panel = code_panel(calls, coding, keep_constant=True)
        if panel._n_missing():
            log.warning(
                "%s missing calls take their marker's commoner level", f"{panel._n_missing():,}"
            )
        return panel

    @property
    def shape(self) -> tuple[int, int]:
        """Samples, markers."""
        return self._calls.n_samples, len(self._markers)

    @property
    def names(self) -> list[str]:
        """The markers' names."""
        return self._markers["name"].tolist()

    @property
    def sample_ids(self) -> list[str] | None:
        """The samples' IDs, if the source has any."""
        samples = self._calls.samples
        return None if samples is None else samples["iid"].tolist()

    @property
    def markers(self) -> pd.DataFrame:
        """A row for each marker: name, chrom, position, cut, and what + and - mean."""
        rows = list(self._markers.itertuples())
        return self._markers[["name", "chrom", "position", "cut"]].assign(
            plus=[meaning(row) for row in rows], minus=[meaning(row, False) for row in rows]
        )

    def to_array(self) -> Array:
        """The markers as a dense int8 matrix of -1 and +1."""
        return unpack(self._all_bits(), len(self)).T.astype(np.int8) * 2 - 1

    def save(self, path: PathLike) -> None:
        """Writes an HDF5 store for `open_panel`. The file appears only when complete."""
        from cmenet._panel.store import write_store  # h5py is slow to load

        write_store(path, self._calls, self._markers, self._coding, self._maf)

    def _describe(self) -> list[str]:
        """What was read, and what was done to it."""
        lines = [f"{self._calls.source}: {self.shape[0]:,} samples and {self.shape[1]:,} markers"]
        lines += [
            f"Markers skipped as {reason}: {count:,}" for reason, count in self._skipped.items()
        ]
        if self._n_missing():
            lines.append(
                f"Missing calls that take their marker's commoner level: {self._n_missing():,}"
            )
        return lines

    def __len__(self) -> int:
        return self._calls.n_samples

    def __getitem__(self, rows: Any) -> "Panel":
        if isinstance(rows, tuple):
            if len(rows) != 2 or not (
                rows[1] is Ellipsis or (isinstance(rows[1], slice) and rows[1] == slice(None))
            ):
                raise IndexError("a Panel is indexed by samples alone")
            rows = rows[0]
        positions = np.atleast_1d(np.arange(len(self))[rows])
        if len(positions) == 0:
            raise InputError("no sample is selected")
        if (np.diff(positions) > 0).all():
            calls = self._calls.select(rows=np.bincount(positions, minlength=len(self)) > 0)
        else:
            calls = _reordered(self._calls, positions)
        return Panel(calls, self._markers, self._coding, self._maf, self._skipped)

    def __repr__(self) -> str:
        return f"<Panel of {self.shape[0]:,} samples and {self.shape[1]:,} markers from {self._calls.source}>"

    def _n_missing(self) -> int:
        return int((len(self) - self._calls.counts[np.unique(self._columns)].sum(axis=1)).sum())

    def _bits(self, markers: Array) -> Array:
        bits = np.empty((len(markers), n_words(len(self))), np.uint64)
        for block in marker_blocks(len(markers), len(self)):
            planes = self._calls.planes(self._columns[markers[block]])
            bits[block[0] : block[-1] + 1] = apply_truth_table(
                planes, self._truth[markers[block]], len(self)
            )
        return bits

    def _shared_bits(self) -> Array | None:
        """The calls' own array, if it is the markers' bits as it stands."""
        calls = self._calls
        whole = isinstance(calls, MemoryCalls) and calls.second is None and self._truth[:, 0].all()
        if (
            whole
            and isinstance(calls, MemoryCalls)
            and np.array_equal(self._columns, np.arange(len(calls.first)))
        ):
            return calls.first
        return None

    def _all_bits(self) -> Array:
        shared = self._shared_bits()
        return self._bits(np.arange(self.shape[1])) if shared is None else shared


def code_panel(calls: Calls, coding: str, maf: float = 0.0, keep_constant: bool = False) -> Panel:
    check_choice("coding", coding, CODINGS)
    if not 0 <= check_number("maf", maf) <= 0.5:
        raise InputError(f"maf must be from 0 to 0.5; got {maf}")
    markers, skipped = code_markers(calls, coding, maf, keep_constant)
    skipped = {**calls.skipped, **skipped}
    if markers.empty:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in skipped.items())
        raise InputError(
            f"{calls.source} has no usable marker in {calls.n_samples:,} samples: {reasons}"
        )
    return Panel(calls, markers, coding, maf, skipped)


def side_by_side(left: Panel, right: Panel) -> Panel:
    shifted = right._markers.assign(column=right._columns + len(left._calls.variants))
    markers = pd.concat([left._markers, shifted], ignore_index=True)
    return Panel(
        JoinedCalls(left._calls, right._calls), markers, left._coding, left._maf, left._skipped
    )


def as_panel(X: Any, binarize: str | None = None) -> Panel:
    return X if isinstance(X, Panel) else Panel.from_array(X, binarize=binarize)


def _reordered(calls: Calls, positions: Array) -> Calls:
    planes = np.empty((2, len(calls.variants), n_words(len(positions))), np.uint64)
    for block in marker_blocks(len(calls.variants), 16 * max(calls.n_samples, len(positions))):
        planes[:, block] = pack(unpack(calls.planes(block), calls.n_samples)[..., positions])
    samples = (
        None if calls.samples is None else calls.samples.iloc[positions].reset_index(drop=True)
    )
    copy = MemoryCalls(calls.source, len(positions), calls.variants, samples, planes[0], planes[1])
    copy.named = calls.named
    return copy
