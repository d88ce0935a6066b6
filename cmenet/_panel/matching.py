"""A fitted model's markers, found in other data and coded as they were in the fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cmenet._packing import apply_truth_table
from cmenet._panel.arrays import Matrix
from cmenet._panel.bits import n_words
from cmenet._panel.calls import Calls, MemoryCalls, variant_table
from cmenet._panel.coding import matched_truth_table
from cmenet._panel.identity import ABSENT, find_variants, follow_old_names, mend_strands
from cmenet._runtime.errors import InputError, listing
from cmenet._runtime.progress import log
from cmenet._runtime.types import Array


@dataclass(frozen=True)
class MarkerRules:
    table: pd.DataFrame  # the used rows of the marker table, indexed by marker number
    n_markers: int  # in the fit
    n_columns: int  # in the fit's source, before markers were skipped or doubled
    named: bool
    names: Sequence[str] = ()  # of all markers in the fit

    def columns_in(self, X: Calls | Matrix) -> Array:
        """Each marker's column: by name or site where both sides have names, and otherwise by position."""
        names, width = column_names(X)
        if names is not None:
            wanted = self.table["variant"]
            places = pd.Series(np.arange(width), index=names)
            places = places[places.index.isin(wanted)]
            if places.index.has_duplicates:
                repeated = places.index[places.index.duplicated()].unique()
                raise InputError(f"{X.source} repeats the marker names {listing(repeated)}")
            if self.named or wanted.isin(places.index).all():
                found = places.reindex(wanted, fill_value=ABSENT).to_numpy(np.int64)
                return (
                    find_variants(self.table, X.variants, found, self.names)
                    if isinstance(X, Calls)
                    else found
                )
        if width == self.n_columns:
            return self.table["column"].to_numpy()
        if width == self.n_markers:
            return self.table.index.to_numpy()
        raise InputError(
            f"{X.source} has {width} features, but cmenet is expecting {self.n_markers} features "
            "as input. Without names on both sides, markers are matched by position"
        )

    def split(self) -> tuple["MarkerRules", "MarkerRules"]:
        """The rules for the markers of X, and those for the exposures among the covariates."""
        own = self.table.index < self.n_markers
        return replace(self, table=self.table[own]), replace(
            self, table=self.table[~own], named=True
        )

    def find(self, X: Calls | Matrix) -> tuple[Calls, Array]:
        """The calls of the markers that X has, and a flag for each marker. Reads no other."""
        columns = self.columns_in(X)
        found = columns != ABSENT
        if isinstance(X, Calls):
            calls = X.select(columns[found])
            follow_old_names(self.table[found], calls)
            mend_strands(self.table[found], calls)
            return calls, found
        if not found.any():
            nothing = np.zeros((0, n_words(X.shape[0])), np.uint64)
            return MemoryCalls(X.source, X.shape[0], variant_table([]), None, nothing, None), found
        distinct, first, places = np.unique(columns[found], return_index=True, return_inverse=True)
        used = self.table[found].iloc[first]
        calls = X.calls(used["variant"].tolist(), distinct, used["cut"].to_numpy(float))
        return calls.select(places), found

    def truth_table(self, calls: Calls, found: Array) -> tuple[Array, Array]:
        """For what `find` gave: how to code each marker, and whether its alleles allow that."""
        if not found.any():
            return np.zeros((0, 4), bool), np.zeros(0, bool)
        truth, problems = matched_truth_table(self.table[found], calls)
        return truth, ~np.isin(np.arange(len(truth)), list(problems))

    def bits(self, X: Calls | Matrix) -> Array:
        """The bits of the table's markers, all of which X must have."""
        calls, found = self.find(X)
        if len(absent := self.table["variant"][~found].unique()):
            raise InputError(
                f"{X.source} lacks {len(absent):,} of the model's markers: {listing(absent, 50)}"
            )
        n_rows = calls.n_samples
        if len(found) == 0:
            return np.zeros((0, n_words(n_rows)), np.uint64)
        truth, problems = matched_truth_table(self.table, calls)
        if problems:
            raise InputError(
                f"{calls.source} has other alleles or values than the model was fitted to: "
                + listing(dict.fromkeys(problems.values()), 20)
            )
        if n_missing := int((n_rows - calls.counts.sum(axis=1)).sum()):
            log.info(
                "%s missing calls take the level that was commoner in the fit", f"{n_missing:,}"
            )
        bits = apply_truth_table(calls.planes(np.arange(len(found))), truth, n_rows)
        return np.ascontiguousarray(bits)


def column_names(X: Calls | Matrix) -> tuple[list[str] | None, int]:
    """The names, unless they were made up, and the number of columns."""
    if isinstance(X, Matrix):
        return X.names, X.shape[1]
    return X.variants["name"].tolist() if X.named else None, len(X.variants)
