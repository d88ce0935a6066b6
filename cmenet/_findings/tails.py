"""From a score's z by the null model to the z that has its true tail.

The model's z is too large where the noise is unequal, where a few residuals carry the score, and
among relatives. See docs/testing.md for each step.
"""

import math
from typing import NamedTuple

import numpy as np

from cmenet._findings import saddlepoint
from cmenet._findings.genome.terms import is_covariate, products
from cmenet._findings.null.mixed import MixedModel
from cmenet._model.families import Family
from cmenet._runtime.types import Array

NEARLY_NORMAL = 1.0  # the z under which the saddlepoint would change no verdict
# A Poisson count of 0 has this times its normal z. More comes only from the very end of a sum's range.
LARGEST_GAIN = math.sqrt(2)
LEAST_SHARE = 0.05  # of a risk, that a linear step may leave


class Score(NamedTuple):
    """Its vectors are on the model's rows in use, and times the weights' roots."""

    size: float  # |z|, by the model
    tested: Array  # P times the column, with the sign that makes the score positive
    fitted: Array  # what the test's other columns fit of the residual
    slope: float  # of the residual on `tested`
    factors: Array
    rows: Array  # flags those of all rows that have the calls


def from_t(t: float, freedom: float) -> float:
    """The z with the tail of Student's t (Wallace 1959)."""
    return t if freedom > 1e9 else math.sqrt(max(freedom - 0.5, 0.5) * math.log1p(t**2 / freedom))


def _by_margins(
    model: MixedModel, score: Score, squares: Array, weights: Array
) -> tuple[float, float]:
    """The noise where the tested column has its weight, over the noise at large, if each factor's
    level multiplies the variance; and the degrees of freedom of that ratio.

    A small cell cannot show its own variance, but it has that of its two genotypes, which can.
    """
    called = score.rows[model.columns.rows]
    values = model.columns.values(products(score.factors))[:, called]
    shares = score.tested[called] ** 2 / (score.tested[called] @ score.tested[called] or 1)
    noise, squares, weights = squares.sum() / weights.sum(), squares[called], weights[called]
    local, whole = squares.sum() / weights.sum() or noise, weights.sum()
    ratio, influence = np.full(len(shares), local / noise), np.zeros(len(shares))
    for row, is_dense in zip(values, is_covariate(score.factors), strict=True):
        if is_dense:  # many samples carry such a column, so the sandwich knows its variance
            continue
        levels = row.astype(np.intp) + 1
        mass = np.maximum(np.bincount(levels, weights), 1e-300)
        ratio *= (np.bincount(levels, squares) / mass / local)[levels]
        influence += (np.bincount(levels, shares) / mass)[levels] - 1 / whole
    spread = (influence @ influence) * np.mean((squares / local - weights) ** 2)
    return float(shares @ ratio), 2 / max(spread, 1e-300)


def _sandwich(model: MixedModel, score: Score, residual: Array, root: Array) -> tuple[float, float]:
    """The score's variance from this residual, summed by family, over that from the noise at large;
    and the standard error of that ratio if the noise is equal. The residual is whitened."""
    tested, squares = score.tested, (residual * root) ** 2
    if not (noise := squares.sum() / (root @ root)) > 0:
        return 1.0, 0.0
    sums = model.relatives.by_family(tested * residual)
    shares = model.relatives.by_family(tested**2) / (tested @ tested)
    spread = (shares @ shares) * max(np.mean(squares**2) / np.mean(squares) ** 2 - 1, 2)
    return float(sums @ sums / (tested @ tested) / noise), math.sqrt(spread)


def _moved(family: Family, means: Array, change: Array) -> Array:
    """Each risk or rate after a linear step, short of its limits."""
    highest = 1 - LEAST_SHARE * (1 - means) if family.two_classes else np.inf
    return np.clip(means + change, LEAST_SHARE * means, highest)


def _clusters(means: Array, residual: Array) -> Array:
    """The expected clusters of counts that come J at a time. Those have the variance φμ and the
    fourth cumulant J²φμ, and these are matched to the residual's."""
    dispersion = residual @ residual / means.sum()
    fourth = max(
        (residual**4 - 3 * (dispersion * means) ** 2).sum() / means.sum(), 1e-4 * dispersion
    )
    return means * dispersion**2 / fourth


class _Noise:
    """A test's residuals, whitened: `before` the tested column is fitted, and `after`."""

    def __init__(self, model: MixedModel, score: Score) -> None:
        family, response, rows = model.family, model.response, model.columns.rows
        residual, self.weights = model.in_use()
        self.root = np.maximum(np.sqrt(self.weights), 1e-150)
        self.before = residual / self.root - score.fitted
        self.after = self.before - score.slope * score.tested
        self.mass = response.mass(rows)[rows] * 1.0
        if family.quadratic:
            return
        # The variance follows the mean, so the test's other columns move it, and so does a signal.
        means = (response.y - response.unweighted(model.fit.residual))[rows]
        means = means.clip(1e-12, 1 - 1e-12 if family.two_classes else None)
        self.means = _moved(family, means, score.fitted * self.root / self.mass)
        with_term = _moved(family, self.means, score.slope * score.tested * self.root / self.mass)
        self.moved, raised = (
            family.variance(each) / family.variance(means) for each in (self.means, with_term)
        )
        self.after /= np.sqrt(np.maximum(raised, 1))


def _by_family_law(model: MixedModel, score: Score, noise: _Noise, size: float) -> float:
    """For cases or events, whose mean says all of their law."""
    size /= math.sqrt(score.tested**2 @ noise.moved / (score.tested @ score.tested))
    if size <= NEARLY_NORMAL:
        return size
    law = saddlepoint.of_cases if model.family.two_classes else saddlepoint.of_events
    z = saddlepoint.normal_deviate(law(score.tested / noise.root, noise.means), size)
    return min(z, LARGEST_GAIN * size)


def _by_residuals(model: MixedModel, score: Score, noise: _Noise, size: float) -> float:
    """For measurements, counts, and any trait with sampling weights."""
    called, raw = score.rows[model.columns.rows], noise.after * noise.root
    if np.ptp(noise.after[called]) == 0:
        return size
    ratio, freedom = _by_margins(model, score, raw**2, noise.weights)
    size = min(size, from_t(score.size / math.sqrt(max(ratio, 1e-9)), freedom))
    if size <= NEARLY_NORMAL:
        return size
    if model.family.quadratic or model.response.sample_weights is not None:
        spread = np.sqrt(
            noise.mass
        )  # a weight may go with its residual, so they are drawn together
        law = saddlepoint.of_draws((score.tested / spread)[called], (noise.after * spread)[called])
    else:
        law = saddlepoint.of_events(score.tested / noise.root, _clusters(noise.means, raw))
    return min(saddlepoint.normal_deviate(law, size), size)


def corrected_z(model: MixedModel, score: Score) -> tuple[float, float]:
    """The |z|, and the factor by which relatives were found to inflate its square."""
    noise, relatives = _Noise(model, score), model.relatives
    sharing = model.sharing(
        score.tested, relatives.correlations(noise.after * noise.root, noise.weights)
    )
    ratio, error = _sandwich(model, score, noise.after, noise.root)
    unequal = max(ratio / sharing.design_effect - model.settings.sure_noise * error, 1)
    is_known = model.family.known_dispersion and model.response.sample_weights is None
    size = (_by_family_law if is_known else _by_residuals)(
        model, score, noise, score.size / math.sqrt(unequal)
    )
    # A sum over its own root of squares has no long tail, whatever the residuals' law (Efron 1969).
    own_noise = _sandwich(model, score, noise.before, noise.root)[0] / sharing.design_effect
    size = max(size, score.size / math.sqrt(max(own_noise, 1)))
    inflation = sharing.design_effect * model.inflation_left(score.factors)
    return from_t(size / math.sqrt(inflation), sharing.freedom), inflation
