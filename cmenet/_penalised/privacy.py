"""What a model cannot leave out, and yet tells of a few samples."""

import numpy as np

from cmenet._penalised.tuning.outcome import Outcome
from cmenet._planning.task import Task
from cmenet._runtime.cautions import caution
from cmenet._runtime.errors import listing
from cmenet._tables.details import least_shown


def caution_of_small_groups(task: Task, outcome: Outcome) -> list[str]:
    """Returns the covariates that have a category of so few."""
    least, design = least_shown(len(task.study)), outcome.solver.design
    numbering, effects = design.numbering, design.numbering.genetic(outcome.solution.effects)
    conditions = numbering.mains(numbering.decode(effects)[1])
    counts = design.bits.counts(np.where(numbering.is_slope(effects), conditions, effects))
    if n_effects := int(((counts > 0) & (counts < least)).any(axis=1).sum()):
        caution(
            f"Selected effects with fewer than {least} samples on a side: {n_effects}. Their "
            f"coefficients tell of those few; before you publish, fit with --mac {2 * least} and "
            f"--min-count {least}"
        )
    names = task.data.covariates.with_rare_levels(task.study.covariates, least)
    if names:
        caution(
            f"Some categories of {listing(names)} have fewer than {least} samples, of whom their "
            "coefficients in the stored model tell. Merge them before you publish it"
        )
    return names
