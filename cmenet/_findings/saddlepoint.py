"""The tail of a weighted sum of independent residuals, by the saddlepoint approximation.

A sum that rests on a few cases, or on a few large residuals, is far from normal in its tail.
SAIGE (Zhou et al. 2018) and SPACox (Bi et al. 2020) test single markers in this way.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import expit

from cmenet._runtime.types import Array

# At s: the cumulant generating function K of a sum with mean 0 and variance 1, K' and K''.
Cumulants = Callable[[float], tuple[float, float, float]]
MOST_STEPS = 60  # of Newton's method, which takes about four unless the sum is at its very limit
WEIGHT_BINS, RESIDUAL_BINS = 64, 128  # what they round away is under 1% of the variance, and normal
LARGEST_EXPONENT = 300


def of_cases(weights: Array, risks: Array) -> Cumulants:
    """Of Σ weight × (case - risk)."""
    weights = weights / math.sqrt(weights**2 @ (risks * (1 - risks)))
    odds, centre = np.log(risks) - np.log1p(-risks), weights @ risks
    start = np.logaddexp(0, odds).sum()

    def cumulants(s: float) -> tuple[float, float, float]:
        tilted = expit(moved := odds + s * weights)
        total = np.logaddexp(0, moved).sum() - start - s * centre
        return total, weights @ tilted - centre, weights**2 @ (tilted * (1 - tilted))

    return cumulants


def of_events(weights: Array, expected: Array) -> Cumulants:
    """Of Σ weight × (count - expected), for Poisson counts."""
    weights = weights / math.sqrt(weights**2 @ expected)

    def cumulants(s: float) -> tuple[float, float, float]:
        gain = expected * np.expm1(np.minimum(s * weights, LARGEST_EXPONENT))
        return gain.sum() - s * weights @ expected, weights @ gain, weights**2 @ (expected + gain)

    return cumulants


def _binned(values: Array, count: int) -> tuple[Array, Array]:
    """The mean and the size of each bin that holds any. The bins are equally wide."""
    places = ((values - values.min()) * (count / (np.ptp(values) or 1))).astype(np.intp)
    sizes = np.bincount(places)
    return np.bincount(places, values)[sizes > 0] / sizes[sizes > 0], sizes[sizes > 0]


def of_draws(weights: Array, residuals: Array) -> Cumulants:
    """Of Σ weight × residual, if each residual is drawn at random from these."""
    weights, repeats = _binned(weights / np.linalg.norm(weights), WEIGHT_BINS)
    values, sizes = _binned((residuals - residuals.mean()) / residuals.std(), RESIDUAL_BINS)
    shares, products = sizes / sizes.sum(), np.outer(weights, values)
    normal = max(1 - repeats @ products**2 @ shares, 0.0)

    def cumulants(s: float) -> tuple[float, float, float]:
        top = (s * products).max(axis=1)
        tilted = np.exp(s * products - top[:, None]) * shares
        totals = tilted.sum(axis=1)
        mean, square = ((tilted * products**power).sum(axis=1) / totals for power in (1, 2))
        return (
            repeats @ (top + np.log(totals)) + normal * s**2 / 2,
            repeats @ mean + normal * s,
            repeats @ (square - mean**2) + normal,
        )

    return cumulants


def normal_deviate(cumulants: Cumulants, size: float) -> float:
    """The z whose normal tail is the chance that the sum passes `size`, which is positive.

    With K'(s) = size, w² = 2(s size - K(s)) and v² = s²K''(s), it is w + log(v / w) / w
    (Barndorff-Nielsen 1986). It is infinite if the sum cannot be so large.
    """
    low, high, s = 0.0, math.inf, size / 2
    for _ in range(MOST_STEPS):
        total, mean, variance = cumulants(s)
        if abs(mean - size) < 1e-4 * size and variance > 0 and s * size > total:
            w = math.sqrt(2 * (s * size - total))
            return w + math.log(s * math.sqrt(variance) / w) / w
        low, high = (s, high) if mean < size else (low, s)
        # On the log of the mean, which grows about in line with s in a long tail.
        step = s + math.log(size / mean) * mean / variance if min(mean, variance) > 0 else math.nan
        s = step if low < step < min(high, 4 * s) else min((low + high) / 2, 2 * s)
    return math.inf
