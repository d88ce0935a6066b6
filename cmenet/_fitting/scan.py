"""The effects that are most correlated with a trait."""

import pandas as pd

from cmenet._design.budget import Work
from cmenet._design.ranking import best_effects
from cmenet._fitting.options import Options
from cmenet._fitting.task import plan_task
from cmenet._model.families import Family
from cmenet._panel.coded import CodedCalls
from cmenet._runtime.progress import log
from cmenet._study.study import Study


def scan_study(
    study: Study[CodedCalls], family: Family, options: Options, top: int
) -> pd.DataFrame:
    task = plan_task(study, family, options, lambda scope, response: Work(n_scans=1))
    task.caution_of_limits()
    if task.trait.classes and study.case_label is None:
        log.info("A positive score means more of the class %r", task.trait.classes[1])
    with task.problem() as problem:
        design = problem.design()
        residual = problem.null_residual(design)
        effects, scores = best_effects(design, residual, min(top, design.scope.n_effects))
    table = design.numbering.table(effects, task.data.panel.names)
    table.insert(1, "score", scores)
    return table
