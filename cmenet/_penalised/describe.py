"""From a certified solution to a model."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cmenet._effects.columns import EffectColumns
from cmenet._model.prepared import Prepared
from cmenet._model.response import Response, solve_gram
from cmenet._penalised.design.design import Design
from cmenet._penalised.details import effect_details
from cmenet._penalised.model import FitFacts, Model
from cmenet._penalised.refits import refit
from cmenet._penalised.solver.solver import Solution, Solver
from cmenet._penalised.tuning.outcome import Outcome
from cmenet._planning.task import Task
from cmenet._runtime.types import Array
from cmenet._tables.details import units_of, with_second
from cmenet._tables.illustration import Adjustment
from cmenet._tables.result import StudyFacts, TraitResult

CHANCE_LOCUS = 10  # about the χ² of the locus that noise gives every other trait


class Coefficients(NamedTuple):
    intercept: float
    of_covariates: Array  # for each of their columns
    effects: Array
    of_effects: Array


def on_user_scale(data: Prepared, solver: Solver, solution: Solution) -> Coefficients:
    """The coefficients for the covariates as they were given, where the solver had them standardised."""
    numbering = solver.design.numbering
    genetic, standardised = numbering.is_genetic(solution.effects), np.zeros(len(data.scale))
    standardised[: len(solution.fixed_coef) - 1] = solution.fixed_coef[1:]
    standardised[numbering.covariate_columns(solution.effects[~genetic])] = solution.coef[~genetic]
    coef = standardised / data.scale
    level = float(solution.fixed_coef[0] - coef @ data.centre)
    intercept = 0.0 if solver.response.family.timed else level
    effects = solution.effects[genetic]
    of_effects = solution.coef[genetic] / units_of(numbering, effects, data.slopes)
    return Coefficients(intercept, coef, effects, of_effects)


def _fit_facts(facts: StudyFacts, task: Task, outcome: Outcome, private: list[str]) -> FitFacts:
    searched = outcome.solver.design.scope
    return FitFacts(
        **vars(facts),
        n_searched=searched.n_effects,
        min_count=searched.min_count,
        n_iter=max(outcome.solution.n_sweeps, 1),
        refit=bool(outcome.refit),
        tol=float(task.options.tol),
        selection=outcome.selection,
        n_folds=outcome.n_folds,
        n_scans=outcome.solver.design.resources.n_scans,
        private_covariates=private,
        grown=searched.max_conditions > 1 and not searched.is_small,
    )


def build_model(result: TraitResult, task: Task, outcome: Outcome, private: list[str]) -> Model:
    """`result` is the analysis of the same trait, whose findings and tables the model keeps. `private`
    names the covariates that a report must not show."""
    data, solver, solution = task.data, outcome.solver, outcome.solution
    names, numbering = data.names, solver.design.numbering
    if outcome.refit:
        solver.beta = solver.refit(solution.effects)
    reported = solver.snapshot(solution.penalty) if outcome.refit else solution
    intercept, covariate_coef, indices, coef = on_user_scale(data, solver, reported)
    effects = numbering.table(indices, names)
    effects.insert(4, "coef", coef)
    covariates = data.covariates.terms.assign(coef=0.0)
    covariates.loc[data.covariates.has_column, "coef"] = covariate_coef
    weighted = numbering.genetic(np.array(sorted(solver.pool.weights), np.int64)).tolist()
    weights = pd.DataFrame(
        {"index": weighted, "weight": [solver.pool.weights[e] for e in weighted]}
    )
    model = Model(
        family=result.family,
        versions=result.versions,
        findings=result.findings,
        penalty=solution.penalty,
        names=data.panel.names,
        rules=replace(data.rules, table=data.rules.table.iloc[numbering.markers(indices)]),
        effects=effects,
        covariates=covariates,
        intercept=intercept,
        objective=float(solution.objective),
        kkt_violation=float(solution.violation),
        facts=_fit_facts(result.facts, task, outcome, private),
        tables=replace(result.tables, search=outcome.tried, weights=weights if weighted else None),
        slopes=data.slopes,
    )
    model = _with_details(model, data, outcome, task.slopes)
    if outcome.path:
        model = _with_path(model, outcome.path)
    return _with_stability(model, outcome.subsamples) if outcome.subsamples else model


def _with_details(model: Model, data: Prepared, outcome: Outcome, slopes: Array) -> Model:
    """Adds all that needs the rows, for the model will not have them."""
    design, response, markers = outcome.solver.design, outcome.solver.response, model.rules.table
    effects = model.effects.join(effect_details(model.effects, markers, data.names, design))
    design.resources.bits.release()
    bits, local = data.panel.bits(markers.index.to_numpy(np.int64)), model.local_effects()
    refitted = refit(
        EffectColumns(local, bits, slopes), replace(response, fixed=data.columns), model.units
    )
    effects = effects.assign(refit_coef=refitted[0], optimistic_p_value=refitted[2])
    if design.scope.max_conditions > 1:
        effects = with_second(effects, model.numbering, data.names)
    return replace(model, effects=effects)


def _with_path(model: Model, path: list[Solution]) -> Model:
    """With a row for each effect at each point of the path."""
    penalties = [solution.penalty.total for solution in path]
    points = pd.DataFrame(
        {
            "penalty": np.repeat(penalties, [len(solution.effects) for solution in path]),
            "index": np.concatenate([solution.effects for solution in path]),
            "coef": np.concatenate([solution.coef for solution in path]),
        }
    )
    points = points[model.numbering.is_genetic(points["index"].to_numpy())].reset_index(drop=True)
    tables = replace(model.tables, path=points, path_penalties=pd.DataFrame({"penalty": penalties}))
    return replace(model, tables=tables)


def _with_stability(model: Model, selections: list[Array]) -> Model:
    """With the share of the half-samples that select each effect, and any CME of each pair."""
    numbering, names = model.numbering, model.parent_names
    pairs = [np.unique(numbering.pairs(one[numbering.is_cme(one)])) for one in selections]
    by_effect, by_pair = _frequencies(selections), _frequencies(pairs)
    of_effects, of_pairs = (
        numbering.table(shares.index.to_numpy(np.int64), names).assign(frequency=shares.to_numpy())
        for shares in (by_effect, by_pair)
    )
    of_pairs = of_pairs[["parent", "condition", "frequency"]].infer_objects()
    of_own_pair = by_pair.reindex(numbering.pairs(model.indices), fill_value=0.0).to_numpy()
    effects = model.effects.assign(
        stability=by_effect.reindex(model.indices, fill_value=0.0).to_numpy(),
        pair_stability=np.where(numbering.is_cme(model.indices), of_own_pair, np.nan),
    )
    tables = replace(
        model.tables,
        stability=of_effects,
        pair_stability=of_pairs.set_axis(["marker1", "marker2", "frequency"], axis=1),
    )
    return replace(model, effects=effects, tables=tables)


def _frequencies(selections: list[Array]) -> pd.Series:
    """The share of selections that hold each number; the commonest first."""
    counts = pd.Series(np.concatenate(selections)).value_counts().sort_index()
    return counts.sort_values(ascending=False, kind="stable") / len(selections)


def of_covariates(model: Model, data: Prepared, response: Response) -> Adjustment:
    """For a fit that has no additive model."""
    coef, rows = model.covariates["coef"].to_numpy(), response.counted(None)
    eta = (coef[data.covariates.has_column] * data.scale) @ data.columns[1:] + response.offset
    eta += response.family.start(response.y[rows]) - eta[rows].mean()
    return lambda markers: eta


def share_left(design: Design, effects: Array, additive: Response, variance: float) -> float:
    """The share of a trait's `variance` that its additive prediction has, and that these effects, their
    markers and the covariates cannot fit. `additive` has that prediction as its y."""
    numbering = design.numbering
    effects = np.union1d(effects, numbering.mains(numbering.markers(effects)))
    left, mass = additive.least_squares(design.rows)[1], additive.mass(design.rows)
    cross = np.hstack([design.inner(effects, mass * column[None]) for column in additive.fixed])
    cross = cross @ additive.whitener(mass, 1)
    products = design.inner(effects, left[None])[:, 0]
    explained = products @ solve_gram(design.gram(effects, effects) - cross @ cross.T, products)
    chi2 = (left @ additive.unweighted(left) - explained) / (variance or 1)
    return max(float(chi2) - CHANCE_LOCUS, 0.0) / design.n
