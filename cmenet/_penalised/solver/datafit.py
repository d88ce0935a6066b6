"""The loss as a function of the pool's coefficients, with the unpenalised ones at their best."""

from abc import ABC, abstractmethod

import numpy as np

from cmenet._model.response import Response, solve_gram
from cmenet._penalised.solver.geometry import Geometry
from cmenet._penalised.solver.pool import Pool, enlarged
from cmenet._runtime.types import Array


class Datafit(ABC):
    quadratic = False
    perfect_loss = 0.0
    curvature = 1.0  # of the loss in a standardised coefficient, at the empty model
    design_effect = 1.0  # of the sample weights, there

    def __init__(self, pool: Pool, response: Response) -> None:
        self.pool, self.response = pool, response
        self.geometry = Geometry(pool, response)

    def admit(self, slots: Array) -> None:
        """Takes note of new effects in `slots`."""
        self.geometry.admit(slots)

    def separated(self, beta: Array, pull: Array) -> bool:
        """Whether coefficients are running to infinity. `pull` is the penalty's derivative."""
        return False

    def dispersion(self, beta: Array) -> float:
        """The mean square of the residual that noise alone would leave."""
        return self.curvature

    @abstractmethod
    def loss(self, beta: Array) -> float: ...

    @abstractmethod
    def gradient(self, beta: Array, skipped: Array | None = None) -> Array:
        """X'r/n over the pool. The entries flagged in `skipped` may be left out."""

    @abstractmethod
    def hessian(self, beta: Array, slots: Array) -> Array: ...

    @abstractmethod
    def fixed_coef(self, beta: Array) -> Array:
        """The intercept and the covariates' coefficients."""

    @abstractmethod
    def residual(self, beta: Array) -> Array:
        """y less its fitted mean, times each row's weight; zero on rows that are not in use."""

    @abstractmethod
    def refit(self, slots: Array, hint: Array) -> Array:
        """The coefficients that minimise the loss on `slots` alone. `hint` may be near them."""


class LeastSquares(Datafit):
    """RSS/2n. Once an effect is in the pool, nothing but `residual` touches the rows."""

    quadratic = True

    def __init__(self, pool: Pool, response: Response) -> None:
        super().__init__(pool, response)
        self._null_coef, self._left = response.least_squares(pool.design.rows)
        self._null_loss = float(self._left @ response.unweighted(self._left)) / (2 * pool.design.n)
        self.design_effect = response.design_effect(self._left)
        self._null_gradient = np.zeros(0)

    def admit(self, slots: Array) -> None:
        super().admit(slots)
        if self.pool.capacity > len(self._null_gradient):
            self._null_gradient = enlarged(self._null_gradient, self.pool.capacity)
        self._null_gradient[slots] = self.pool.inner(slots, self._left[None])[:, 0]

    def loss(self, beta: Array) -> float:
        """L₀ − b′(g₀ − Hb/2), from the empty model's loss and gradient, and the Gram matrix H."""
        active = beta.nonzero()[0]
        coef = beta[active]
        gain = coef @ (self._null_gradient[active] - self.geometry.block(active) @ coef / 2)
        return max(self._null_loss - float(gain), 0.0)

    def dispersion(self, beta: Array) -> float:
        return 2 * self.loss(beta)

    def gradient(self, beta: Array, skipped: Array | None = None) -> Array:
        """g₀ − Hb."""
        active = beta.nonzero()[0]
        return self._null_gradient[: len(beta)] - beta[active] @ self.geometry.rows(active)

    def hessian(self, beta: Array, slots: Array) -> Array:
        return self.geometry.block(slots)

    def fixed_coef(self, beta: Array) -> Array:
        return self._null_coef - self.geometry.fixed_shift(beta)

    def residual(self, beta: Array) -> Array:
        fitted = self.pool.combine(beta) - self.response.combine(self.geometry.fixed_shift(beta))
        return self._left - fitted * self.response.mass(self.pool.design.rows)

    def refit(self, slots: Array, hint: Array) -> Array:
        """H⁻¹g₀ on the slots, and 0 elsewhere."""
        beta = np.zeros(self.pool.size)
        beta[slots] = solve_gram(self.geometry.block(slots), self._null_gradient[slots])
        return beta
