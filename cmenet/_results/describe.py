"""From a certified solution to a model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cmenet._design.effects import decode, effect_table
from cmenet._model.prepared import Prepared
from cmenet._results.model import Model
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
    return Model(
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
