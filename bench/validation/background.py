"""What the additive background does for prediction and selection, and the level of held-out tests."""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.optimize import minimize_scalar
from scipy.special import expit

import cmenet
from bench.lib.common import THREADS, Targets, run_parts
from bench.lib.traits import KINDS, additive_trait, data_set, mice, mouse_counts

MOUSE_TRAITS = ["Biochem.HDL", "Biochem.ALP", "Obesity.BMI", "Obesity.EndNormalBW"]
# Of the 2013 cross: Maltose, and every fifth of the others.
YEAST_TRAITS = [
    "Maltose", "Cadmium_Chloride", "Congo_red", "Ethanol", "Hydroxyurea", "Magnesium_Chloride",
    "Neomycin", "Trehalose", "x5-Fluorouracil", "YNB:ph8",
]  # fmt: skip
HELD_OUT = 0.25


def gblup(counts: np.ndarray, y: np.ndarray, train: np.ndarray, test: np.ndarray) -> np.ndarray:
    """On the explicit relationship matrix, with its variance by REML."""
    counts = counts[:, counts.std(axis=0) > 0].astype(float)
    G = (counts - counts.mean(axis=0)) / counts.std(axis=0) / np.sqrt(counts.shape[1])
    values, vectors = np.linalg.eigh(G[train] @ G[train].T)
    ones, rotated = vectors.sum(axis=0), y[train] @ vectors

    def fit(log_ratio: float) -> tuple[float, float, np.ndarray]:
        weights = 1 / (1 + np.exp(log_ratio) * values)
        mean = (ones * weights) @ rotated / (ones**2 @ weights)
        left = rotated - mean * ones
        deviance = (
            (len(train) - 1) * np.log(left**2 @ weights)
            + np.log(ones**2 @ weights)
            - np.log(weights).sum()
        )
        return deviance, mean, np.exp(log_ratio) * left * weights

    _, mean, dual = fit(minimize_scalar(lambda value: fit(value)[0], bounds=(-8, 5)).x)
    return mean + G[test] @ (G[train].T @ (vectors @ dual))


def split(rows: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    test = np.sort(rng.choice(rows, round(HELD_OUT * len(rows)), replace=False))
    return np.setdiff1d(rows, test), test


def held_out_r2(name: str, trait: str, seed: list[int]) -> dict[str, object]:
    panel, counts, traits = data_set(name)
    y = traits[trait].to_numpy()
    train, test = split(np.flatnonzero(~np.isnan(y)), np.random.default_rng(seed))
    predictions = {"GBLUP": gblup(counts, y, train, test)}
    for label, options in [("default", {"error_rate": None}), ("background", {"background": True})]:
        model = cmenet.CMENetCV(selection="ebic", n_jobs=1, **options).fit(panel[train], y[train])
        predictions[label] = model.predict(panel[test])
    scores = {
        label: 1 - np.mean((y[test] - values) ** 2) / y[test].var()
        for label, values in predictions.items()
    }
    return {"data": name, "trait": trait, **scores}


def prediction(options: argparse.Namespace, targets: Targets) -> None:
    traits = {
        "wheat": list(data_set("wheat")[2].columns[:4]),
        "mice": MOUSE_TRAITS,
        "yeast": YEAST_TRAITS,
        "yeast2015": list(data_set("yeast2015")[2]),
    }
    rows = Parallel(THREADS)(
        delayed(held_out_r2)(name, trait, [options.seed, number])
        for name in traits
        for trait in traits[name]
        for number in range(options.splits)
    )
    means = pd.DataFrame(rows).groupby(["data", "trait"], sort=False).mean()
    print(means.round(3).to_string())
    targets.at_most(
        "the most that R² is below GBLUP's", (means["GBLUP"] - means["background"]).max(), 0.02
    )
    targets.at_least("Maltose", means.loc[("yeast", "Maltose"), "background"], 0.75)


def on_additive_mice(kind: str, seed: list[int]) -> tuple[int, pd.DataFrame]:
    """The CMEs that a fit with a background selects; and those of one without, with held-out tests."""
    rng, panel = np.random.default_rng(seed), mice(4)
    y = additive_trait(kind, mouse_counts(), rng)
    train, test = split(np.arange(len(y)), rng)
    estimator = cmenet.CMENetClassifierCV if kind == "disease" else cmenet.CMENetCV
    with warnings.catch_warnings(action="ignore"):  # of separation
        on_top = estimator(background=True, n_jobs=1).fit(panel[train], y[train])
        plain = estimator(n_jobs=1).fit(panel[train], y[train])
    tests = plain.infer(panel[test], y[test]).dropna(subset="condition")
    return int(on_top.effects_["condition"].notna().sum()), tests[
        ["p_conditional", "evidence"]
    ].assign(kind=kind)


def additive(options: argparse.Namespace, targets: Targets) -> None:
    results = Parallel(THREADS)(
        delayed(on_additive_mice)(kind, [options.seed, draw, len(kind)])
        for kind in KINDS
        for draw in range(options.draws)
    )
    counts, tests = (
        np.array([count for count, _ in results]),
        pd.concat(table for _, table in results),
    )
    print(
        "CMEs a fit with a background, by kind:",
        counts.reshape(len(KINDS), -1).mean(axis=1).round(2),
    )
    print(f"Without one: {len(tests) / len(results):.1f}. Tested: {tests['p_conditional'].count()}")
    print((tests["p_conditional"] < 0.05).groupby(tests["evidence"]).agg(["sum", "count"]))
    targets.at_most("CMEs a fit with a background", counts.mean(), 0.5)
    targets.at_most(
        "held-out p_conditional under 0.05", (tests["p_conditional"].dropna() < 0.05).mean(), 0.07
    )


def empty_cells(options: argparse.Namespace, targets: Targets) -> None:
    """A disease of about 7%, and a cell of about ten samples."""
    rng = np.random.default_rng(options.seed)
    X = cmenet.simulate(2000, 2, n_groups=0, random_state=rng).X
    model = cmenet.CMENetClassifierCV(n_jobs=1).fit(
        X, rng.random(2000) < expit(2 * X[:, 0] * (X[:, 1] > 0))
    )
    rows = []
    for _ in range(100 * options.draws):
        X = cmenet.simulate(250, 2, n_groups=0, frequency=0.2, random_state=rng).X
        for name, main_effect in [("p_value", 0.0), ("p_conditional", 0.3)]:
            y = rng.random(250) < expit(-2.5 + main_effect * X[:, 1])
            rows.append(
                (
                    name,
                    np.bincount((X > 0) @ [2, 1], y, 4).min() == 0,
                    model.infer(X, y)[name].item(),
                )
            )
    for name, tests in pd.DataFrame(rows, columns=["name", "empty", "p"]).groupby("name"):
        for label, part in [("draws", tests), ("with a cell of no case", tests[tests["empty"]])]:
            targets.at_most(
                f"{name} under 0.05, of {len(part)} {label}", (part["p"] < 0.05).mean(), 0.07
            )


PARTS = {"prediction": prediction, "additive": additive, "empty-cells": empty_cells}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--splits", type=int, default=4, help="of each real trait")
    parser.add_argument("--draws", type=int, default=12, help="of each kind of additive trait")
    parser.add_argument("--seed", type=int, default=0)
    run_parts(PARTS, parser.parse_args())


if __name__ == "__main__":
    main()
