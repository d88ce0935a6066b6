"""What a release promises, as plain values. `tests/released/` holds those of each; v1 is 19d3aa1."""

import inspect

import numpy as np
import pandas as pd

import cmenet
from cmenet._cli.main import cli

ESTIMATORS = [
    "CMENet",
    "CMENetCV",
    "CMENetClassifier",
    "CMENetClassifierCV",
    "CMENetSurvival",
    "CMENetSurvivalCV",
]
FUNCTIONS = [
    "scan",
    "cmenet_path",
    "open_panel",
    "simulate",
    "load",
    "analyse",
    "discover",
    "simulate_cohort",
    "replicate",
    "meta_analyse",
]
METHODS = [
    "fit", "predict", "score", "infer", "summary", "save", "report", "plot_path", "plot_cv",
    "plot_effect", "plot_network", "predict_proba", "decision_function", "plot_genome", "plot_qq",
    "plot_variance",
]  # fmt: skip


def signature(function):
    return [
        [name, parameter.kind.name, repr(parameter.default)]
        for name, parameter in inspect.signature(function).parameters.items()
    ]


def signatures():
    found = {name: signature(getattr(cmenet, name)) for name in ESTIMATORS + FUNCTIONS}
    for owner, methods in [
        *((name, METHODS) for name in ESTIMATORS),
        ("Analysis", METHODS),
        ("Panel", ["from_array", "to_array", "save"]),
    ]:
        for method in methods:
            if function := getattr(getattr(cmenet, owner), method, None):
                found[f"{owner}.{method}"] = signature(function)
    return found


def flags():
    """Each spelling of each option, with its default, its choices and how it is given."""
    found = {}
    for name, command in cli.commands.items():
        for parameter in command.params:
            default = parameter.default
            for spelling in parameter.opts:
                found[f"{name} {spelling}"] = {
                    "default": default
                    if isinstance(default, str | int | float) and default
                    else None,
                    "choices": list(getattr(parameter.type, "choices", [])),
                    "required": parameter.required,
                    "multiple": parameter.multiple,
                    "is_flag": getattr(parameter, "is_flag", False),
                }
    return found


def study(family="gaussian", n=300, p=8):
    """NumPy keeps the stream of RandomState the same in every version."""
    rng = np.random.RandomState(0)
    X = pd.DataFrame(rng.binomial(2, 0.3, (n, p))).add_prefix("m")
    signs = np.where(X > 0, 1, -1)
    covariates = pd.DataFrame({"age": rng.normal(50, 9, n), "sex": rng.choice(["F", "M"], n)})
    eta = (
        0.9 * signs[:, 0] * (signs[:, 1] > 0) + 0.5 * signs[:, 4] + 0.02 * (covariates["age"] - 50)
    )
    y = {
        "gaussian": lambda: rng.normal(eta),
        "binomial": lambda: rng.binomial(1, 1 / (1 + np.exp(-2 * eta))),
        "poisson": lambda: rng.poisson(np.exp(eta)),
    }[family]()
    return X, y, covariates


def columns():
    """The names that results have, in their order."""
    X, y, covariates = study()
    model = cmenet.CMENetCV(stability=2).fit(X, y, covariates)
    classifier = cmenet.CMENetClassifierCV().fit(*study("binomial"))
    path = cmenet.cmenet_path(X, y, n_lambdas=3)
    tables = {
        "effects_": model.effects_,
        "fixed effects_": cmenet.CMENet().fit(X, y).effects_,
        "findings_": model.findings_,
        "linked_pairs_": model.linked_pairs_,
        "loci_": model.loci_,
        "covariates_": model.covariates_,
        "cv_results_": model.cv_results_,
        "classifier cv_results_": classifier.cv_results_,
        "stability_": model.stability_,
        "pair_stability_": model.pair_stability_,
        "infer": model.infer(X, y, covariates),
        "scan": cmenet.scan(X, y),
        "path points": path.points,
        "path effects": path.effects(2),
        "simulate": cmenet.simulate().effects,
        "markers": cmenet.Panel.from_array(X).markers,
    }
    return {name: list(table) for name, table in tables.items()}


def attributes():
    fitted = cmenet.CMENetClassifierCV(stability=2).fit(*study("binomial"))
    return sorted({*cmenet.__all__, *(name for name in vars(fitted) if name.endswith("_"))})


def written_columns(run, folder):
    X, y, _ = study()
    X.assign(y=y).rename_axis("id").to_csv(folder / "a.csv")
    given = folder / "a.csv", "--trait", "y"
    run("fit", *given, "--holdout", 0.2, "--stability", 2, "--out", folder)
    run("scan", *given, "--out", folder / "scan.tsv")
    run("predict", folder, folder / "a.csv", "--out", folder / "predictions.tsv")
    run("simulate", "--out", folder)
    run("replicate", folder / "findings.tsv", *given, "--out", folder / "again")
    run("meta", folder / "again", "--out", folder / "again/meta")
    return {path.name: list(pd.read_csv(path, sep="\t")) for path in sorted(folder.rglob("*.tsv"))}


FIXED_FITS = {
    "defaults": ("gaussian", {}),
    "lasso": ("gaussian", {"gamma": np.inf, "tau": 0}),
    "coupled": ("gaussian", {"lambda_sibling": 0.08, "lambda_cousin": 0.03, "tau": 0.2}),
    "cyclic": ("gaussian", {"solver": "cyclic"}),
    "adaptive": ("gaussian", {"adaptive": True, "main_penalty": 0.8}),
    "penalised covariates": ("gaussian", {"covariate_penalty": 0.3}),
    "exposure": ("gaussian", {"exposures": ["sex"], "conditions": ["m1"], "min_count": 3}),
    "logistic": ("binomial", {"lambda_sibling": 0.025, "lambda_cousin": 0.025}),
    "counts": ("poisson", {"family": "poisson"}),
}


def fixed_fit(name):
    family, options = FIXED_FITS[name]
    X, y, covariates = study(family)
    estimator = cmenet.CMENetClassifier if family == "binomial" else cmenet.CMENet
    model = estimator(**options).fit(X, y, None if name == "cyclic" else covariates)
    return {
        "effects": model.effects_["effect"].tolist(),
        "index": model.coef_.indices.tolist(),
        "coef": model.coef_.data.tolist(),
        "unpenalised": [model.intercept_, *model.covariates_["coef"]],
        "objective": model.objective_,
    }
