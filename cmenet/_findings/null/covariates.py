"""The trait with the findings' covariates: the user's, and those that the test needs besides."""

from dataclasses import dataclass, replace

import numpy as np

from cmenet._findings.genome.genome import Genome
from cmenet._findings.settings import Settings
from cmenet._model.covariates import standardise
from cmenet._model.response import Response
from cmenet._runtime.types import Array


@dataclass(frozen=True)
class Trait:
    response: Response
    slopes: Array  # the values of the covariates whose slopes are searched, as rows
    slope_columns: Array  # their places among the response's fixed columns


def prepare_trait(genome: Genome, response: Response, slopes: Array) -> Trait:
    # All are standardised, so the best match is the covariate's own column.
    own = [np.abs(response.fixed @ (values - values.mean())).argmax() for values in slopes]
    if len(slopes):
        curves = _curves(slopes, response.mass(response.counted(None)), genome.settings)
        response = replace(response, fixed=np.vstack([response.fixed, curves]))
    return Trait(response, slopes, np.array(own, np.int64))


def _curves(slopes: Array, mass: Array, settings: Settings) -> Array:
    """Columns that let each covariate's own effect bend. If a marker moves the covariate, a bend
    would pass for a slope. They are orthogonal to it, so its coefficient stays its mean slope."""
    columns, n_knots = [], min(settings.knots, int(np.count_nonzero(mass)) // settings.rows_a_knot)
    for values in slopes:
        knots = np.quantile(values[mass > 0], np.arange(1, n_knots + 1) / (n_knots + 1))
        bends = np.vstack([values**2, values**3, np.abs(values - knots[:, None])])
        line, sizes = np.array([np.ones(len(values)), values]), bends.std(axis=1)
        bends -= np.linalg.solve(line * mass @ line.T, line * mass @ bends.T).T @ line
        bends = bends[bends.std(axis=1) > 1e-6 * sizes]
        standardise(bends)
        columns.append(bends)
    return np.vstack(columns)
