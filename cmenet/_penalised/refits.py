"""A model's effects, fitted without shrinkage, with their tests."""

from dataclasses import replace

import numpy as np

from cmenet._effects.columns import EffectColumns
from cmenet._model.bit_regression import BitRegression
from cmenet._model.response import Response
from cmenet._runtime.types import Array

# The usual rules for a normal approximation: so many samples, and so many expected cases or counts.
FEW_SAMPLES, FEW_EVENTS = 30, 5


def refit(columns: EffectColumns, response: Response, units: Array, safe: bool = False) -> Array:
    """Rows of estimates, standard errors and Wald p-values; NaN for an effect that others alias.

    The first two are divided by `units`. If `safe`, an estimate that rests on a small cell gets a
    score test with a safe variance.
    """
    if len(columns.effects) == 0:
        return np.zeros((3, 0))
    family, q, n_dense = response.family, len(response.fixed), int(columns.is_dense.sum())
    if n_dense:
        response = replace(response, fixed=np.vstack([response.fixed, columns.dense()]))
    kernels, effects = columns.kernels(response.counted(None))
    regression = BitRegression(kernels, response)
    fit = regression.fit(effects)
    error = regression.errors(effects, fit)[q:]
    if n_dense:  # the noise often grows with a covariate
        error[:n_dense] = np.maximum(error, regression.sandwich_errors(effects, fit)[q:])[:n_dense]
    p_value = family.p_value(fit.coef[q:] / np.maximum(error, 1e-150), fit.freedom)
    for place in np.flatnonzero(fit.estimable[q + n_dense :] & safe).tolist():
        influence = regression.combine(effects, fit.inverse[q + n_dense + place]) ** 2
        shares = influence * fit.weights / (influence @ fit.weights)
        samples, events = 1 / (shares @ shares), (influence @ fit.weights) / (shares @ influence)
        if samples < FEW_SAMPLES or events < FEW_EVENTS:
            z = regression.safe_z(np.delete(effects, place), effects[place])
            p_value[n_dense + place] = family.p_value(np.array(z), fit.freedom)
    tests = np.empty((3, len(units)))
    order = np.argsort(~columns.is_dense, kind="stable")
    tests[:, order] = np.where(fit.estimable[q:], [fit.coef[q:], error, p_value], np.nan)
    tests[:2] /= units
    return tests
