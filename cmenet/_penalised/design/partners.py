"""CMEs that could take the place of a model's effects, found with no scan of all pairs."""

import numpy as np

from cmenet._penalised.design.design import Design
from cmenet._runtime.types import Array
from cmenet._scan.levels import round_to_levels
from cmenet._scan.pair_scan import N_REGIONS, PairJob

NEIGHBOURS = 8  # on each side, for the linkage that is too weak to make a proxy
LEAST_Z = 3.0  # a swap gains at most its square, and the criterion charges more than that


def cmes_of_neighbours(design: Design, effects: Array) -> Array:
    """Each CME with one marker moved a little way along the panel, at both levels."""
    parent, condition, _ = design.numbering.decode(effects[design.numbering.is_cme(effects)])
    steps = np.arange(-NEIGHBOURS, NEIGHBOURS + 1)[:, None]
    moved = np.hstack(
        [
            np.stack([parent + steps, condition + 0 * steps]).reshape(2, -1),
            np.stack([parent + 0 * steps, condition + steps]).reshape(2, -1),
        ]
    )
    moved = moved.clip(0, design.n_markers - 1)
    return _allowed(design, moved[:, moved[0] != moved[1]])


def _allowed(design: Design, pairs: Array) -> Array:
    """The CMEs of parents and conditions, which are the two rows, that are in scope."""
    cmes = np.unique(design.numbering.encode(pairs[0], pairs[1], np.array([[1], [-1]])))
    return cmes[design.scope.holds(cmes)]


def cmes_with_partners(design: Design, markers: Array, residual: Array, top: int) -> Array:
    """The CMEs of the `top` pairs that hold one of `markers`, by the z of their interaction.

    A CME's own score is small once its parent is in the model, for the two are correlated. What a
    swap of the one for the other would gain depends on their interaction alone.
    """
    panel, scope, rows = design.resources.panel, design.scope, np.flatnonzero(design.rows)
    order = np.concatenate([markers, np.setdiff1d(scope.markers, markers)])
    if len(markers) == 0 or len(order) < 2 or not residual.any():
        return markers[:0]
    shares, truth = (1 + design.bits.marker_means[order]) / 2, np.zeros((len(order), 2, 4), bool)
    truth[:, 0] = panel.truth[order] ^ (shares > 0.5)[:, None]  # a scan costs the rows in a cut
    regions = order * N_REGIONS // design.n_markers
    facts = [np.ones(len(order)), scope.parents[order], scope.conditions[order], regions]
    job = PairJob(
        *round_to_levels(residual[rows], rows, len(residual)),
        panel.columns[order],
        truth,
        np.column_stack(facts).astype(np.int32),
        np.minimum(shares, 1 - shares),
        len(markers),
        1,
        top,
        LEAST_Z,
    )
    pairs = order[np.array(job.places(design.resources.scan_pairs(job).effects))]
    return _allowed(design, np.hstack([pairs, pairs[::-1]]))
