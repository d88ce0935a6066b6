"""The loss of a family that is not least squares."""

import math
from dataclasses import dataclass

import numpy as np

from cmenet._model.newton import Step, minimise
from cmenet._model.response import Curvature, Response, inverse_root
from cmenet._panel.bits import pack
from cmenet._penalised.solver.datafit import Datafit
from cmenet._penalised.solver.held_hessian import HeldHessian
from cmenet._penalised.solver.pool import Pool, enlarged
from cmenet._runtime.types import Array

REMEMBERED_POINTS = 64  # the paths of a search come back to their last few points
SMALL_STEP = 1e-5  # in the linear predictor: its square is below every tolerance
SAME_CURVATURE = 1e-3  # after a shorter step the old curvature will do
LONGEST_STEP = 32.0  # a probability moves from one half to nothing, so no longer one helps
# Rows times effects. Where the loss couples the rows, each effect's exact curvature costs a pass.
# Beyond this the weights stand in for it: they lie above it, and close unless effects are large.
COUPLED_CELLS = 2**17
COSTLY_HESSIAN = 1e8  # rows times effects squared: from here it costs more than a further step


@dataclass
class _Point:
    """What is kept of a point once its vectors are gone."""

    fixed_coef: Array
    loss: float
    gradient: Array  # NaN where it has not been asked for


class Likelihood(Datafit):
    """-loglik/n. The unpenalised coefficients are fitted anew at each point."""

    def __init__(self, pool: Pool, response: Response) -> None:
        super().__init__(pool, response)
        self._rows, self._n = pool.design.rows, pool.design.n
        self._mask = pack(self._rows)
        self._residual, self._weights = np.empty((2, len(self._rows)))  # of the current point
        self._points: dict[bytes, _Point] = {}
        self._current: bytes | None = None
        self._held_hessian = HeldHessian(pool, response)
        family, y = response.family, response.y[self._rows]
        offset = np.broadcast_to(response.offset, len(self._rows))[self._rows]
        self._null_coef = np.zeros(len(response.fixed))
        self._null_coef[0] = family.start(y) - offset.mean()
        mass = response.mass(self._rows)[self._rows]
        self._constant = float((mass * family.constant(y)).mean())
        self.perfect_loss = float((mass * family.least_loss(y)).mean()) + self._constant
        self._miss = np.zeros(len(response.fixed))
        self._null_coef, self._miss = self._visit(np.zeros(0)).fixed_coef, 0 * self._miss
        self.curvature = max(float(self._weights.sum()) / self._n, 1e-12)
        self.design_effect = response.design_effect(self._residual)

    def admit(self, slots: Array) -> None:
        super().admit(slots)
        for point in self._points.values():
            point.gradient = enlarged(point.gradient, self.pool.size)
            point.gradient[slots] = np.nan

    def _key(self, beta: Array) -> bytes:
        active = beta.nonzero()[0]
        return self.pool.effects[active].tobytes() + beta[active].tobytes()

    def _point(self, beta: Array) -> _Point:
        return self._points.get(self._key(beta)) or self._visit(beta)

    def _visit(self, beta: Array) -> _Point:
        """Makes the residual and the weights those of `beta`."""
        key = self._key(beta)
        if key == self._current:
            return self._points[key]
        point = self._points.pop(key, None)
        # Least squares guesses the unpenalised coefficients, and errs much as it did last time.
        guess = self._null_coef - self.geometry.fixed_shift(beta)
        eta = self.pool.combine(beta)
        eta += self.response.offset
        fixed_coef, loss = self._profile(eta, point.fixed_coef if point else guess + self._miss)
        self._miss = np.clip(fixed_coef - guess, -1, 1)
        if point is None:
            point = _Point(fixed_coef, loss + self._constant, np.full(self.pool.size, np.nan))
        self._points[key], self._current = point, key
        if len(self._points) > REMEMBERED_POINTS:
            del self._points[next(iter(self._points))]
        return point

    def _profile(self, eta: Array, start: Array) -> tuple[Array, float]:
        """The best unpenalised coefficients, and the mean loss. `eta` comes without their part."""
        response, whole = self.response, np.empty_like(eta)
        # The last point's curvature will do for a first step, where a new one costs many passes.
        is_costly = response.family.timed and response.fixed.size > COUPLED_CELLS
        loss, size = math.nan, 0.0 if is_costly and self._points else math.inf

        def evaluate(coef: Array) -> float:
            nonlocal loss
            np.add(eta, response.combine(coef), out=whole)
            loss = response.terms(whole, self._mask, self._residual, self._weights) / self._n
            self._bending = Curvature(response, whole, self._rows, self._weights)
            return loss

        def step(coef: Array) -> Step:
            nonlocal loss, size
            if size > SAME_CURVATURE:
                self._whitener = self._bending.whitener(self._n)
            score = self._whitener.T @ (response.fixed @ self._residual / self._n)
            if score @ score < 1e-24:
                return Step(0 * coef, True)
            change = self._whitener @ score
            moved = response.combine(change)
            size = float(np.abs(moved).max())
            if size >= SMALL_STEP:
                return Step(change * min(1, LONGEST_STEP / size), False)
            self._residual -= self._bending.times(moved)
            loss -= float(score @ score) / 2
            return Step(change, True)

        return minimise(evaluate, step, start), loss

    def loss(self, beta: Array) -> float:
        return self._point(beta).loss

    def fixed_coef(self, beta: Array) -> Array:
        return self._point(beta).fixed_coef

    def residual(self, beta: Array) -> Array:
        self._visit(beta)
        return self._residual.copy()

    def gradient(self, beta: Array, skipped: Array | None = None) -> Array:
        """X′r/n, computed only for the entries that this point lacks."""
        point = self._point(beta)
        unknown = np.isnan(point.gradient)
        slots = np.flatnonzero(unknown if skipped is None else unknown & (skipped == 0))
        if len(slots):
            self._visit(beta)
            point.gradient[slots] = self.pool.inner(slots, self._residual[None])[:, 0]
        return np.nan_to_num(point.gradient)

    def hessian(self, beta: Array, slots: Array) -> Array:
        """X′WX/n, less its part in the fixed columns: slots × slots."""
        self._visit(beta)
        if len(slots) ** 2 * len(self._rows) > COSTLY_HESSIAN:
            return self._held_hessian(slots, self._weights)
        pool, bending = self.pool, self._bending
        cross = np.hstack([pool.inner(slots, column[None]) for column in bending.times_fixed()])
        cross = cross @ self._whitener
        if len(slots) * len(self._rows) > COUPLED_CELLS or bending.coupled is None:
            return pool.gram(slots, slots, self._weights) - cross @ cross.T
        columns = (pool.column(slot) for slot in slots.tolist())
        return pool.inner(slots, np.array(list(map(bending.times, columns)))) - cross @ cross.T

    def _newton_step(
        self, beta: Array, slots: Array, pull: Array | float = 0.0
    ) -> tuple[Array, float]:
        """The step over the pool, and the fall in the loss that it promises."""
        skipped, step = np.ones(self.pool.size, np.uint8), np.zeros(self.pool.size)
        skipped[slots] = 0
        root = inverse_root(self.hessian(beta, slots))
        score = (self.gradient(beta, skipped)[slots] - pull) @ root
        step[slots] = root @ score
        return step, float(score @ score) / 2

    def refit(self, slots: Array, hint: Array) -> Array:
        """By Newton's method."""
        beta = np.zeros(self.pool.size)
        beta[slots] = hint[slots]
        if self.loss(np.zeros(self.pool.size)) < self.loss(beta):
            beta[:] = 0

        def step(point: Array) -> Step:
            change, promised = self._newton_step(point, slots)
            # In log-likelihood. After a step that promises 1e-4, the next would be nothing.
            return Step(change * (promised * self._n >= 1e-8), promised * self._n < 1e-4)

        return minimise(self.loss, step, beta) if len(slots) else beta

    def separated(self, beta: Array, pull: Array) -> bool:
        """Whether the loss is all but gone, or a Newton step would still move the predictor far."""
        active = beta.nonzero()[0]
        if len(active) == 0:
            return False
        null_loss = self.loss(np.zeros(self.pool.size))
        if self.response.family.is_separated(self.loss(beta), null_loss):
            return True
        if np.abs(beta[active] / self.pool.scale[active]).sum() < 2:  # too small to have run away
            return False
        # Where the likelihood has no maximum, Newton's steps do not shrink with the gradient.
        change = self.pool.combine(self._newton_step(beta, active, pull)[0])[self._rows]
        return bool(np.ptp(change) > 0.7)
