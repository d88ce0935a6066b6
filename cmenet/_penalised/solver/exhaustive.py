"""A solver for many fits of a small least-squares problem: its pool holds every effect."""

from collections.abc import Sequence

import numpy as np

from cmenet._penalised.penalty import Penalty
from cmenet._penalised.solver.datafit import LeastSquares
from cmenet._penalised.solver.solver import Solution, Solver
from cmenet._runtime.types import Array

# Each step of descent takes a product of n p² and a pass over 2p² effects. Beyond these sizes the
# scans of a small pool cost less.
MOST_PRODUCT, MOST_MARKERS = 2e7, 200


class ExplicitLeastSquares(LeastSquares):
    """Forms the few columns that descent works on, and gets every gradient from one product."""

    def admit(self, slots: Array) -> None:
        from cmenet._explicit import ExplicitColumns  # loads SciPy's BLAS, which a scan need not

        super().admit(slots)
        pool, design = self.pool, self.pool.design
        mains = design.numbering.mains(np.arange(design.n_markers))
        signs = np.array([design.combine(main[None], np.ones(1))[design.rows] for main in mains])
        parent, condition, level = design.numbering.decode(pool.effects[: pool.size])
        self._columns = ExplicitColumns(
            signs,
            parent,
            np.choose(1 - level, [condition, len(mains), len(mains) + 1 + condition]),
            pool.scale[: pool.size],
            self.geometry.cross[: pool.size],
            self.geometry.whitener.T @ self.response.fixed.compress(design.rows, axis=1),
        )
        self._target = self._left[design.rows]
        self._last: tuple[Array, Array] | None = None

    def gradient(self, beta: Array, skipped: Array | None = None) -> Array:
        if self._last is None or self._last[0] is not beta:  # a fit starts where the last ended
            self._last = beta, self._columns.gradient(beta, self._target)
        return self._last[1]

    def hessian(self, beta: Array, slots: Array) -> Array:
        return self._columns.gram(slots)


class ExhaustiveSolver(Solver):
    """Nothing lies outside the pool, so a fit is certified with no scan."""

    n_violators = 32  # here a column costs far less than the gradient of another step

    def _make_datafit(self) -> ExplicitLeastSquares:
        return ExplicitLeastSquares(self.pool, self.response)

    def _fill_pool(self, residual: Array) -> None:
        effects = np.arange(self.design.numbering.count)
        self.admit(effects[self.design.scope.holds(effects)])

    def certify(
        self, penalty: Penalty, tol: float, neighbours: Sequence[Solution] = ()
    ) -> Solution:
        return self.solve(penalty, tol)


def for_many_fits(solver: Solver) -> Solver:
    """The quicker solver of the same problem, for hundreds of certified fits."""
    design = solver.design
    small = design.n_markers <= MOST_MARKERS and design.n * design.n_markers**2 <= MOST_PRODUCT
    if not (small and solver.fit.quadratic and solver.pool.size and design.is_plain):
        return solver
    return ExhaustiveSolver(design, solver.response, solver.pool.weights, solver.max_sweeps)
