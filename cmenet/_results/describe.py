"""From a certified solution to a model."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cmenet._model.families import FAMILIES
from cmenet._model.prepared import Prepared
from cmenet._results.columns import EffectColumns
from cmenet._results.details import effect_details, units_of, with_second
from cmenet._results.model import Facts, Model, Tables
from cmenet._results.refits import refit
from cmenet._runtime.types import Array
from cmenet._solver.solver import Solution, Solver
from cmenet._tuning.outcome import Outcome


class Coefficients(NamedTuple):
    intercept: float
    of_covariates: Array  # for each of their columns
    effects: Array
    of_effects: Array


def on_user_scale(data: Prepared, solver: Solver, solution: Solution) -> Coefficients:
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


def build_model(data: Prepared, outcome: Outcome, facts: Facts, slopes: Array) -> Model:
    solver, solution = outcome.solver, outcome.solution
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
        family=FAMILIES[solver.response.family.name],  # which holds no data
        penalty=solution.penalty,
        names=data.panel.names,
        rules=replace(data.rules, table=data.rules.table.iloc[numbering.markers(indices)]),
        effects=effects,
        covariates=covariates,
        intercept=intercept,
        objective=float(solution.objective),
        kkt_violation=float(solution.violation),
        facts=facts,
        tables=Tables(search=outcome.tried, weights=weights if weighted else None),
        slopes=data.slopes,
    )
    model = _with_details(model, data, outcome, slopes)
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
