"""Studies from files: one for each trait."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from cmenet._panel.calls import Calls
from cmenet._panel.coded import CodedCalls
from cmenet._readers.filters import Filters
from cmenet._readers.formats import format_of
from cmenet._readers.genotypes import Genotypes
from cmenet._readers.id_columns import check_id_headers
from cmenet._readers.rows import Table
from cmenet._readers.sample_table import SampleTable, columns_of, read_sample_table
from cmenet._runtime.errors import InputError
from cmenet._runtime.progress import log, silenced_log
from cmenet._runtime.types import Array
from cmenet._study.columns import as_weights
from cmenet._study.correlations import residual_correlations
from cmenet._study.follow_up import FollowUp
from cmenet._study.joining import Complete, Matcher
from cmenet._study.study import Study
from cmenet._study.traits import TraitKind, inverse_normal, read_event, read_numbers, read_trait

ALL_TRAITS = "all"


@dataclass(frozen=True)
class StudyFiles:
    """Where each part of a study is."""

    genotypes: Sequence[Path]
    filters: Filters
    trait: str  # a name, a list with commas, or ALL_TRAITS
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
    rint: bool = False
    # Columns beside the trait. With an event, the trait is its time.
    weights: str | None = None
    event: str | None = None
    entry: str | None = None
    strata: str | None = None


def _named_traits(trait: str, columns: Collection[str]) -> list[str] | None:
    """None for all. A column's own name comes first, with or without a comma."""
    if trait.lower() in map(str.lower, columns):
        return [trait]
    if trait == ALL_TRAITS:
        return None
    names = dict.fromkeys(filter(None, map(str.strip, trait.split(","))))
    return list(names) or [trait]


class Studies:
    """Reads each file once. `are_several` holds for a list or all, even if that comes to one."""

    def __init__(self, files: StudyFiles) -> None:
        self._files, filters, first = files, files.filters, files.genotypes[0]
        self._extras = list(dict.fromkeys([*files.covariates, *filter(None, [files.offset])]))
        labels = [name for name in (files.groups, files.strata) if name != "FID"]
        roles = [*labels, files.weights, files.event, files.entry]
        self._roles = list(dict.fromkeys(filter(None, roles)))
        others = self._roles + ([] if files.covar else self._extras)
        # The small files first, so that a mistyped name is reported before the long read.
        source = files.pheno or (first if format_of(first) == "table" else None)
        table, traits, covar = None, None, None
        if source is not None:
            traits = _named_traits(files.trait, columns_of(source))
            if traits is None and files.pheno is None and Table(source).map is None:
                raise InputError(f"--trait all needs --pheno, for {source} holds the markers too")
            table = read_sample_table(
                source, [*(traits or []), *others], "PHENO", traits is None, filters.id_headers
            )
        if files.covar is not None:
            covar = read_sample_table(
                files.covar, self._extras, "COVAR", files.all_covariates, filters.id_headers
            )
        not_markers = [*(traits or []), *others, *self._extras]
        self._genotypes = Genotypes.read(files.genotypes, replace(filters, not_markers=not_markers))
        calls = self._genotypes.calls
        matcher = Matcher(calls)
        if table is None:
            known = [] if calls.samples is None else list(calls.samples)[2:]
            traits = _named_traits(files.trait, known)
            names = traits or [name for name in known if name != "SEX"]
            self._pheno = SampleTable.of_calls(calls, [*names, *others]), np.arange(calls.n_samples)
        else:
            is_cross = format_of(first) == "table" and Table(first).map is not None
            self._pheno = matcher.rows(replace(table, of_cross=is_cross))
        self._covar = self._pheno if covar is None else matcher.rows(covar)
        check_id_headers(filters.id_headers, matcher.id_headers)
        columns = self._pheno[0].columns
        self.traits = traits or [name for name in columns if name not in others + self._extras]
        if not self.traits:
            raise InputError(f"{self._pheno[0].source} has no column that could be a trait")
        self.are_several = traits != [files.trait]
        self._covariates: dict[str, Array] = {}
        self._last: tuple[Array, CodedCalls] | None = None  # the samples kept, and their panel

    @property
    def shape(self) -> tuple[int, int]:
        """The most samples and variants that a study can have."""
        return self._genotypes.calls.n_samples, len(self._genotypes.calls.variants)

    def correlations(self) -> Array:
        """Of the traits. Times to an event, and what cannot be read, count as unlike any other."""
        files, (table, rows), (covar, covar_rows) = self._files, self._pheno, self._covar
        traits, columns = [], {}
        names = self._extras if files.covar is None else set(covar.columns) - set(self._roles)
        with silenced_log():
            for name in self.traits:
                values = np.full(len(rows), np.nan)
                with suppress(InputError):
                    if files.event is None:
                        values[rows >= 0] = read_trait(table, name, files.kind)[0][rows[rows >= 0]]
                if files.rint:
                    values[~np.isnan(values)] = inverse_normal(values[~np.isnan(values)])
                traits.append(values)
            for name in sorted(set(names) - set(self.traits)):
                with suppress(InputError):
                    columns[name] = _column(covar, name, files.categorical, False)[covar_rows]
        frame = pd.DataFrame(columns, pd.RangeIndex(len(rows)))
        return residual_correlations(traits, frame.where(pd.Series(covar_rows >= 0), axis=0))

    def _coded(self, kept: Array) -> CodedCalls:
        if self._last is None or not np.array_equal(self._last[0], kept):
            self._last = kept, self._genotypes.coded(self._files.coding, self._files.maf, kept)
        return self._last[1]

    def _covariate(self, name: str) -> Array:
        if name not in self._covariates:
            (table, rows), files = self._covar, self._files
            self._covariates[name] = _column(table, name, files.categorical, name == files.offset)[
                rows
            ]
        return self._covariates[name]

    def _group_labels(self, name: str) -> Array:
        (table, rows), calls = self._pheno, self._genotypes.calls
        if name != "FID":
            return table.labels(name)[rows]
        for ids, order in [(calls.samples, slice(None)), (table.ids, rows)]:
            if ids is not None and ids["fid"].nunique() > 1:
                return ids["fid"].to_numpy(object)[order]
        raise InputError(f"neither {calls.source} nor {table.source} has family IDs")

    def of(self, trait: str) -> tuple[Study[CodedCalls], TraitKind]:
        """The study, and what kind of trait it turned out to have."""
        files, (table, rows) = self._files, self._pheno
        complete, groups, names = Complete(self._genotypes.calls), None, self._extras
        complete.need_rows(table, rows)
        if files.event is None:
            values, kind = read_trait(table, trait, files.kind)
        else:
            values, kind = read_event(table, files.event, files.kind.case), TraitKind(False)
        y = complete.take(values[rows], files.event or trait)
        numeric = {"time": files.event and trait, "entry": files.entry, "weights": files.weights}
        numbers = {
            role: complete.take(values[rows], numeric[role] or "")
            for role, values in read_numbers(table, **numeric).items()
        }
        strata = files.strata and complete.take(self._group_labels(files.strata), files.strata)
        if files.groups is not None:
            groups = complete.take(self._group_labels(files.groups), files.groups)
        if files.covar is not None:
            complete.need_rows(*self._covar)
            taken = {trait, *self._roles} - set(self._extras)
            names = [name for name in self._covar[0].columns if name not in taken]
        columns = {name: complete.take(self._covariate(name), name) for name in names}
        kept, coded = complete.flags, self._coded(complete.flags)
        coded.log_description()
        y = y[kept]
        if kind.two_classes:
            if np.ptp(y) == 0:
                raise InputError(f"the trait {trait!r} is constant: all samples are of one class")
            log.info("%s cases and %s controls", *(f"{(y == level).sum():,}" for level in (1, 0)))
        if files.rint and kind.two_classes:
            log.info("--rint leaves a case-control trait as it is")
        offset = columns.pop(files.offset)[kept] if files.offset else None
        if columns:
            described = (
                name + " (categorical)" * (c.dtype == object) for name, c in columns.items()
            )
            log.info("Covariates: %s", ", ".join(described))
        ranked = files.rint and not kind.two_classes
        time, entry, weights = (
            numbers[role][kept] if role in numbers else None for role in numeric
        )
        follow_up = None
        if time is not None:
            labels = strata[kept] if isinstance(strata, np.ndarray) else None
            follow_up = FollowUp.checked(time, entry, labels, len(y))
            log.info("%s events and %s censored", *(f"{(y == level).sum():,}" for level in (1, 0)))
        study = Study(
            coded,
            complete.frame(columns),
            inverse_normal(y) if ranked else y,
            offset,
            None if groups is None else groups[kept],
            case_label=kind.case,
            trait_name=trait,
            ranked=ranked,
            weights=None if weights is None else as_weights(weights, len(y), repr(files.weights)),
            follow_up=follow_up,
        )
        return study, kind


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
    matcher, complete, columns = Matcher(calls), Complete(calls), {}
    if covar is not None:
        names = [*covariates, *filter(None, [offset])]
        table, rows = matcher.rows(read_sample_table(covar, names, "COVAR", id_headers=id_headers))
        complete.need_rows(table, rows)
        columns = {
            name: complete.take(_column(table, name, categorical, True)[rows], name)
            for name in names
        }
    check_id_headers(id_headers, matcher.id_headers)
    frame = complete.frame(columns)
    offsets = frame[offset].to_numpy() if offset else None
    study = Study(calls.select(rows=complete.flags), frame[list(covariates)], offset=offsets)
    return study, complete.flags
