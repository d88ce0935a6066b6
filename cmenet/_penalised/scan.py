"""The effects that are most correlated with a trait."""

import numpy as np
import pandas as pd

from cmenet._model.families import Family
from cmenet._panel.coded import CodedCalls
from cmenet._penalised.design.ranking import best_effects
from cmenet._penalised.solver.pool import Pool
from cmenet._penalised.solver.problem import Problem
from cmenet._penalised.solver.solver import make_datafit
from cmenet._planning.budget import Work
from cmenet._planning.options import Options
from cmenet._planning.task import plan_task
from cmenet._runtime.progress import log
from cmenet._study.study import Study


def scan_study(
    study: Study[CodedCalls], family: Family, options: Options, top: int
) -> pd.DataFrame:
    """The `top` effects by |x′r/n|, for standardised x and the residual r of the covariates alone."""
    task = plan_task(study, family, options, lambda scope, response: Work(n_scans=1))
    if task.trait.classes and study.case_label is None:
        log.info("A positive score means more of the class %r", task.trait.classes[1])
    with task.resources() as resources:
        design = Problem.of(task, resources).design()
        datafit = make_datafit(Pool(design, {}), task.response.on(design.rows))
        residual = datafit.residual(np.zeros(0))
        effects, scores = best_effects(design, residual, min(top, design.scope.n_effects))
    table = design.numbering.table(effects, task.data.panel.names)
    table.insert(1, "score", scores)
    return table
