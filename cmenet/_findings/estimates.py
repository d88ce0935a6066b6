"""A likelihood's own estimate of a term. The score test takes only one step towards it, which
falls short of a large effect, or overshoots in a small cell."""

import math
from collections.abc import Iterator

import numpy as np

from cmenet._findings.genome.columns import ColumnReader
from cmenet._findings.hypotheses.interaction import TestColumns
from cmenet._findings.null.mixed import MixedModel
from cmenet._findings.statistics import Statistic
from cmenet._model.newton import Step, minimise
from cmenet._model.response import block_rows, inverse_root
from cmenet._panel.bits import pack
from cmenet._runtime.types import Array

HELD_BYTES = 2**24  # larger columns are formed anew for each step
ONE_STEP = 2.0  # the |z| under which one step comes close
SETTLED = 1e-2  # the χ² of a step after which the next would move no estimate by 1% of its error


def at_maximum(model: MixedModel, eta: Array, tested: TestColumns, score: Statistic) -> Statistic:
    """The `score` test of these columns, with the same z and the likelihood's estimate."""
    if model.family.quadratic or score.size < ONE_STEP:
        return score
    estimate = _estimate(model, eta, tested.as_tested(), tested.rows, score)
    if not (math.isfinite(estimate) and estimate * score.estimate > 0):
        return score
    return score._replace(estimate=estimate, std_error=estimate / score.z)


def _estimate(
    model: MixedModel, eta: Array, columns: ColumnReader, rows: Array, score: Statistic
) -> float:
    """Of the last column, with `eta` of the null model held. `score` is its score test.

    The polygenic term shrinks what it leaves. The first step shows by how much, beside `score`.
    """
    response, mask = model.response, pack(rows)
    parts = model.columns.batches(len(rows), block_rows(len(response.fixed)))
    residual, weights = np.empty((2, len(rows)))

    def form(part: slice) -> Array:
        return np.vstack([response.fixed[:, part], columns(part)], dtype=np.float32)

    held, size = [form(parts[0])], len(response.fixed)
    if held[0].nbytes * len(parts) <= HELD_BYTES:
        held += map(form, parts[1:])

    def blocks() -> Iterator[tuple[slice, Array]]:
        return ((part, held[at] if at < len(held) else form(part)) for at, part in enumerate(parts))

    # The prior keeps a cell with no case finite.
    prior = np.where(np.arange(len(held[0])) < size, 0, model.settings.weak_prior)
    steps: list[tuple[Array, Array]] = []  # each one's change, and the last row of its inverse

    def loss(coef: Array) -> float:
        shift = np.concatenate([coef @ block for _, block in blocks()])
        return response.terms(eta + shift, mask, residual, weights) + prior @ coef**2 / 2

    def step(coef: Array) -> Step:
        gram, gradient = np.diag(prior), -prior * coef
        for part, block in blocks():
            weighted = block * np.sqrt(weights[part])
            gram, gradient = gram + weighted @ weighted.T, gradient + block @ residual[part]
        root = inverse_root(gram)
        steps.append((root @ (gradient @ root), root @ root[-1]))
        return Step(steps[-1][0], gradient @ steps[-1][0] < SETTLED * model.dispersion)

    estimate = minimise(loss, step, np.zeros(len(prior)))[-1]
    first, inverse = steps[0]
    inflation = score.model_variance / (model.dispersion * inverse[-1])
    return float(score.estimate + inflation * (estimate - first[-1]))
