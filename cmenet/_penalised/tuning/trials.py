"""The settings tried."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from cmenet._penalised.solver.solver import Solution


@dataclass
class Trial:
    solution: Solution  # on all rows; checked against the pool only
    stage: str = "path"
    path: int = 0
    error: float = math.nan  # the mean deviance on validation rows
    standard_error: float = math.nan
    auc: float = math.nan
    ebic: float = math.nan
    separated: bool = False

    @property
    def size(self) -> int:
        return len(self.solution.effects)


def least_error(trials: Sequence[Trial]) -> Trial:
    """The smaller model breaks a tie."""
    return min(
        (trial for trial in trials if not math.isnan(trial.error)),
        key=lambda trial: (trial.error, trial.size),
    )


def within(trials: Sequence[Trial], standard_errors: float) -> list[Trial]:
    """Those whose validation error is within so many standard errors of the least."""
    best = least_error(trials)
    return [
        trial
        for trial in trials
        if trial.error <= best.error + standard_errors * best.standard_error
    ]


def sparsest_within(trials: Sequence[Trial], standard_errors: float) -> Trial:
    return min(within(trials, standard_errors), key=lambda trial: (trial.size, trial.error))


def trial_table(trials: Sequence[Trial], chosen: Trial) -> pd.DataFrame:
    table = pd.DataFrame(
        {
            "stage": trial.stage,
            "path": trial.path,
            **trial.solution.penalty._asdict(),
            "n_effects": trial.size,
            "mean_error": trial.error,
            "standard_error": trial.standard_error,
            "mean_auc": trial.auc,
            "ebic": trial.ebic,
            "chosen": trial is chosen,
        }
        for trial in trials
    )
    return table if table["mean_auc"].notna().any() else table.drop(columns="mean_auc")
