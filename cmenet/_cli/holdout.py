"""--holdout: rows that are kept from the fit, so that its effects can be tested."""

from dataclasses import replace
from typing import Any

import numpy as np

from cmenet._cli.study import Study
from cmenet._runtime.progress import log
from cmenet._runtime.types import Array
from cmenet._tuning.folds import random_share


def _part(study: Study, rows: Array) -> Study:
    columns: dict[str, Any] = {
        name: getattr(study, name) for name in ("panel", "y", "covariates", "offset", "groups")
    }
    return replace(
        study, **{name: value[rows] for name, value in columns.items() if value is not None}
    )


def split_study(study: Study, fraction: float, seed: int) -> tuple[Study, Study]:
    """The rows to fit, and the rows to hold out."""
    classes = study.y if study.family == "binomial" else None
    held = random_share(
        len(study.y), fraction, np.random.default_rng([seed, 1]), study.groups, classes
    )
    for _, column in [] if study.covariates is None else study.covariates.items():
        if column.dtype.kind == "O":  # the fit has to have seen every category
            held &= column.isin(column[~held].unique()).to_numpy()
    log.info("Samples held out for inference: %s", f"{held.sum():,}")
    return _part(study, ~held), _part(study, held)


def add_inference(estimator: Any, held: Study) -> None:
    tests = estimator.infer(held.panel, held.y, held.covariates, offset=held.offset)
    model = estimator._fitted
    effects = model.effects.assign(
        holdout_coef=tests["coef"], **tests[["std_error", "p_value", "p_conditional"]]
    )
    estimator._adopt(
        replace(model, effects=effects, facts=model.facts | {"n_holdout": len(held.y)})
    )
