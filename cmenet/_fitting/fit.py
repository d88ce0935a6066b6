"""A whole fit, with a given penalty or a tuned one."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

from cmenet._findings import SharedGenome
from cmenet._fitting.discovery import Discovery, Request, checked_request
from cmenet._fitting.options import FixedOptions, TunedOptions
from cmenet._fitting.privacy import caution_of_small_groups
from cmenet._fitting.task import Task, plan_task
from cmenet._fitting.work import tuning_work
from cmenet._model.families import Family
from cmenet._model.penalty import Penalty
from cmenet._panel.coded import CodedCalls
from cmenet._results.cuts import FindingEffects
from cmenet._results.describe import build_model
from cmenet._results.illustration import of_covariates, with_cells
from cmenet._results.model import Facts, Model
from cmenet._runtime.cautions import collecting_cautions
from cmenet._runtime.errors import check_choice
from cmenet._solver.cyclic import run_cyclic
from cmenet._solver.path import approach, noise_level
from cmenet._solver.problem import Problem
from cmenet._study.study import Study
from cmenet._tuning.outcome import Outcome
from cmenet._tuning.tune import tune

DEFAULT_SHAPE = Penalty(1.0, 1.0, 8.0, 0.01)  # mild in both: well inside the bound of convexity


def checked_shape(
    problem: Problem,
    lambdas: Sequence[float],
    gamma: float | None,
    tau: float | None,
    main_penalty: float,
) -> Penalty:
    """Fills in γ and τ, whose defaults follow the curvature of the loss, and refuses bad values."""
    curvature = problem.response.plain_curvature
    default = DEFAULT_SHAPE.scaled(curvature)
    gamma, tau = default.gamma if gamma is None else gamma, default.tau if tau is None else tau
    return Penalty(lambdas[0], lambdas[1], gamma, tau, main_penalty).checked(curvature)


def _solve_fixed(problem: Problem, options: FixedOptions) -> Outcome:
    check_choice("solver", options.solver, ["auto", "cyclic"])
    given = options.lambda_sibling, options.lambda_cousin
    lambdas = [1.0 if lam is None else lam for lam in given]
    shape = checked_shape(problem, lambdas, options.gamma, options.tau, options.main_penalty)
    solver = problem.solver()
    default = noise_level(solver) / 2 or 1.0
    penalty = shape._replace(
        **{name: default for name, lam in zip(shape._fields, given, strict=False) if lam is None}
    )
    if options.solver == "auto":
        approach(solver, penalty)
        return Outcome(solver, solver.certify(penalty, problem.tol))
    cycles = run_cyclic(solver, penalty, problem.tol)
    solver.max_sweeps -= cycles
    solution = solver.certify(penalty, problem.tol)
    return Outcome(solver, replace(solution, n_sweeps=solution.n_sweeps + cycles))


def fit_fixed(study: Study[CodedCalls], family: Family, options: FixedOptions) -> Model:
    task = plan_task(study, family, options)
    return _fit(task, lambda problem: _solve_fixed(problem, options), None, options.background)


def plan_tuned(study: Study[CodedCalls], family: Family, options: TunedOptions) -> Task:
    coverage = request.coverage if (request := checked_request(options)) else None
    return plan_task(
        study, family, options, functools.partial(tuning_work, study, options, coverage)
    )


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
    request: Request | None,
    background: bool,
    shared: SharedGenome | None = None,
) -> Model:
    with collecting_cautions() as cautions, task.problem() as problem:
        task.caution_of_limits()
        discovery = None
        if request is not None or background:
            discovery = Discovery(
                task, problem, request, bool(background), request is not None, shared
            )
        if discovery is not None:
            problem = replace(problem, hints=discovery.effects.in_panel)
        outcome = solve(
            replace(problem, background=discovery.background_of)
            if discovery and background
            else problem
        )
        problem.warn_unless_converged(outcome.solver, outcome.solution)
        searched, limits = outcome.solver.design.scope, task.limits_in_force()
        counted, weights = task.response.counted(None), task.response.sample_weights
        follow_up = task.study.follow_up
        facts = Facts(
            n_samples=int(counted.sum()),
            n_searched=searched.n_effects,
            min_count=searched.min_count,
            n_iter=max(outcome.solution.n_sweeps, 1),
            refit=bool(outcome.refit),
            tol=float(problem.tol),
            offset=task.study.offset is not None,
            data=task.study.genotypes.describe(),
            max_markers=limits.markers,
            max_parents=limits.parents,
            selection=outcome.selection,
            n_folds=outcome.n_folds,
            n_scans=problem.resources.n_scans,
            classes=task.trait.classes,
            case_label=task.study.case_label,
            trait=task.study.trait_name,
            ranked=task.study.ranked,
            private_covariates=caution_of_small_groups(task, outcome),
            warnings=list(cautions),
            grown=searched.max_conditions > 1 and not searched.is_small,
            effective_samples=None
            if weights is None
            else round(weights.sum() ** 2 / (weights @ weights)),
            n_events=None if follow_up is None else int(task.response.y[counted].sum()),
            n_strata=None if follow_up is None else follow_up.n_strata,
        )
        model = build_model(task.data, outcome, facts, task.slopes)
        if discovery is not None:
            model = replace(model, background=discovery.background)
            model = model if request is None else discovery.attach(model, outcome)
        adjustment = (
            discovery.surroundings.without
            if discovery
            else of_covariates(model, task.data, task.response)
        )
        found = discovery.effects if discovery else FindingEffects(task.data, [])
        return with_cells(model, found, task.response, follow_up, task.slopes, adjustment)
