"""Genotypes and a trait, joined on sample ID."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cmenet._cli.options import Given
from cmenet._cli.traits import code_trait
from cmenet._panel.calls import Calls
from cmenet._panel.panel import Panel
from cmenet._readers.genotypes import Filters, Genotypes, locate, read_names
from cmenet._readers.sample_table import SampleTable, read_sample_table
from cmenet._runtime.errors import InputError
from cmenet._runtime.memory import parse_size
from cmenet._runtime.progress import log
from cmenet._runtime.types import Array


@dataclass(frozen=True)
class Study:
    panel: Panel
    y: Array
    family: str
    covariates: pd.DataFrame | None
    offset: Array | None
    groups: Array | None
    options: dict[str, Any]  # for the estimator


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


def listed(entries: Iterable[str]) -> list[str]:
    return list(
        dict.fromkeys(
            name.strip() for entry in entries for name in entry.split(",") if name.strip()
        )
    )


def _marker_names(entries: tuple[str, ...]) -> list[str] | None:
    """Each entry is a file of names, or a list of them."""
    lists = (
        read_names(entry, whole_lines=False) if os.path.isfile(entry) else listed([entry])
        for entry in entries
    )
    return [name for names in lists for name in names] if entries else None


def read_study(given: Given) -> Study:
    if given.memory_limit is not None:
        parse_size(given.memory_limit)
    path, kind = locate(given.genotypes)
    group_name, offset_name = getattr(given, "groups", None), getattr(given, "offset", None)
    exposures, categorical, chosen = map(
        listed, (given.exposure, given.categorical, given.covar_name)
    )
    extras = list(dict.fromkeys([*chosen, *exposures, *categorical, *filter(None, [offset_name])]))
    names = [
        given.trait,
        *([group_name] if group_name not in (None, "FID") else []),
        *([] if given.covar else extras),
    ]
    # The small files first, so that a mistyped name is reported before the long read.
    source: Path | None = given.pheno or (path if kind == "table" else None)
    table = None if source is None else read_sample_table(source, names)
    covar = given.covar and read_sample_table(given.covar, extras, "COVAR", everything=not chosen)
    genotypes = read_genotypes(given, names + extras)
    calls = genotypes.calls
    join = Join(calls)
    if table is None:
        table, rows = SampleTable.of_calls(calls, names), np.arange(calls.n_samples)
    else:
        rows = join.rows(table)
    values, family = code_trait(table, given.trait, given.family)
    y = join.take(values, rows, given.trait)
    groups = None
    if group_name is not None:
        groups = join.take(
            _groups(group_name, table, calls, rows), np.arange(len(rows)), group_name
        )
    if covar is not None:
        table, rows = covar, join.rows(covar)
        extras = [name for name in covar.columns if name in extras or name not in names]
    columns = {
        name: join.take(
            table.labels(name) if name in categorical else table.values(name, name == offset_name),
            rows,
            name,
        )
        for name in extras
    }
    del table, covar
    kept, panel = join.complete, genotypes.panel(given.coding, given.maf, join.complete)
    for line in panel._describe():
        log.info("%s", line)
    if family == "binomial":
        log.info("%s cases and %s controls", *(f"{(y[kept] == level).sum():,}" for level in (1, 0)))
    offset = columns.pop(offset_name)[kept] if offset_name else None
    if columns:
        log.info(
            "Covariates: %s",
            ", ".join(name + " (categorical)" * (c.dtype == object) for name, c in columns.items()),
        )
    options = {
        "parents": _marker_names(given.parents),
        "conditions": _marker_names(given.conditions),
        "exposures": exposures or None,
        "max_markers": given.max_markers,
        "memory_limit": given.memory_limit,
        "n_jobs": given.n_jobs,
        "verbose": True,
    } | ({} if given.min_count is None else {"min_count": given.min_count})
    covariates = (
        pd.DataFrame({name: column[kept] for name, column in columns.items()}) if columns else None
    )
    return Study(
        panel,
        y[kept],
        family,
        covariates,
        offset,
        None if groups is None else groups[kept],
        options,
    )


def _groups(name: str, table: SampleTable, calls: Calls, rows: Array) -> Array:
    if name != "FID":
        return table.labels(name)[rows]
    for ids, order in [(calls.samples, slice(None)), (table.ids, rows)]:
        if ids is not None and ids["fid"].nunique() > 1:
            return ids["fid"].to_numpy(object)[order]
    raise InputError(f"neither {calls.source} nor {table.source} has family IDs")
