"""The findings of a task: alone, or beside a penalised fit."""

import functools
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cmenet._design.design import Design
from cmenet._design.resources import Resources
from cmenet._findings import (
    LARGE_BYTES,
    Analysis,
    Background,
    Control,
    Coverage,
    FalseDiscovery,
    FamilyWise,
    Genome,
    SharedGenome,
    analyse,
    calibration_table,
    fit_background,
    fit_null,
    prepare_trait,
)
from cmenet._fitting.options import FindingOptions, Options
from cmenet._fitting.task import Task, plan_task
from cmenet._fitting.work import analysis_work
from cmenet._model.families import Family
from cmenet._model.response import solve_gram
from cmenet._panel.coded import CodedCalls
from cmenet._results.cuts import FindingEffects
from cmenet._results.findings import Findings, evidence, tabulate
from cmenet._results.layout import genome_tables
from cmenet._results.model import Model
from cmenet._results.verdict import adjustments, covariate_products, guarantee, relatives
from cmenet._runtime import defaults
from cmenet._runtime.errors import InputError, check_choice, check_number
from cmenet._runtime.memory import release_freed
from cmenet._runtime.progress import log
from cmenet._runtime.types import Array
from cmenet._solver.problem import Problem
from cmenet._study.study import Study
from cmenet._tuning.outcome import Outcome

BOTH_RATES = "give error_rate or fdr, not both: the findings have one guarantee or the other"
CHANCE_LOCUS = 10  # about the χ² of the locus that noise gives every other trait


class Request(NamedTuple):
    control: Control
    coverage: Coverage


def checked_rate(name: str, rate: object) -> float:
    if not 0 < (checked := check_number(name, rate)) < 1:
        raise InputError(f"{name} must be between 0 and 1; got {rate}")
    return checked


def checked_request(options: FindingOptions) -> Request | None:
    """None if no findings are wanted."""
    check_choice("findings_coding", options.findings_coding, ["all", "panel"])
    check_choice("screen", options.screen, [True, False])
    name, rate = ("error_rate", options.error_rate) if options.fdr is None else ("fdr", options.fdr)
    if options.fdr is not None and options.error_rate not in (None, defaults.ERROR_RATE):
        raise InputError(BOTH_RATES)
    if rate is None:
        return None
    checked = checked_rate(name, rate)
    control = FamilyWise(checked) if options.fdr is None else FalseDiscovery(checked)
    return Request(control, Coverage(options.findings_coding == "all", bool(options.screen)))


def open_genome(task: Task, resources: Resources, shared: SharedGenome | None = None) -> Genome:
    machine = resources.workers, resources.budget.spare_bytes
    if shared is not None and shared.genome is not None:
        shared.genome.attach(resources.bits, *machine)
        return shared.genome
    panel = replace(task.study.genotypes, calls=resources.calls)
    genome = Genome(panel, resources.bits, task.data.panel.columns, *machine)
    if shared is not None:
        shared.genome = genome
    return genome


class Discovery:
    """Analyses all the rows at once. A fold's rows are analysed anew if it needs a background."""

    def __init__(
        self,
        task: Task,
        problem: Problem,
        request: Request | None,
        with_background: bool,
        with_plots: bool,
        shared: SharedGenome | None = None,
    ) -> None:
        self._task, self._problem, self._lock = task, problem, threading.Lock()
        self._control = request.control if request else None
        self._coverage = request.coverage if request else Coverage()
        self._genome = open_genome(task, problem.resources, shared)
        # Covariates are never penalised here.
        response = replace(task.response, fixed=task.data.columns)
        covariates = task.data.covariates.described(task.data.scale)
        self._trait = prepare_trait(
            self._genome, response, covariates, task.slopes, task.study.groups
        )
        added = self._trait.response.fixed is not response.fixed
        self._held_bytes = (
            self._genome.ancestry.axes.nbytes + added * self._trait.response.fixed.nbytes
        )
        if request is not None:
            for line in adjustments(
                len(self._genome.ancestry.axes), self._trait.n_axes, self._trait.sex_source
            ):
                log.info("%s", line)
        self.background: Background | None = None
        with self._analysis(None) as (design, analysis):
            self.effects = FindingEffects(task.data, analysis.established)
            if request is not None:
                self.findings = tabulate(
                    task.data, design, self._genome, analysis, *request, task.study.ranked
                )
                for line in relatives(analysis.null.relatedness) + covariate_products(
                    self.findings
                ):
                    log.info("%s", line)
            self._shares, self._loci = analysis.shares, analysis.null.locus_sites
            self._accepted = [found for found, _ in analysis.established]
            self._known_proxies, self._linkage = design.known_proxies, analysis.null.model.linkage
            self.surroundings, self._curve = analysis.surroundings, analysis.curve
            if with_plots:
                self._calibration = calibration_table(analysis.null, design)
            if with_background:
                self.background, self._values = fit_background(analysis, task.data.rules)
        del analysis
        if shared is None or problem.resources.budget.tight:
            self._genome.decomposition = None
        release_freed()

    @contextmanager
    def _analysis(self, rows: Array | None) -> Iterator[tuple[Design, Analysis]]:
        with self._lock, self._problem.resources.lending(LARGE_BYTES + self._held_bytes):
            design = self._problem.design(rows)
            null = fit_null(self._genome, self._trait, design.rows)
            if rows is None and self._control is not None:
                rate = guarantee(self._control.rate, isinstance(self._control, FalseDiscovery))
                log.info(
                    "Loci in the additive model: %d. Testing pairs against it, at %s",
                    len(null.loci),
                    rate,
                )
            yield design, analyse(null, design, self._control, self._coverage)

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
        labels = evidence(design, self._genome, self._linkage, self._accepted, model.indices)
        share = 0.0 if self.background else self._additive_left(design, model.indices)
        findings = replace(self.findings, facts=replace(self.findings.facts, additive_left=share))
        chromosomes, places = genome_tables(
            self._genome,
            self._loci,
            design.numbering.markers(self.effects.in_panel),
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


def plan_discovery(
    study: Study[CodedCalls], family: Family, options: Options, wanted: FindingOptions
) -> Task:
    coverage = request.coverage if (request := checked_request(wanted)) else None
    return plan_task(
        study, family, options, functools.partial(analysis_work, study.genotypes, coverage)
    )


def discover_study(
    study: Study[CodedCalls],
    family: Family,
    options: Options,
    wanted: FindingOptions,
    shared: SharedGenome | None = None,
) -> Findings:
    if (request := checked_request(wanted)) is None:
        raise InputError("error_rate must be a number between 0 and 1; got None")
    task = plan_discovery(study, family, options, wanted)
    task.caution_of_limits()
    with task.problem() as problem:
        return Discovery(task, problem, request, False, False, shared).findings
