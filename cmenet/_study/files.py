"""A study from files. Samples that lack something are dropped, and counted in the log."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from cmenet._panel.calls import Calls
from cmenet._panel.coded import CodedCalls
from cmenet._readers.delimited import ROW_NUMBER
from cmenet._readers.genotypes import Filters, Genotypes, locate
from cmenet._readers.id_columns import check_id_headers, log_id_column
from cmenet._readers.ids import Listed, match_ids, share_an_id
from cmenet._readers.sample_table import SampleTable, read_sample_table
from cmenet._runtime.cautions import caution
from cmenet._runtime.errors import InputError, listing
from cmenet._runtime.progress import NOT_PUBLISHED, log
from cmenet._runtime.types import Array
from cmenet._study.study import Study
from cmenet._study.traits import TraitKind, read_trait


@dataclass(frozen=True)
class StudyFiles:
    """Where each part of a study is."""

    genotypes: Path
    filters: Filters
    trait: str
    kind: TraitKind = field(default_factory=TraitKind)
    pheno: Path | None = None
    covar: Path | None = None
    covariates: Sequence[str] = ()  # by name
    all_covariates: bool = False  # whether the other columns of `covar` count too
    categorical: Collection[str] = ()
    offset: str | None = None
    groups: str | None = None
    coding: str | None = None
    maf: float | None = None


class _Join:
    """Takes columns from tables in the order of the genotypes, and tracks who has them all."""

    def __init__(self, calls: Calls) -> None:
        self._calls = calls
        self.complete = np.ones(calls.n_samples, bool)
        self.id_headers = [calls.id_header]

    def rows(self, table: SampleTable) -> tuple[SampleTable, Array]:
        """The table with its ID column settled, and each sample's row in it, or -1."""
        samples = self._calls.samples
        table = table if samples is None else table.with_ids_of(samples)
        if samples is None or table.ids is None:
            rows = self._by_position(table)
        else:
            rows = self._by_id(samples, table, table.ids)
        self.id_headers.append(table.id_header)
        self._drop(rows < 0, f"not in {table.source}")
        if unused := len(table.lines) - int((rows >= 0).sum()):
            log.info("Rows of %s with no genotypes: %s", table.source, f"{unused:,}")
        return table, rows

    def _by_id(self, samples: pd.DataFrame, table: SampleTable, ids: pd.DataFrame) -> Array:
        source = self._calls.source
        if ROW_NUMBER in samples and not share_an_id(samples, ids):
            samples = samples.assign(iid=samples[ROW_NUMBER])
            caution(f"{table.source} has none of the IDs of {source}; trying its row numbers")
        match = match_ids(
            Listed(samples, source, lambda row: f"sample {row + 1}"),
            Listed(ids, table.source, lambda row: f"line {table.lines[row]}"),
        )
        if (match.rows < 0).all():
            raise InputError(
                f"{source} and {table.source} have no sample ID in common. The first has "
                f"{listing(match.keys[:4], 3)}; the second has {listing(match.other_keys[:4], 3)} "
                f"in the column {table.id_header!r}. --id-column chooses another"
            )
        if table.source != source:
            log_id_column(table.source, table.id_header)
        if match.pasted:
            log.info("The sample IDs of %s and %s are matched as FID_IID", source, table.source)
        if near_miss := match.near_miss():
            caution(f"Some IDs of {table.source} differ only in spelling from those of {source}")
            log.warning(
                "IDs are text, so %r does not match %r. Did a spreadsheet change them?",
                *near_miss,
                extra=NOT_PUBLISHED,
            )
        return match.rows

    def _by_position(self, table: SampleTable) -> Array:
        calls = self._calls
        if calls.samples is not None or (table.ids is not None and not table.ids_are_guessed):
            named, bare = (table.source, calls.source)[:: 1 if calls.samples is None else -1]
            raise InputError(
                f"{named} has sample IDs and {bare} has none. Rows are joined by position only if "
                "neither has. Head the column of IDs 'id' or 'IID', or name it with --id-column"
            )
        if len(table.lines) != calls.n_samples:
            raise InputError(
                f"neither file has sample IDs, so rows are joined by position, but {table.source} "
                f"has {len(table.lines):,} and {calls.source} has {calls.n_samples:,}"
            )
        log.info(
            "%s and %s have no sample IDs, and are joined by position", calls.source, table.source
        )
        return np.arange(calls.n_samples)

    def take(self, values: Array, name: str) -> Array:
        self._drop(pd.isna(values), f"missing {name!r}")
        return values

    def _drop(self, flags: Array, reason: str) -> None:
        if count := int((flags & self.complete).sum()):
            log.info("Samples dropped as %s: %s", reason, f"{count:,}")
        self.complete &= ~flags
        if not self.complete.any():
            raise InputError(
                f"no sample of {self._calls.source} is left once those {reason} are dropped"
            )

    def frame(self, columns: dict[str, Array]) -> pd.DataFrame:
        index = pd.RangeIndex(int(self.complete.sum()))
        kept = slice(None) if self.complete.all() else self.complete
        return pd.DataFrame(
            {name: column[kept] for name, column in columns.items()}, index, copy=False
        )


def _groups(name: str, table: SampleTable, calls: Calls, rows: Array) -> Array:
    if name != "FID":
        return table.labels(name)[rows]
    for ids, order in [(calls.samples, slice(None)), (table.ids, rows)]:
        if ids is not None and ids["fid"].nunique() > 1:
            return ids["fid"].to_numpy(object)[order]
    raise InputError(f"neither {calls.source} nor {table.source} has family IDs")


def read_study(files: StudyFiles) -> tuple[Study[CodedCalls], TraitKind]:
    """The study, and what kind of trait it turned out to have."""
    path, form = locate(files.genotypes)
    extras = list(dict.fromkeys([*files.covariates, *filter(None, [files.offset])]))
    names = [files.trait, *([files.groups] if files.groups and files.groups != "FID" else [])]
    names += [] if files.covar else extras
    # The small files first, so that a mistyped name is reported before the long read.
    source, id_headers = (
        files.pheno or (path if form == "table" else None),
        files.filters.id_headers,
    )
    table = None if source is None else read_sample_table(source, names, id_headers=id_headers)
    covar = None
    if files.covar is not None:
        covar = read_sample_table(files.covar, extras, "COVAR", files.all_covariates, id_headers)
    genotypes = Genotypes.read(path, replace(files.filters, not_markers=names + extras))
    calls = genotypes.calls
    join = _Join(calls)
    if table is None:
        table, rows = SampleTable.of_calls(calls, names), np.arange(calls.n_samples)
    else:
        table, rows = join.rows(table)
    values, kind = read_trait(table, files.trait, files.kind)
    y = join.take(values[rows], files.trait)
    groups = None
    if files.groups is not None:
        groups = join.take(_groups(files.groups, table, calls, rows), files.groups)
    if covar is not None:
        table, rows = join.rows(covar)
        extras = [name for name in table.columns if name in extras or name not in names]
    check_id_headers(id_headers, join.id_headers)
    columns = {
        name: join.take(_column(table, name, files.categorical, name == files.offset)[rows], name)
        for name in extras
    }
    del table, covar
    kept, coded = join.complete, genotypes.coded(files.coding, files.maf, join.complete)
    coded.log_description()
    if np.ptp(y[kept]) == 0 and kind.two_classes:
        raise InputError(f"the trait {files.trait!r} is constant: all samples are of one class")
    if kind.two_classes:
        log.info("%s cases and %s controls", *(f"{(y[kept] == level).sum():,}" for level in (1, 0)))
    offset = columns.pop(files.offset)[kept] if files.offset else None
    if columns:
        log.info(
            "Covariates: %s",
            ", ".join(name + " (categorical)" * (c.dtype == object) for name, c in columns.items()),
        )
    groups = None if groups is None else groups[kept]
    return Study(coded, join.frame(columns), y[kept], offset, groups, case_label=kind.case), kind


def _column(table: SampleTable, name: str, categorical: Collection[str], numeric: bool) -> Array:
    return table.labels(name) if name in categorical else table.values(name, numeric)


def read_study_to_predict(
    calls: Calls,
    covar: Path | None,
    covariates: Sequence[str],
    categorical: Collection[str],
    offset: str | None,
    id_headers: Collection[str],
) -> tuple[Study[Calls], Array]:
    """The samples that have every covariate, and a flag for each sample that says so."""
    join, columns = _Join(calls), {}
    if covar is not None:
        names = [*covariates, *filter(None, [offset])]
        table, rows = join.rows(read_sample_table(covar, names, "COVAR", id_headers=id_headers))
        columns = {
            name: join.take(_column(table, name, categorical, True)[rows], name) for name in names
        }
    check_id_headers(id_headers, join.id_headers)
    frame = join.frame(columns)
    offsets = frame[offset].to_numpy() if offset else None
    return Study(
        calls.select(rows=join.complete), frame[list(covariates)], offset=offsets
    ), join.complete
