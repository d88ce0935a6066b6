"""`cmenet predict`."""

import numpy as np
import pandas as pd

from cmenet._cli.options import Given
from cmenet._cli.output import check_target, write_tsv, writing
from cmenet._estimators.loading import load
from cmenet._panel.calls import Calls
from cmenet._panel.matching import MarkerRules
from cmenet._readers.genotypes import Filters, Genotypes, locate, read_entries
from cmenet._runtime.progress import log


def _read_calls(given: Given, rules: MarkerRules) -> Calls:
    """Only the model's markers, unless they have to be found by position."""
    used = rules.table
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


def run_predict(given: Given) -> None:
    check_target(given.out, given.force, [given.model, given.genotypes])
    model = load(given.model / "model.json" if given.model.is_dir() else given.model)._fitted
    calls = _read_calls(given, model.rules)
    table = pd.DataFrame(
        {"id": _ids(calls), "prediction": model.family.mean(model.linear_predictor(calls))}
    )
    with writing(given.out) as (path,):
        write_tsv(table, path)
    log.info("Wrote %s predictions to %s", f"{len(table):,}", given.out)
