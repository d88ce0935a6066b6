"""Rows that are kept from a fit, so that its effects can be tested."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cmenet._api.inference import infer_effects, with_columns
from cmenet._model.families import Family
from cmenet._panel.coded import CodedCalls
from cmenet._penalised.model import Model
from cmenet._penalised.tuning.folds import random_share
from cmenet._planning.options import Options
from cmenet._runtime.errors import InputError
from cmenet._runtime.progress import log
from cmenet._study.study import Study, take


def split_study(
    study: Study[CodedCalls], family: Family, fraction: float, seed: int
) -> tuple[Study[CodedCalls], Study[CodedCalls]]:
    """The rows to fit, and the rows to hold out. A group is never split."""
    n, rng = len(study), np.random.default_rng([seed, 1])
    held = random_share(n, fraction, rng, study.groups, family.strata(study.y))
    units = np.arange(n) if study.groups is None else pd.factorize(study.groups)[0]
    for name, column in study.covariates.items():
        if column.dtype.kind != "O":
            continue
        # The fit has to have seen every category.
        unseen = held & ~column.isin(column[~held].unique()).to_numpy()
        held &= ~np.isin(units, units[unseen])
        if held.sum() < 2:
            raise InputError(
                f"no sample can be held out, for the fit would not see their category of {name!r}"
            )
    log.info("Samples held out for inference: %s", f"{held.sum():,}")
    return take(study, ~held), take(study, held)


def with_tests(model: Model, held: Study[CodedCalls], options: Options) -> Model:
    tests = infer_effects(
        model, held.of(held.genotypes.calls), options.n_jobs, options.memory_limit
    )
    effects = with_columns(
        model.effects,
        holdout_coef=tests["coef"],
        **tests[["std_error", "p_value", "p_conditional"]],
    )
    return replace(model, effects=effects, facts=replace(model.facts, n_holdout=len(held)))
