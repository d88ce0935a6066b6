"""`cmenet predict`."""

import numpy as np
import pandas as pd

from cmenet._cli.options import Given
from cmenet._cli.output import check_target, write_tsv, writing
from cmenet._cli.study import Join
from cmenet._estimators.loading import load
from cmenet._model.covariates import Covariates
from cmenet._panel.calls import Calls
from cmenet._panel.matching import MarkerRules
from cmenet._readers.genotypes import Filters, Genotypes, locate, read_entries
from cmenet._readers.sample_table import read_sample_table
from cmenet._results.model import Model
from cmenet._runtime.errors import InputError, listing
from cmenet._runtime.progress import log
from cmenet._runtime.types import Array


def _read_calls(given: Given, rules: MarkerRules) -> Calls:
    """Only the model's markers, unless they have to be found by position."""
    used = rules.split()[0].table
    by_name = rules.named and locate(given.genotypes)[1] != "npy"
    filters = Filters(
        extract=frozenset(used["variant"]) if by_name else None,
        keep=None if given.keep is None else read_entries(given.keep),
        cuts=dict(used[["variant", "cut"]].dropna().itertuples(index=False)),
    )
    return Genotypes.read(given.genotypes, filters).calls


def _ids(calls: Calls) -> pd.Series:
    if calls.samples is None:
        return pd.Series(np.arange(1, calls.n_samples + 1))
    fid, iid = calls.samples["fid"], calls.samples["iid"]
    return iid if iid.is_unique or (fid == "").all() else fid + "_" + iid


def _read_covariates(
    given: Given, model: Model, calls: Calls
) -> tuple[Array, pd.DataFrame | None, Array | None]:
    """The samples that have them all, and those samples' covariates and offsets."""
    join, names = Join(calls), Covariates(model.covariates).names
    wanted = [*names, *filter(None, [given.offset])]
    if not wanted:
        return join.complete, None, None
    path, kind = locate(given.genotypes)
    if given.covar is None and kind != "table":
        raise InputError(f"the model needs {listing(wanted, 20)}; give --covar")
    table = read_sample_table(given.covar or path, wanted, "COVAR")
    rows, categorical = join.rows(table), set(model.covariates.dropna()["covariate"])
    frame = pd.DataFrame(
        {
            name: join.take(
                table.labels(name) if name in categorical else table.values(name, True), rows, name
            )
            for name in wanted
        }
    )[join.complete]
    return (
        join.complete,
        frame[names] if names else None,
        frame[given.offset].to_numpy() if given.offset else None,
    )


def run_predict(given: Given) -> None:
    check_target(given.out, given.force, [given.model, given.genotypes, given.covar])
    model = load(given.model / "model.json" if given.model.is_dir() else given.model)._fitted
    calls = _read_calls(given, model.rules)
    complete, covariates, offset = _read_covariates(given, model, calls)
    predictions = np.full(calls.n_samples, np.nan)
    predictions[complete] = model.family.mean(
        model.linear_predictor(calls.select(rows=complete), covariates, offset)
    )
    table = pd.DataFrame({"id": _ids(calls), "prediction": predictions})
    with writing(given.out) as (path,):
        write_tsv(table, path)
    log.info("Wrote %s predictions to %s", f"{len(table):,}", given.out)
