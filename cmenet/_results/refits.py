"""A model's effects, fitted without shrinkage, with their tests."""

import numpy as np

from cmenet._core import Columns
from cmenet._model.bit_regression import BitRegression
from cmenet._model.response import Response
from cmenet._panel.bits import pack
from cmenet._runtime.types import Array

# The usual rules for a normal approximation: so many samples, and so many expected cases or counts.
FEW_SAMPLES, FEW_EVENTS = 30, 5


def refit(bits: Array, response: Response, effects: Array, safe: bool = False) -> Array:
    """Rows of estimates, standard errors and Wald p-values; NaN for an effect that others alias.

    If `safe`, an estimate that rests on a small cell gets a score test with a safe variance.
    """
    if len(effects) == 0:
        return np.zeros((3, 0))
    family, rows, q = response.family, response.counted(None), len(response.fixed)
    regression = BitRegression(Columns(bits, pack(rows), len(rows)), response)
    fit = regression.fit(effects)
    error = regression.errors(effects, fit)[q:]
    p_value = family.p_value(fit.coef[q:] / np.maximum(error, 1e-150), fit.freedom)
    for place in np.flatnonzero(fit.estimable[q:] & safe).tolist():
        influence = regression.combine(effects, fit.inverse[q + place]) ** 2
        shares = influence * fit.weights / (influence @ fit.weights)
        samples, events = 1 / (shares @ shares), (influence @ fit.weights) / (shares @ influence)
        if samples < FEW_SAMPLES or events < FEW_EVENTS:
            z = regression.safe_z(np.delete(effects, place), effects[place])
            p_value[place] = family.p_value(np.array(z), fit.freedom)
    return np.where(fit.estimable[q:], [fit.coef[q:], error, p_value], np.nan)
