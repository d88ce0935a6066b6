"""A fitted model's markers, found in other data and coded as they were in the fit."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cmenet._panel.arrays import Matrix
from cmenet._panel.bits import n_words
from cmenet._panel.calls import Calls
from cmenet._panel.coding import apply_truth_table, matched_truth_table
from cmenet._runtime.errors import InputError, listing
from cmenet._runtime.progress import log
from cmenet._runtime.types import Array


@dataclass(frozen=True)
class MarkerRules:
    table: pd.DataFrame  # the used rows of the marker table, indexed by marker number
    n_markers: int  # in the fit
    n_columns: int  # in the fit's source, before markers were skipped or doubled
    named: bool

    def _locate(self, source: str, names: list[str] | None, width: int) -> Array:
        """By name where both sides have names, and otherwise by position."""
        if names is not None:
            wanted = self.table["variant"]
            places = pd.Series(np.arange(width), index=names)
            places = places[places.index.isin(wanted)]
            absent = wanted[~wanted.isin(places.index)].unique()
            if places.index.has_duplicates:
                repeated = places.index[places.index.duplicated()].unique()
                raise InputError(f"{source} repeats the marker names {listing(repeated)}")
            if len(absent) == 0:
                return places[wanted].to_numpy()
            if self.named:
                raise InputError(
                    f"{source} lacks {len(absent):,} of the model's markers: {listing(absent, 50)}"
                )
        if width == self.n_columns:
            return self.table["column"].to_numpy()
        if width == self.n_markers:
            return self.table.index.to_numpy()
        raise InputError(
            f"{source} has {width} features, but cmenet is expecting {self.n_markers} features "
            "as input. Without names on both sides, markers are matched by position"
        )

    def split(self) -> tuple["MarkerRules", "MarkerRules"]:
        """The rules for the markers of X, and those for the exposures among the covariates."""
        own = self.table.index < self.n_markers
        return replace(self, table=self.table[own]), replace(
            self, table=self.table[~own], named=True
        )

    def bits(self, X: Calls | Matrix) -> Array:
        """The bits of the table's markers. Reads no other marker."""
        if isinstance(X, Calls):
            calls = X
            names = calls.variants["name"].tolist() if calls.named else None
            n_rows, columns = (
                calls.n_samples,
                self._locate(calls.source, names, len(calls.variants)),
            )
        else:
            matrix = X
            n_rows, columns = (
                matrix.shape[0],
                self._locate(matrix.source, matrix.names, matrix.shape[1]),
            )
            if len(columns):
                distinct, first, columns = np.unique(
                    columns, return_index=True, return_inverse=True
                )
                used = self.table.iloc[first]
                calls = matrix.calls(
                    used["variant"].tolist(), distinct, used["cut"].to_numpy(float)
                )
        if len(columns) == 0:
            return np.zeros((0, n_words(n_rows)), np.uint64)
        calls = calls.select(columns)
        truth = matched_truth_table(self.table, calls)
        n_missing = int((n_rows - calls.counts.sum(axis=1)).sum())
        if n_missing:
            log.info(
                "%s missing calls take the level that was commoner in the fit", f"{n_missing:,}"
            )
        bits = apply_truth_table(calls.planes(np.arange(len(columns))), truth, n_rows)
        return np.ascontiguousarray(bits)
