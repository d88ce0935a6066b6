"""The findings of a task: alone, or beside a penalised fit."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from cmenet._design.budget import Work
from cmenet._design.design import Design
from cmenet._findings import (
    LARGE_BYTES,
    Analysis,
    Background,
    FamilyWise,
    Genome,
    analyse,
    calibration_table,
    fit_background,
    fit_null,
    likely_side,
    prepare_trait,
)
from cmenet._fitting.options import Options
from cmenet._fitting.task import Task, plan_task
from cmenet._model.families import Family
from cmenet._model.response import solve_gram
from cmenet._panel.coded import CodedCalls
from cmenet._results.findings import Findings, evidence, tabulate
from cmenet._results.layout import genome_tables
from cmenet._results.model import Model
from cmenet._results.verdict import adjustments, covariate_products
from cmenet._runtime.errors import InputError, check_number
from cmenet._runtime.memory import release_freed
from cmenet._runtime.progress import log
from cmenet._runtime.types import Array
from cmenet._solver.problem import Problem
from cmenet._study.study import Study
from cmenet._tuning.outcome import Outcome

CHANCE_LOCUS = 10  # about the χ² of the locus that noise gives every other trait


def analysis_work(n: int, p: int) -> Work:
    """One to three scans of all pairs, and a few of the loci's; the null model takes the passes."""
    return Work(n_scans=2, n_passes=60, decomposed_side=likely_side(n, p))


def check_error_rate(error_rate: object) -> float:
    if not 0 < (rate := check_number("error_rate", error_rate)) < 1:
        raise InputError(f"error_rate must be between 0 and 1; got {error_rate}")
    return rate


class Discovery:
    """Analyses all the rows at once. A fold's rows are analysed anew if it needs a background."""

    def __init__(
        self,
        task: Task,
        problem: Problem,
        error_rate: float | None,
        with_background: bool,
        with_plots: bool,
    ) -> None:
        self._task, self._problem, self._lock = task, problem, threading.Lock()
        self._control = None if error_rate is None else FamilyWise(error_rate)
        resources, panel = problem.resources, task.data.panel
        self._genome = Genome(
            task.study.genotypes,
            resources.bits,
            panel.columns,
            resources.workers,
            resources.budget.spare_bytes,
        )
        # Covariates are never penalised here.
        response = replace(task.response, fixed=task.data.columns)
        covariates = task.data.covariates.described(task.data.scale)
        self._trait = prepare_trait(self._genome, response, covariates, task.slopes)
        added = self._trait.response.fixed is not response.fixed
        self._held_bytes = (
            self._genome.ancestry.axes.nbytes + added * self._trait.response.fixed.nbytes
        )
        if error_rate is not None:
            for line in adjustments(
                len(self._genome.ancestry.axes), self._trait.n_axes, self._trait.sex_source
            ):
                log.info("%s", line)
        self.background: Background | None = None
        with self._analysis(None) as (design, analysis):
            if error_rate is not None:
                self.findings = tabulate(task.data, design, self._genome, analysis, error_rate)
                for line in covariate_products(self.findings):
                    log.info("%s", line)
            self._shares, self._loci = analysis.shares, analysis.null.locus_sites
            self._accepted = [found for found, _ in analysis.established]
            self._known_proxies = design.known_proxies
            self.surroundings, self._curve = analysis.surroundings, analysis.curve
            if with_plots:
                self._calibration = calibration_table(analysis.null, design)
            if with_background:
                self.background, self._values = fit_background(analysis, task.data.rules)
        del analysis
        release_freed()

    @contextmanager
    def _analysis(self, rows: Array | None) -> Iterator[tuple[Design, Analysis]]:
        with self._lock, self._problem.resources.lending(LARGE_BYTES + self._held_bytes):
            design = self._problem.design(rows)
            null = fit_null(self._genome, self._trait, design.rows)
            if rows is None and self._control is not None:
                log.info("Loci in the additive model: %d. Testing pairs against it", len(null.loci))
            yield design, analyse(null, design, self._control)

    def background_of(self, rows: Array | None) -> Array:
        """Its values on every row, learnt from the flagged ones alone."""
        if rows is None:
            return self._values
        with self._analysis(rows) as (_, analysis):
            return fit_background(analysis, self._task.data.rules)[1]

    def attach(self, model: Model, outcome: Outcome) -> Model:
        """The model with the findings, and with what they say of each of its CMEs."""
        design = outcome.solver.design
        design.known_proxies |= self._known_proxies
        labels = evidence(design, self._genome, self._accepted, model.indices)
        share = 0.0 if self.background else self._additive_left(design, model.indices)
        findings = replace(self.findings, facts=replace(self.findings.facts, additive_left=share))
        chromosomes, places = genome_tables(
            self._genome,
            self._loci,
            design.numbering.markers(findings.established["index"].to_numpy(np.int64, copy=True)),
        )
        tables = replace(
            model.tables,
            chromosomes=chromosomes,
            places=places,
            calibration=self._calibration,
            scale_curve=self._curve,
        )
        effects = model.effects.assign(evidence=labels)
        return replace(model, effects=effects, findings=findings, tables=tables)

    def _additive_left(self, design: Design, effects: Array) -> float:
        """The share of the variance that the additive model predicts, and that these effects, their
        markers and the covariates cannot."""
        numbering, response = (
            design.numbering,
            replace(self._trait.plain, y=self._shares.genetic, offset=0.0),
        )
        effects = np.union1d(effects, numbering.mains(numbering.markers(effects)))
        left = response.least_squares(design.rows)[1]
        mass = response.mass(design.rows)
        cross = np.hstack([design.inner(effects, mass * column[None]) for column in response.fixed])
        cross = cross @ response.whitener(mass, 1)
        products = design.inner(effects, left[None])[:, 0]
        explained = products @ solve_gram(design.gram(effects, effects) - cross @ cross.T, products)
        chi2 = (left @ response.unweighted(left) - explained) / (self._shares.variance or 1)
        return max(float(chi2) - CHANCE_LOCUS, 0.0) / design.n


def plan_discovery(study: Study[CodedCalls], family: Family, options: Options) -> Task:
    return plan_task(
        study, family, options, lambda scope, response: analysis_work(*study.genotypes.shape)
    )


def discover_study(
    study: Study[CodedCalls], family: Family, options: Options, error_rate: float
) -> Findings:
    error_rate, task = check_error_rate(error_rate), plan_discovery(study, family, options)
    task.caution_of_limits()
    with task.problem() as problem:
        return Discovery(task, problem, error_rate, False, False).findings
