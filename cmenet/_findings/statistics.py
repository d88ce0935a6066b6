"""The one test of a term against the null model."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from cmenet._findings.genome.columns import ColumnReader
from cmenet._findings.null.mixed import MixedModel, Projection
from cmenet._findings.null.regression import ALIASED
from cmenet._findings.tails import Score, corrected_z
from cmenet._runtime.types import Array

NO_COLUMNS = np.zeros(0, bool)


def log_p_value(z: Array | float) -> Array:
    """Two-sided, of a normal z."""
    return math.log(2) + log_ndtr(-np.abs(z))


class Statistic(NamedTuple):
    """A term's coefficient. Its standard error is the one that gives the test's p-value."""

    estimate: float
    std_error: float
    model_variance: float  # of the estimate, were the null model right in all respects
    n: int
    inflation: float = 1.0  # the part of the variance's excess over that which relatives make

    @property
    def z(self) -> float:
        """NaN if the term could not be tested."""
        return self.estimate / self.std_error if self.std_error > 0 else math.nan

    @property
    def size(self) -> float:
        """|z|, or 0."""
        return 0.0 if math.isnan(self.z) else abs(self.z)


class _Adjusted(NamedTuple):
    """The tested column x̃, less its fit on some others under P."""

    contrast: Array  # of the columns, that gives it
    fit: Array  # of the residual, by those others
    rank: int  # of those others
    information: float  # x̃'Px̃
    estimate: float  # x̃'Py / x̃'Px̃ (Chen et al. 2016, GMMAT)


def _adjust(projection: Projection, others: Array) -> _Adjusted | None:
    """None if the flagged columns leave nothing of the last."""
    gram, scores, squares = projection[:3]
    size = np.sqrt(np.maximum(squares[others], 1e-300))
    values, vectors = np.linalg.eigh(gram[np.ix_(others, others)] / np.outer(size, size))
    root = np.zeros((len(gram), (kept := values > ALIASED).sum()))
    root[others] = vectors[:, kept] / np.sqrt(values[kept]) / size[:, None]
    contrast = -root @ (gram[-1] @ root)
    contrast[-1] = 1
    if (information := float(contrast @ gram @ contrast)) <= ALIASED * squares[-1]:
        return None
    estimate = float(contrast @ scores / information)
    return _Adjusted(contrast, root @ (scores @ root), root.shape[1], information, estimate)


def _agree(model: MixedModel, full: _Adjusted, reduced: _Adjusted, dispersion: float) -> bool:
    """Whether the columns that `reduced` lacks can be done without, by Hausman's (1978) test.

    If they are not needed, the two estimates differ with the variance φ(1/I - 1/I') of their own.
    """
    settings, kept = model.settings, full.information / reduced.information
    if kept < settings.least_kept:  # the test could not show a bias
        return False
    error = math.sqrt(max(dispersion * (1 - kept) / full.information, 0))
    gain = math.copysign(1, reduced.estimate) * (reduced.estimate - full.estimate)
    return -2 * settings.hausman_z * error < gain < settings.hausman_z * error


def score_test(
    model: MixedModel, columns: ColumnReader, factors: Array, optional: Array = NO_COLUMNS
) -> tuple[Statistic, bool]:
    """Of the last column, with the others added to the model. It is the product of `factors`, on the
    rows that have their calls. `optional` flags the columns that stay only if they are needed; the
    second result says whether they did."""
    projection, rows = model.project(columns), model.columns.called(factors)
    others = np.arange(len(projection.gram)) < len(projection.gram) - 1
    untested = Statistic(math.nan, math.nan, math.nan, int(rows.sum())), True

    def dispersion(of: _Adjusted) -> float:
        return projection.dispersion(float(of.fit @ projection.scores), of.rank)

    if (full := _adjust(projection, others)) is None:
        return untested
    chosen, estimate, spread = full, full.estimate, 1 / full.information
    if optional.any():
        others[-len(optional) :] &= ~optional
        reduced = _adjust(projection, others)
        if reduced is not None and _agree(model, full, reduced, dispersion(full)):
            # Many products, each too small to show, still add up to a bias. For one that is normal
            # about 0, this is the best estimate, with its variance.
            weight, chosen = model.settings.weight_of_products, reduced
            estimate = weight * estimate + (1 - weight) * reduced.estimate
            spread = weight * spread + (1 - weight) / reduced.information
    if not (variance := dispersion(chosen) * spread) > 0:
        return untested
    tested, fitted = projection.combine(np.array([chosen.contrast, chosen.fit]))
    size, sign = max(abs(estimate) / math.sqrt(variance), 1e-9), math.copysign(1, estimate)
    z, inflation = corrected_z(
        model, Score(size, sign * tested, fitted, sign * chosen.estimate, factors, rows)
    )
    error = math.sqrt(variance) * size / z
    return Statistic(estimate, error, variance, int(rows.sum()), inflation), chosen is full
