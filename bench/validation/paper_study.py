"""The simulation study of Mak and Wu (2018), with every method on the same draws.

The R peers take minutes a fit. With --keep, their fits are kept, and a later run reads them back.
"""

import argparse
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from joblib import Memory, Parallel, delayed

import cmenet
from bench.lib.common import THREADS
from bench.lib.r_peers import PeerFit, fit_in_r, installed
from bench.validation.selection import Cell, cells, draw, generator
from cmenet._effects.numbering import Numbering

OURS: dict[str, dict[str, Any]] = {"default": {}, "paper": {"search": "paper"}}
PEERS = ["cmenet", "glmnet", "sparsenet", "hierNet"]
DRAWS = {"50x50": 10, "100x100": 5}
Terms = set[tuple[int, ...]]


def components(effects: Iterable[int], p: int) -> Terms:
    """The paper's translation: a CME is its parent (j, j) and its pair (j, k)."""
    parents, conditions = Numbering(p).decode(np.array(list(effects), np.int64))[:2]
    pairs = {(min(j, k), max(j, k)) for j, k in zip(parents, conditions, strict=True)}
    return {(j, j) for j in parents} | pairs


def f1(selected: set, true: set) -> float:
    return 2 * len(selected & true) / (len(selected) + len(true)) if true else np.nan


def run_one(method: str, cell: Cell, seed: int, fit_peer: Callable[..., PeerFit]) -> dict[str, Any]:
    X, y, truth = draw(cell, generator(cell, seed))
    n, p, true = cell.n, cell.p, set(truth.tolist())
    if method in OURS:
        model = cmenet.CMENetCV(n_jobs=1, error_rate=None, **OURS[method]).fit(X[:n], y[:n])
        effects, predictions = set(model.effects_["index"]), model.predict(X[n:])
    else:
        fit = fit_peer(method, X[:n], y[:n], X[n:])
        effects, predictions = {term[0] for term in fit.selected}, fit.predictions
    names_effects = method != "hierNet"
    terms = components(effects, p) if names_effects else fit.selected
    true_terms = components(true, p)
    pairs, true_pairs = ({(j, k) for j, k in some if j != k} for some in (terms, true_terms))
    return {
        "study": cell.study,
        "truth": "main effects" if cell.structure == "main" else "CMEs",
        "rho": cell.rho,
        "method": method,
        "draw": f"{cell.structure} {seed}",
        "wrong effects": len(effects ^ true) if names_effects else np.nan,
        "effect F1": f1(effects, true) if names_effects else np.nan,
        "wrong terms": len(terms ^ true_terms),
        "pair F1": f1(pairs, true_pairs),
        "MSPE": np.mean((y[n:] - predictions) ** 2),
    }


def show(scores: pd.DataFrame, by: list[str]) -> None:
    groups = scores.groupby(by, sort=False)
    table = groups.mean().map("{:.2f}".format) + " ± " + groups.sem().map("{:.2f}".format)
    print(table.replace("nan ± nan", "-").assign(fits=groups.size()).to_string(), end="\n\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=[*OURS, *PEERS], default=[*OURS, *PEERS])
    parser.add_argument("--studies", nargs="+", choices=DRAWS, default=list(DRAWS))
    parser.add_argument("--draws", type=int, help=f"for each cell; by default {DRAWS}")
    parser.add_argument("--seed", type=int, default=90_000, help="of the first draw")
    parser.add_argument("--keep", metavar="FOLDER", help="for the peers' fits")
    parser.add_argument("--processes", type=int, default=THREADS)
    options = parser.parse_args()
    methods = [method for method in options.methods if method in OURS or installed(method)]
    fit_peer = Memory(options.keep, verbose=0).cache(fit_in_r)
    tasks = [
        delayed(run_one)(method, cell, options.seed + number, fit_peer)
        for study in options.studies
        for number in range(options.draws or DRAWS[study])
        for cell in cells(study)
        for method in methods
    ]
    scores = pd.DataFrame(Parallel(options.processes, batch_size=1)(tasks))
    scores = scores.set_index(["study", "truth", "rho", "method", "draw"])
    print("Means, with standard errors")
    show(scores, ["study", "truth", "method"])
    show(scores, ["study", "truth", "rho", "method"])
    for reference in {"cmenet", "default"} & set(methods):
        print(f"Less {reference}'s, on the same draws")
        base = scores.xs(reference, level="method").reindex(scores.index.droplevel("method"))
        differences = (scores - base.to_numpy()).drop(reference, level="method")
        show(differences, ["study", "truth", "rho", "method"])


if __name__ == "__main__":
    main()
