"""From a certified solution to a model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cmenet._design.effects import decode, effect_table, encode
from cmenet._model.prepared import Prepared
from cmenet._results.details import cell_table, effect_details
from cmenet._results.inference import Refits
from cmenet._results.model import Model, Sample
from cmenet._runtime.types import Array
from cmenet._solver.solver import Solution
from cmenet._tuning.outcome import Outcome


def on_user_scale(data: Prepared, solution: Solution) -> tuple[float, Array, Array, Array]:
    """The intercept, the coefficients of the covariates' columns, the effects and their coefficients."""
    genetic, standardised = solution.effects >= 0, np.zeros(len(data.scale))
    standardised[: len(solution.fixed_coef) - 1] = solution.fixed_coef[1:]
    standardised[solution.effects[~genetic]] = solution.coef[~genetic]
    coef = standardised / data.scale
    intercept = float(solution.fixed_coef[0] - coef @ data.centre)
    return intercept, coef, solution.effects[genetic], solution.coef[genetic]


def build_model(data: Prepared, outcome: Outcome, facts: dict[str, Any]) -> Model:
    solver, solution = outcome.solver, outcome.solution
    names, design = data.panel.names, solver.design
    if outcome.refit:
        solver.beta = solver.refit(solution.effects)
    reported = solver.snapshot(solution.penalty) if outcome.refit else solution
    intercept, covariate_coef, indices, coef = on_user_scale(data, reported)
    effects = effect_table(indices, len(names), names.__getitem__)
    effects.insert(4, "coef", coef)
    covariates = data.covariates.terms.assign(coef=0.0)
    covariates.loc[data.covariates.has_column, "coef"] = covariate_coef
    used = np.unique(decode(indices, len(names))[:2])
    tables = {} if outcome.tried is None else {"search": outcome.tried}
    if weights := sorted(
        (effect, weight) for effect, weight in solver.pool.weights.items() if effect >= 0
    ):
        tables["weights"] = pd.DataFrame(weights, columns=["index", "weight"])
    facts = {
        "n_samples": design.n,
        "n_searched": design.scope.n_mains + design.scope.n_cmes,
        "min_count": design.scope.min_count,
        "n_iter": max(solution.n_sweeps, 1),
        "refit": outcome.refit,
        **outcome.facts,
        **facts,
    }
    model = Model(
        family=solver.response.family,
        penalty=solution.penalty,
        names=names,
        rules=replace(data.rules, table=data.rules.table.iloc[used]),
        effects=effects,
        covariates=covariates,
        intercept=intercept,
        objective=float(solution.objective),
        kkt_violation=float(solution.violation),
        facts=facts,
        tables=tables,
    )
    return _with_details(model, data, outcome)


def _with_details(model: Model, data: Prepared, outcome: Outcome) -> Model:
    """Adds all that needs the rows, for the model will not have them."""
    design, response, markers = outcome.solver.design, outcome.solver.response, model.rules.table
    effects = model.effects.join(effect_details(model.effects, markers, model.names, design))
    design.resources.bits.release()
    bits, local = data.panel._bits(markers.index.to_numpy(np.int64)), model.local_effects()
    refit = (
        Refits(Sample(bits, data.columns, response.offset), response.y, model.family).fit(local)
        if len(local)
        else np.zeros((3, 0))
    )
    effects = effects.assign(refit_coef=refit[0], optimistic_p_value=refit[2])
    tables = model.tables | {"cells": cell_table(effects, local, markers, bits, response.y)}
    if outcome.path:
        points = [
            (s.penalty.total, e, c)
            for s in outcome.path
            for e, c in zip(s.effects, s.coef, strict=True)
            if e >= 0
        ]
        tables["path"] = pd.DataFrame(points, columns=["penalty", "index", "coef"])
        tables["path_penalties"] = pd.DataFrame(
            {"penalty": [solution.penalty.total for solution in outcome.path]}
        )
    if outcome.subsamples:
        by_effect, by_pair = _frequencies(outcome.subsamples, len(model.names))
        table = effect_table(
            by_effect.index.to_numpy(np.int64), len(model.names), model.names.__getitem__
        )
        tables["stability"] = table.assign(frequency=by_effect.to_numpy())
        first, second = (
            [model.names[j] for j in part]
            for part in decode(by_pair.index.to_numpy(np.int64), len(model.names))[:2]
        )
        tables["pair_stability"] = pd.DataFrame(
            {"marker1": first, "marker2": second, "frequency": by_pair.to_numpy()}
        )
        effects["stability"] = by_effect.reindex(model.indices, fill_value=0.0).to_numpy()
        of_pair = by_pair.reindex(
            _pairs(model.indices, len(model.names)), fill_value=0.0
        ).to_numpy()
        effects["pair_stability"] = np.where(effects["condition"].notna(), of_pair, np.nan)
    return replace(model, effects=effects, tables=tables)


def _pairs(effects: Array, n_markers: int) -> Array:
    """One index for all four CMEs of a pair."""
    parent, condition, _ = decode(effects, n_markers)
    return encode(
        np.minimum(parent, condition),
        np.maximum(parent, condition),
        np.ones(len(effects)),
        n_markers,
    )


def _frequencies(selections: list[Array], n_markers: int) -> list[pd.Series]:
    """The share of selections that hold each effect, and each pair; the commonest first."""
    pairs = [np.unique(_pairs(effects[effects >= n_markers], n_markers)) for effects in selections]
    counts = (
        pd.Series(np.concatenate(lists)).value_counts().sort_index()
        for lists in (selections, pairs)
    )
    return [count.sort_values(ascending=False, kind="stable") / len(selections) for count in counts]
