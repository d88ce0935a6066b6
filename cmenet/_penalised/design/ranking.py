"""The exact best effects for one vector."""

import numpy as np

from cmenet._penalised.design.design import EXACT_SCAN_ROWS, Design
from cmenet._runtime.types import Array

SHORTLIST_FACTOR = 40  # covers the effects whose bound, but not whose score, makes the top
RECHECK_BATCH = 256  # enough effects to share among the threads


def _rank(effects: Array, scores: Array, top: int) -> tuple[Array, Array]:
    """Equal columns differ by rounding alone, and are put in the order of their indices."""
    effects, first = np.unique(effects, return_index=True)
    scores = scores[first]
    order = np.argsort(-np.abs(scores), kind="stable")
    sizes = np.abs(scores[order])
    new_tie = np.diff(sizes, prepend=np.inf) < -1e-12 * sizes.max(initial=0)
    order = order[np.lexsort((order, np.cumsum(new_tie)))][:top]
    return effects[order], scores[order]


def best_effects(design: Design, residual: Array, top: int) -> tuple[Array, Array]:
    """The `top` effects with the largest |x'r/n|, and those scores. `residual` is centred."""
    slopes = np.full((design.n_markers, 2), 0.5)
    spare = top + 16
    size = spare if design.n <= EXACT_SCAN_ROWS else min(SHORTLIST_FACTOR * top, top + 2**16)
    found = design.scan(residual, slopes, 1.0, max(size, spare))
    done = step = max(RECHECK_BATCH, top)
    effects = np.concatenate([found.mains[:spare], found.cmes[:done]])
    effects, scores = _rank(effects, design.bits.scores(effects, residual), top)

    def cutoff() -> float:
        return abs(scores[-1]) * (1 - 1e-9) if len(scores) == top else 0.0

    def recheck(more: Array) -> tuple[Array, Array]:
        more_scores = design.bits.scores(more, residual)
        return _rank(np.concatenate([effects, more]), np.concatenate([scores, more_scores]), top)

    # The first batch all but settles the cutoff, so the next can be much larger.
    while (end := min(done + 16 * step, int((found.keys >= cutoff()).sum()))) > done:
        effects, scores = recheck(found.cmes[done:end])
        done = end
    if design.n > EXACT_SCAN_ROWS and len(found.cmes) and found.bound > cutoff():
        effects, scores = recheck(
            design.scan(residual, slopes, 1.0, spare, exact_above=cutoff()).cmes
        )
    varies = design.moments(effects)[0] > 0
    return effects[varies], scores[varies]
