"""From a certified solution to a model."""

import numpy as np

from cmenet._design.effects import decode, effect_table
from cmenet._panel.matching import MarkerRules
from cmenet._panel.panel import Panel
from cmenet._results.model import Model
from cmenet._tuning.outcome import Outcome


def build_model(panel: Panel, outcome: Outcome) -> Model:
    solver, solution = outcome.solver, outcome.solution
    names, design = panel.names, solver.design
    if outcome.refit:
        solver.beta = solver.refit(solution.effects)
    reported = solver.snapshot(solution.penalty) if outcome.refit else solution
    effects = effect_table(reported.effects, len(names), names.__getitem__)
    effects.insert(4, "coef", reported.coef)
    used = np.unique(decode(reported.effects, len(names))[:2])
    rules = MarkerRules(
        panel._markers.iloc[used], len(names), len(panel._calls.variants), panel._calls.named
    )
    facts = {
        "n_samples": design.n,
        "n_searched": design.scope.n_mains + design.scope.n_cmes,
        "n_iter": max(solution.n_sweeps, 1),
        "refit": outcome.refit,
        **outcome.facts,
    }
    return Model(
        family=solver.response.family,
        penalty=solution.penalty,
        names=names,
        rules=rules,
        effects=effects,
        intercept=float(reported.fixed_coef[0]),
        objective=float(solution.objective),
        kkt_violation=float(solution.violation),
        facts=facts,
        tables={} if outcome.tried is None else {"search": outcome.tried},
    )
