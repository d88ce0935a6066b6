"""`cmenet predict`."""

import numpy as np
import pandas as pd

from cmenet._cli.filters import listed
from cmenet._cli.options import Given
from cmenet._cli.output import check_target, write_tsv, writing
from cmenet._model.covariates import Covariates
from cmenet._panel.calls import Calls
from cmenet._readers.genotypes import Filters, Genotypes, locate, read_entries
from cmenet._results.model import Model
from cmenet._results.model_file import read_model
from cmenet._runtime.errors import InputError, listing
from cmenet._runtime.progress import log
from cmenet._runtime.types import Array
from cmenet._study.files import read_study_to_predict
from cmenet._study.study import Study


def _read_calls(given: Given, model: Model) -> Calls:
    """Only the model's markers, unless they have to be found by position."""
    rules = model.rules
    used = rules.split()[0].table
    if model.background is not None:
        used = pd.concat([used, model.background.rules.table])
    by_name = rules.named and locate(given.genotypes)[1] != "npy"
    filters = Filters(
        extract=frozenset(used["variant"]) if by_name else None,
        keep=None if given.keep is None else read_entries(given.keep),
        cuts=dict(used[["variant", "cut"]].dropna().itertuples(index=False)),
        id_headers=listed(given.id_column),
    )
    return Genotypes.read(given.genotypes, filters).calls


def _ids(calls: Calls) -> pd.Series:
    if calls.samples is None:
        return pd.Series(np.arange(1, calls.n_samples + 1))
    fid, iid = calls.samples["fid"], calls.samples["iid"]
    return iid if iid.is_unique or (fid == "").all() else fid + "_" + iid


def _read_study(given: Given, model: Model, calls: Calls) -> tuple[Study[Calls], Array]:
    names, covar = Covariates(model.covariates).names, None
    if wanted := [*names, *filter(None, [given.offset])]:
        path, kind = locate(given.genotypes)
        if given.covar is None and kind != "table":
            raise InputError(f"the model needs {listing(wanted, 20)}; give --covar")
        covar = given.covar or path
    categorical = set(model.covariates.dropna()["covariate"])
    return read_study_to_predict(
        calls, covar, names, categorical, given.offset, listed(given.id_column)
    )


def run_predict(given: Given) -> None:
    model_file = given.model / "model.json" if given.model.is_dir() else given.model
    check_target(given.out, given.force, [model_file, *given.inputs()])
    model = read_model(model_file)[0]
    calls = _read_calls(given, model)
    study, complete = _read_study(given, model, calls)
    predictions = np.full(calls.n_samples, np.nan)
    predictions[complete] = model.family.mean(model.linear_predictor(study))
    table = pd.DataFrame({"id": _ids(calls), "prediction": predictions})
    with writing(given.out) as (path,):
        write_tsv(table, path)
    if model.modelled_class:
        log.info("Each prediction is the probability of %s", model.modelled_class)
    log.info("Wrote %s predictions to %s", f"{len(table):,}", given.out)
