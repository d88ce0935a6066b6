"""Small cohorts with structure, their traits, and the pairs in a table."""

import numpy as np
import pandas as pd
from scipy.special import expit


def populations(rng, n=2400, p=240):
    """Three groups, with unlinked markers. Those at 10, 100 and 200 differ the most."""
    group, frequencies = rng.choice(3, n, p=[0.5, 0.3, 0.2]), rng.uniform(0.1, 0.6, (3, p))
    frequencies[:, [10, 100, 200]] = [[0.3, 0.1, 0.1], [0.3, 0.6, 0.6], [0.3, 0.1, 0.2]]
    return rng.binomial(2, frequencies[group]).astype(float), group


def cross(rng, n, n_chromosomes, n_markers, recombination=0.05):
    flips = rng.random((n, n_chromosomes, n_markers)) < recombination
    flips[:, :, 0] = rng.random((n, n_chromosomes)) < 0.5
    return (flips.cumsum(axis=2) % 2).reshape(n, -1).astype(float)


def as_trait(family, eta, rng):
    if family == "cox":
        time = rng.exponential(np.exp(-eta))
        return pd.DataFrame({"time": np.minimum(time, 2), "event": time < 2})
    return {
        "gaussian": lambda: rng.normal(eta),
        "binomial": lambda: rng.random(len(eta)) < expit(2 * (eta - eta.mean())),
        "poisson": lambda: rng.poisson(np.exp(eta)),
    }[family]()


def pairs(table):
    return sorted(sorted(pair) for pair in table[["parent", "condition"]].to_numpy().tolist())
