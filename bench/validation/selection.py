"""The paper's simulation study, with designs of uneven frequency and of pure noise.

wrong = false + missed effects. MSPE is measured on 1,000 new rows; the noise alone gives 1.
"""

import argparse
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import cmenet
from bench.lib.common import THREADS, Targets, timed
from cmenet._effects.numbering import Numbering

OURS: dict[str, dict[str, Any]] = {
    "default": {},
    "ebic": {"selection": "ebic"},
    "1se": {"selection": "1se"},
    "min": {"selection": "min"},
    "paper": {"search": "paper"},
    "adaptive": {"adaptive": True},
    "adaptive-min": {"adaptive": True, "selection": "min"},
}
N_NEW = 1_000
# n, p, groups
SIZES = {
    "50x50": (50, 50, 4),
    "100x100": (100, 100, 4),
    "300x50": (300, 50, 4),
    "150x150": (150, 150, 6),
}
# R cmenet's wrong effects and MSPE in these designs, and our least F1.
R_WRONG_MSPE_F1 = {
    "50x50": (23.1, 3.61, 0.25),
    "100x100": (30.4, 2.72, 0.38),
    "300x50": (17.8, 1.20, 0.95),
}
STUDIES = [*SIZES, "additive", "mixed", "noise"]


class Cell(NamedTuple):
    study: str
    n: int
    p: int
    structure: str = "main"
    n_groups: int = 0
    rho: float = 0.0


def cells(study: str) -> Iterator[Cell]:
    if study in SIZES:
        n, p, n_groups = SIZES[study]
        for structure in ("siblings", "cousins", "main"):
            yield from (Cell(study, n, p, structure, n_groups, rho) for rho in (0.0, 0.707))
    elif study == "noise":
        yield from (Cell(study, n, p) for n, p in [(50, 50), (100, 100), (300, 50), (1000, 40)])
    else:
        yield Cell(study, 1000, 40)


def draw(cell: Cell, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Markers and trait, with the new rows last, and the indices of the true effects."""
    n, p = cell.n + N_NEW, cell.p
    if cell.study not in ("additive", "mixed"):
        X, y, effects = cmenet.simulate(
            n, p, structure=cell.structure, n_groups=cell.n_groups, rho=cell.rho, random_state=rng
        )
        return X, y, effects["index"].to_numpy()
    frequency = rng.uniform(0.01, 0.3, p)
    X = np.where(rng.binomial(2, frequency, (n, p)) > 0, 1, -1)
    common = rng.permutation(np.flatnonzero(frequency > 0.12))
    mains = common[: 8 if cell.study == "additive" else 4]
    y = 0.3 * X[:, mains].sum(axis=1) + rng.normal(size=n)
    if cell.study == "additive":
        return X, y, mains
    parents, conditions, levels = common[4:7], common[7:10], rng.choice([1, -1], 3)
    y += 0.5 * (X[:, parents] * (X[:, conditions] == levels)).sum(axis=1)
    return X, y, np.r_[mains, Numbering(p).encode(parents, conditions, levels)]


def generator(cell: Cell, seed: int) -> np.random.Generator:
    entropy = [seed, cell.n, cell.p, len(cell.study), len(cell.structure), int(cell.rho > 0)]
    return np.random.default_rng(entropy)


def run_one(method: str, cell: Cell, seed: int) -> dict[str, Any]:
    X, y, truth = draw(cell, generator(cell, seed))
    n, p = cell.n, cell.p
    seconds, model = timed(
        lambda: cmenet.CMENetCV(n_jobs=1, error_rate=None, **OURS[method]).fit(X[:n], y[:n])
    )
    selected, true = set(model.effects_["index"]), set(truth.tolist())
    cmes = {effect for effect in selected if effect >= p}
    f1 = 2 * len(selected & true) / (len(selected) + len(true)) if true else np.nan
    return {
        "method": method,
        "study": cell.study,
        "wrong": len(selected ^ true),
        "F1": f1,
        "CME F1": np.nan if cell.structure == "main" else f1,
        "MSPE": np.mean((y[n:] - model.predict(X[n:])) ** 2),
        "false CMEs": len(cmes - true),
        "true CMEs": len(cmes & true),
        "empty": not selected,
        "seconds": seconds,
    }


def check_default(means: pd.DataFrame) -> None:
    targets = Targets()
    for study, row in means.iterrows():
        if study in R_WRONG_MSPE_F1:
            wrong, mspe, f1 = R_WRONG_MSPE_F1[study]
            targets.at_most(f"{study} wrong / R's", row["wrong"] / wrong, 0.55)
            targets.at_most(f"{study} MSPE / R's", row["MSPE"] / mspe, 1.1)
            targets.at_least(f"{study} F1", row["F1"], f1)
        elif study == "additive":
            targets.at_most("additive: false CMEs", row["false CMEs"], 0.5)
        elif study == "mixed":
            targets.at_least("mixed: true CMEs", row["true CMEs"], 2.4)
        elif study == "noise":
            targets.at_least("noise: empty models", row["empty"], 0.9)
    targets.exit()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=OURS, default=["default"])
    parser.add_argument("--studies", nargs="+", choices=STUDIES, default=STUDIES)
    parser.add_argument("--draws", type=int, default=20, help="for each cell")
    parser.add_argument("--seed", type=int, default=1000, help="of the first draw")
    parser.add_argument("--processes", type=int, default=THREADS)
    options = parser.parse_args()
    tasks = [
        delayed(run_one)(method, cell, options.seed + number)
        for method in options.methods
        for study in options.studies
        for cell in cells(study)
        for number in range(options.draws)
    ]
    results = pd.DataFrame(Parallel(options.processes)(tasks))
    means = results.groupby(["method", "study"], sort=False).mean()
    print(means.to_string(float_format="{:.3f}".format, na_rep="-"))
    if "default" in options.methods:
        check_default(means.loc["default"])


if __name__ == "__main__":
    main()
