"""The losses, each with its canonical link."""

from abc import ABC, abstractmethod

import numpy as np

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
        """Each row's loss: half its squared error, or its negative log-likelihood."""

    def deviance(self, y: Array, eta: Array) -> Array:
        return 2 * self.loss(y, eta)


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


GAUSSIAN = Gaussian()
FAMILIES: dict[str, Family] = {family.name: family for family in [GAUSSIAN]}
