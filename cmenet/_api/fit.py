"""A whole fit, with a given penalty or a tuned one."""

from collections.abc import Callable
from dataclasses import replace

from cmenet._effects.scope import Scope
from cmenet._findings.discovery import Discovery
from cmenet._findings.genome.genome import SharedGenome
from cmenet._findings.request import SearchRequest, checked_request
from cmenet._findings.work import analysis_work
from cmenet._model.families import Family
from cmenet._model.response import Response
from cmenet._panel.coded import CodedCalls
from cmenet._penalised.describe import build_model, of_covariates, share_left
from cmenet._penalised.fixed import solve_fixed
from cmenet._penalised.model import Model
from cmenet._penalised.options import TunedOptions
from cmenet._penalised.privacy import caution_of_small_groups
from cmenet._penalised.solver.problem import Problem
from cmenet._penalised.tuning.outcome import Outcome
from cmenet._penalised.tuning.tune import tune
from cmenet._penalised.work import tuning_work
from cmenet._planning.budget import Work
from cmenet._planning.options import FixedOptions
from cmenet._planning.task import Task, plan_task
from cmenet._runtime.cautions import collecting_cautions
from cmenet._study.study import Study
from cmenet._tables.cuts import FindingEffects
from cmenet._tables.illustration import with_cells


def fit_fixed(study: Study[CodedCalls], family: Family, options: FixedOptions) -> Model:
    task = plan_task(study, family, options)
    return _fit(task, lambda problem: solve_fixed(problem, options), None, options.background)


def plan_tuned(study: Study[CodedCalls], family: Family, options: TunedOptions) -> Task:
    coverage = request.coverage if (request := checked_request(options)) else None

    def work(scope: Scope, response: Response) -> Work:
        analysis = analysis_work(study.genotypes, coverage, scope, response)
        return tuning_work(study, options, scope, response, analysis)

    return plan_task(study, family, options, work)


def fit_tuned(
    study: Study[CodedCalls],
    family: Family,
    options: TunedOptions,
    shared: SharedGenome | None = None,
) -> Model:
    task = plan_tuned(study, family, options)
    return _fit(
        task,
        lambda problem: tune(problem, options, study.groups),
        checked_request(options),
        options.background,
        shared,
    )


def _fit(
    task: Task,
    solve: Callable[[Problem], Outcome],
    request: SearchRequest | None,
    background: bool,
    shared: SharedGenome | None = None,
) -> Model:
    """The findings come first. They suggest effects to the solver, and may give it a background."""
    with collecting_cautions() as cautions, task.resources() as resources:
        problem, found = Problem.of(task, resources), None
        if request is not None or background:
            found = Discovery(task, resources, request, shared, with_background=bool(background))
            of_rows = found.background_of if background else None
            problem = replace(problem, hints=found.effects.in_panel, background=of_rows)
        outcome = solve(problem)
        problem.warn_unless_converged(outcome.solver, outcome.solution)
        private = caution_of_small_groups(task, outcome)
        result = found.result(cautions) if found else task.empty_result(cautions)
        model = build_model(result, task, outcome, private)
        if found is None:
            effects = FindingEffects(task.data)
            adjustment = of_covariates(model, task.data, task.response)
        else:
            model = _with_evidence(replace(model, background=found.background), found, outcome)
            effects, adjustment = found.effects, found.leave_out.without
        data = task.response, task.study.follow_up, task.slopes, adjustment
        return replace(model, tables=with_cells(model.tables, model.indices, effects, *data))


def _with_evidence(model: Model, found: Discovery, outcome: Outcome) -> Model:
    """With what the findings say of each selected CME, and of what the model leaves out."""
    if (findings := model.findings) is None:
        return model
    design = outcome.solver.design
    design.bits.known_proxies |= found.known_proxies
    effects = model.effects.assign(evidence=found.evidence(design, model.indices))
    if model.background is None:
        additive = replace(found.trait.plain, y=found.shares.genetic, offset=0.0)
        left = share_left(design, model.indices, additive, found.shares.variance)
        findings = replace(findings, facts=replace(findings.facts, additive_left=left))
    return replace(model, effects=effects, findings=findings)
