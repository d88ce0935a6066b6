"""The losses, each with its canonical link."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.special import gammaln, xlogy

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
        odds = np.maximum(eta, -700)  # in place from here, for this is the logistic fit's hot spot
        np.exp(np.negative(odds, out=odds), out=odds)
        odds += 1
        return np.reciprocal(odds, out=odds)

    def link(self, mean: float) -> float:
        return math.log(mean / (1 - mean))

    def variance(self, mean: Array) -> Array:
        variance = 1 - mean
        variance *= mean
        return variance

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
