"""Calls from anything shaped like a matrix, read in blocks and never made dense as a whole."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy  # its parts load when they are first used

from cmenet._panel.calls import LEVELS, MemoryCalls
from cmenet._panel.encoder import BLOCK_CELLS, TableEncoder, block_rows
from cmenet._panel.indexes import holds_ids, index_samples
from cmenet._panel.labels import Labels
from cmenet._runtime.errors import InputError
from cmenet._runtime.limits import check_shape
from cmenet._runtime.types import Array, ArrayLike

LAZY_BLOCK_CELLS = 2**26  # 64 MB of int8: the most that one read of a chunked array may hold


def _median(values: Array, weights: Array | None) -> float:
    if weights is None:
        return float(np.median(values))
    order = np.argsort(values)
    shares = np.cumsum(weights[order]) / weights.sum()
    return float(values[order[shares.searchsorted([0.5 - 1e-12, 0.5 + 1e-12])]].mean())


class Matrix:
    """One face for NumPy, pandas, scipy.sparse, h5py and dask."""

    def __init__(self, X: ArrayLike, source: str = "X") -> None:
        self.source, self.labels = source, Labels()
        if hasattr(X, "to_pandas"):
            X = X.to_pandas()
        if not hasattr(X, "shape") or isinstance(X, np.matrix):
            X = np.asarray(X)
        if not hasattr(X, "dtype") and not isinstance(X, pd.DataFrame):
            raise InputError(
                f"{source} is a {type(X).__name__}, not an array. For a genotype file, use open_panel"
            )
        if len(X.shape) != 2:
            raise InputError(
                f"{source} must be 2-D, samples by markers, but has shape {X.shape}. "
                "Reshape your data with reshape(-1, 1) for one marker or reshape(1, -1) for one sample"
            )
        if hasattr(X, "compute_chunk_sizes") and np.isnan(X.shape).any():
            X = X.copy().compute_chunk_sizes()
        self.shape = (int(X.shape[0]), int(X.shape[1]))
        if self.shape[1] == 0:
            raise InputError(
                f"{source} has 0 feature(s) (shape={self.shape}) while a minimum of 1 is required."
            )
        check_shape(source, *self.shape)
        if not isinstance(X, pd.DataFrame) and X.dtype.kind == "c":
            raise InputError(f"Complex data not supported: {source} has dtype {X.dtype}")
        self._X = scipy.sparse.csr_array(X) if scipy.sparse.issparse(X) else X
        self.frame = X if isinstance(X, pd.DataFrame) else None
        self.names: list[str] | None = None
        if self.frame is not None and not self.frame.columns.equals(pd.RangeIndex(self.shape[1])):
            self.names = [str(name) for name in self.frame.columns]

    def numbers(self, rows: slice, columns: slice | Array) -> Array:
        if self.frame is not None:
            block = self.frame.iloc[rows, columns].to_numpy()
        elif scipy.sparse.issparse(self._X):
            block = self._X[rows][:, columns]
        elif isinstance(columns, slice):
            block = self._X[rows, columns]
        else:
            ascending, order = np.unique(columns, return_inverse=True)  # as h5py demands
            block = self._X[rows, ascending][:, order]
        if hasattr(block, "compute"):  # np.asarray would lose a dask array's mask
            block = block.compute()
        if scipy.sparse.issparse(block):
            block = block.toarray()
        if np.ma.isMaskedArray(block):
            return np.where(np.ma.getmaskarray(block), np.nan, self.labels.encode(block.data))
        return self.labels.encode(np.asarray(block))

    def read_height(self, n_columns: int) -> int:
        """A chunked array is read in tall blocks, so that a chunk is not made many times over."""
        chunks = getattr(self._X, "chunksize", None) or getattr(self._X, "chunks", None)
        step = block_rows(n_columns)
        tall = min(chunks[0], LAZY_BLOCK_CELLS // self.shape[1]) if chunks else 0
        return step * max(1, -(-tall // step))

    def median_cuts(self, weights: Array | None = None) -> Array:
        """For each numeric column, the value above which a row is +; NaN for the others."""
        cuts = np.full(self.shape[1], np.nan)
        step = max(1, 4 * BLOCK_CELLS // self.shape[0])
        for start in range(0, self.shape[1], step):
            block = self.numbers(slice(None), slice(start, start + step)).astype(float)
            for index, column in enumerate(block.T, start):
                counted = np.isfinite(column) & (weights is None or weights > 0)
                values = column[counted]
                if len(values) and not self.labels.is_text(values.max()):
                    lower = values[values < values.max()]
                    # Where most rows are at the maximum, the median would leave no row above it.
                    median = _median(values, None if weights is None else weights[counted])
                    cuts[index] = min(median, lower.max() if len(lower) else np.inf)
        return cuts

    def calls(
        self, names: Sequence[str], columns: Array | None = None, cuts: Array | None = None
    ) -> MemoryCalls:
        """The calls of all columns, or of those listed. `names` and `cuts` go with them."""
        encoder = TableEncoder(self.source, names, self.labels, lambda row: f"row {row}", cuts)
        height, step = self.read_height(len(names)), block_rows(len(names))
        for start in range(0, self.shape[0], height):
            tall = self.numbers(
                slice(start, start + height), slice(None) if columns is None else columns
            )
            for first in range(0, len(tall), step):
                encoder.add(tall[first : first + step])
        calls = encoder.finish(self.samples(), whole=columns is None)
        self._follow_category_order(calls, np.arange(len(names)) if columns is None else columns)
        return calls

    def samples(self) -> pd.DataFrame | None:
        if self.frame is None:
            return None
        index = self.frame.index
        unlabelled = isinstance(index, pd.RangeIndex | pd.MultiIndex) and not holds_ids(index)
        return None if unlabelled else index_samples(index)

    def _follow_category_order(self, calls: MemoryCalls, columns: Array) -> None:
        """In an ordered categorical, the later category is +."""
        if self.frame is None:
            return
        for index, dtype in enumerate(self.frame.dtypes.iloc[columns]):
            if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
                codes = self.labels.encode(dtype.categories.to_numpy(object))
                order = [self.labels.text(code) for code in codes]
                kind, plus, minus = calls.variants.loc[index, ["kind", "first", "second"]]
                if kind == LEVELS and plus and minus and order.index(plus) < order.index(minus):
                    calls.swap(index)
