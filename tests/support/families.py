"""A small study and an estimator for each family."""

import numpy as np
import pandas as pd
from scipy.special import expit

from cmenet import CMENet, CMENetClassifier, CMENetClassifierCV, CMENetCV
from tests.support import reference

MEANS = {"gaussian": lambda eta: eta, "binomial": expit, "poisson": np.exp}
FAMILIES = list(MEANS)


def make(family, tuned=False, **options):
    if family == "binomial":
        return (CMENetClassifierCV if tuned else CMENetClassifier)(**options)
    return (CMENetCV if tuned else CMENet)(family=family, **options)


def study(family, n=400, p=6, seed=0):
    rng = np.random.default_rng(seed)
    X = reference.random_markers(rng, n, p)
    covariates = pd.DataFrame({"age": rng.normal(50, 10, n), "site": rng.choice(list("abc"), n)})
    Z = np.c_[np.ones(n), covariates["age"], covariates["site"] == "b", covariates["site"] == "c"]
    offset = rng.normal(0, 0.3, n)
    mean = MEANS[family](0.8 * X[:, 0] * (X[:, 1] == 1) + Z @ [-1, 0.02, 0.5, 0] + offset)
    y = {"gaussian": rng.normal, "binomial": lambda m: rng.binomial(1, m), "poisson": rng.poisson}[
        family
    ](mean)
    return X, y, covariates, Z, offset
