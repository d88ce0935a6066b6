"""The losses, each with its canonical link."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.special import expit, gammaln, xlogy

from cmenet._core import logistic_terms
from cmenet._panel.bits import unpack
from cmenet._runtime.types import Array


class Family(ABC):
    name: str

    @abstractmethod
    def mean(self, eta: Array) -> Array: ...

    @abstractmethod
    def link(self, mean: float) -> float: ...

    @abstractmethod
    def variance(self, mean: Array) -> Array: ...

    @abstractmethod
    def loss(self, y: Array, eta: Array) -> Array:
        """Each row's half squared error or negative log-likelihood, less `constant`."""

    def terms(self, y: Array, eta: Array, mask: Array, residual: Array, weights: Array) -> float:
        """Sets residuals and weights, to zero where a row's bit is clear. Returns the summed loss."""
        rows, mean = unpack(mask, len(y)), self.mean(eta)
        np.multiply(y - mean, rows, out=residual)
        np.multiply(self.variance(mean), rows, out=weights)
        return float(self.loss(y, eta)[rows].sum())

    def constant(self, y: Array) -> Array:
        return np.zeros_like(y)

    def least_loss(self, y: Array) -> Array:
        return np.zeros_like(y)

    def deviance(self, y: Array, eta: Array) -> Array:
        return 2 * (self.loss(y, eta) - self.least_loss(y))


class Gaussian(Family):
    name = "gaussian"

    def mean(self, eta: Array) -> Array:
        return eta

    def link(self, mean: float) -> float:
        return mean

    def variance(self, mean: Array) -> Array:
        return np.ones_like(mean)

    def loss(self, y: Array, eta: Array) -> Array:
        return (y - eta) ** 2 / 2


class Binomial(Family):
    name = "binomial"

    def mean(self, eta: Array) -> Array:
        return expit(eta)

    def link(self, mean: float) -> float:
        return math.log(mean / (1 - mean))

    def variance(self, mean: Array) -> Array:
        return mean * (1 - mean)

    def terms(self, y: Array, eta: Array, mask: Array, residual: Array, weights: Array) -> float:
        return logistic_terms(y, eta, mask, residual, weights)

    def loss(self, y: Array, eta: Array) -> Array:
        return np.log1p(np.exp(-np.abs(eta))) + (np.maximum(eta, 0) - y * eta)


class Poisson(Family):
    name = "poisson"

    def mean(self, eta: Array) -> Array:
        return np.exp(np.minimum(eta, 300))  # finite, and its square too

    def link(self, mean: float) -> float:
        return math.log(mean)

    def variance(self, mean: Array) -> Array:
        return mean

    def loss(self, y: Array, eta: Array) -> Array:
        return self.mean(eta) - y * np.minimum(eta, 300)

    def constant(self, y: Array) -> Array:
        return gammaln(y + 1)

    def least_loss(self, y: Array) -> Array:
        return y - xlogy(y, y)


FAMILIES: dict[str, Family] = {
    family.name: family for family in [Gaussian(), Binomial(), Poisson()]
}
