"""Genotypes and a trait, joined on sample ID."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cmenet._cli.options import Given
from cmenet._panel.calls import Calls
from cmenet._panel.panel import Panel
from cmenet._readers.genotypes import Filters, Genotypes, locate
from cmenet._readers.sample_table import SampleTable, read_sample_table
from cmenet._runtime.errors import InputError
from cmenet._runtime.progress import log
from cmenet._runtime.types import Array


@dataclass(frozen=True)
class Study:
    panel: Panel
    y: Array
    groups: Array | None


def read_genotypes(given: Given, not_markers: list[str] | None = None) -> Genotypes:
    filters = Filters.read(
        given.extract, given.exclude, given.keep, given.chrom or None, not_markers or []
    )
    return Genotypes.read(given.genotypes, filters)


class Join:
    """Takes columns from tables in the order of the genotypes, and tracks who has them all."""

    def __init__(self, calls: Calls) -> None:
        self._calls = calls
        self.complete = np.ones(calls.n_samples, bool)

    def rows(self, table: SampleTable) -> Array:
        rows = table.rows_for(self._calls)
        self.drop(rows < 0, f"not in {table.source}")
        if unused := len(table.lines) - int((rows >= 0).sum()):
            log.info("Rows of %s with no genotypes: %s", table.source, f"{unused:,}")
        return rows

    def take(self, values: Array, rows: Array, name: str) -> Array:
        taken = values[rows]
        self.drop(pd.isna(taken), f"missing {name!r}")
        return taken

    def drop(self, flags: Array, reason: str) -> None:
        if count := int((flags & self.complete).sum()):
            log.info("Samples dropped as %s: %s", reason, f"{count:,}")
        self.complete &= ~flags
        if not self.complete.any():
            raise InputError(
                f"no sample of {self._calls.source} is left once those {reason} are dropped"
            )


def read_study(given: Given) -> Study:
    path, kind = locate(given.genotypes)
    group_name = getattr(given, "groups", None)
    names = [name for name in (given.trait, group_name) if name is not None]
    # The small file first, so that a mistyped name is reported before the long read.
    source = given.pheno or (path if kind == "table" else None)
    table = (
        None
        if source is None
        else read_sample_table(source, [name for name in names if name != "FID"])
    )
    genotypes = read_genotypes(given, names)
    calls = genotypes.calls
    join = Join(calls)
    if table is None:
        table = SampleTable.of_calls(calls, [name for name in names if name != "FID"])
        rows = np.arange(calls.n_samples)
    else:
        rows = join.rows(table)
    y = join.take(table.values(given.trait, numeric=True), rows, given.trait)
    groups = (
        None
        if group_name is None
        else join.take(_groups(group_name, table, calls, rows), np.arange(len(rows)), group_name)
    )
    del table
    panel = genotypes.panel(given.coding, given.maf, join.complete)
    for line in panel._describe():
        log.info("%s", line)
    return Study(panel, y[join.complete], None if groups is None else groups[join.complete])


def _groups(name: str, table: SampleTable, calls: Calls, rows: Array) -> Array:
    if name != "FID":
        return table.labels(name)[rows]
    for ids, order in [(calls.samples, slice(None)), (table.ids, rows)]:
        if ids is not None and ids["fid"].nunique() > 1:
            return ids["fid"].to_numpy(object)[order]
    raise InputError(f"neither {calls.source} nor {table.source} has family IDs")
