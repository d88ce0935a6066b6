"""Algorithm 1 of the paper: every effect in turn, from zero."""

import numpy as np

from cmenet._descent import Coordinates
from cmenet._effects.numbering import NO_EFFECTS
from cmenet._panel.bits import unpack
from cmenet._penalised.penalty import Penalty
from cmenet._penalised.solver.solver import Solver
from cmenet._runtime.errors import InputError
from cmenet._runtime.types import Array

BLOCK_CELLS = 2**18  # 2 MB of columns, which stay in cache


def _standardised(solver: Solver, effects: Array, scale: Array) -> Array:
    """Effects × samples, each with a mean of 0 and a variance of 1."""
    design = solver.design
    parent, condition, level = design.numbering.decode(effects)
    markers, place = np.unique(np.concatenate([parent, condition]), return_inverse=True)
    signs = unpack(design.resources.bits.read(markers), design.n_rows).astype(np.int8) * 2 - 1
    inside = (signs[place[len(effects) :]] == level[:, None]) | design.numbering.is_main(effects)[
        :, None
    ]
    columns = (signs[place[: len(effects)]] * inside) / scale[:, None]
    columns -= columns.mean(axis=1, keepdims=True)
    return columns


def run_cyclic(solver: Solver, penalty: Penalty, tol: float) -> int:
    """Moves the solver to where Algorithm 1 ends, and returns the cycles made.

    Columns are formed a small block at a time, and only the non-zero coefficients are kept.
    """
    design, numbering = solver.design, solver.design.numbering
    plain = solver.fit.quadratic and design.is_plain
    if not plain or len(solver.response.fixed) > 1 or solver.pool.weights:
        raise InputError(
            "solver='cyclic' is the paper's Algorithm 1: least squares on its effects, with no "
            "covariates and no weights, adaptive or of samples. Use solver='auto'"
        )
    residual = solver.fit.residual(np.zeros(solver.pool.size))
    active, values = NO_EFFECTS, np.zeros(0)
    step = max(1, BLOCK_CELLS // design.n_rows)
    cycles, worst = 0, np.inf
    while worst > tol * penalty.total and cycles < solver.max_sweeps:
        cycles, worst = cycles + 1, 0.0
        for start in range(0, numbering.count, step):
            block = np.arange(start, min(start + step, numbering.count))
            block = block[design.scope.holds(block)]
            scale = design.moments(block)[0]
            block, scale = block[scale > 0], scale[scale > 0]
            if len(block) == 0:
                continue
            elsewhere = (active < start) | (active >= start + step)
            effects = np.concatenate([active[elsewhere], block])
            first = len(effects) - len(block)
            beta = np.concatenate([values[elsewhere], np.zeros(len(block))])
            beta[first + np.searchsorted(block, active[~elsewhere])] = values[~elsewhere]
            weights = np.where(numbering.is_main(effects), penalty.main_penalty, 1.0)
            coordinates = Coordinates(
                effects, numbering.groups(effects), weights, numbering.n_markers
            )
            columns = _standardised(solver, block, scale)
            worst = max(worst, coordinates.cycle(beta, first, columns, residual, penalty))
            active, values = effects[beta != 0], beta[beta != 0]
    solver.start_from(None)
    slots = solver.slots(active)
    solver.beta[slots] = values
    return cycles
