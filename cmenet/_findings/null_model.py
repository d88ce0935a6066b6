"""The mixed model that a pair must stand against. Two routes compute it: exact.py and large.py."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cmenet._findings.polygenic import Polygenic
from cmenet._findings.regression import ALIASED, Fit, FixedPart, fit_parts
from cmenet._findings.terms import TermColumns
from cmenet._model.families import ROUNDING
from cmenet._model.response import Response
from cmenet._runtime.types import Array

# The columns of a test, as the rows of a matrix, on a run of samples. The last one is tested.
TestColumns = Callable[[slice], Array]
MOST_TERMS = 1_500  # their whitener takes 18 MB; the polygenic term is left the rest


class Score(NamedTuple):
    value: float
    model_variance: float
    sandwich_variance: float

    @property
    def z(self) -> float:
        """Either variance can be too small, but in opposite cases. NaN if the column is aliased."""
        variance = max(self.model_variance, self.sandwich_variance)
        return self.value / math.sqrt(variance) if variance > 0 else math.nan


ALIASED_SCORE = Score(0.0, 0.0, 0.0)


def regress_out(gram: Array, scores: Array, squares: Array) -> tuple[Array, Array, int] | None:
    """Coefficients of all the columns: for what the others leave of the last, and for the others'
    fit of the residual. Then the others' rank. None if they leave nothing."""
    size = np.sqrt(np.maximum(squares[:-1], 1e-300))
    values, vectors = np.linalg.eigh(gram[:-1, :-1] / np.outer(size, size))
    root = vectors[:, values > ALIASED] / np.sqrt(values[values > ALIASED]) / size[:, None]
    contrast = np.append(-root @ (gram[-1, :-1] @ root), 1.0)
    if contrast @ gram @ contrast <= ALIASED * squares[-1]:
        return None
    return contrast, np.append(root @ (scores[:-1] @ root), 0.0), root.shape[1]


class NullModel(ABC):
    """Covariates, terms, and a polygenic term. With V the trait's covariance over the dispersion
    and P what V⁻¹ leaves beside the fixed columns, `residual` is Py."""

    # The least share of its exact |z| that a column's quick z is taken to reach.
    screen: float
    residual: Array
    weights: Array
    dispersion: float  # times the design effect, so that it gives the variance of a score
    design_effect = 1.0

    def __init__(self, columns: TermColumns, response: Response, polygenic: Polygenic) -> None:
        self.columns, self.response, self.polygenic = columns, response, polygenic
        self.family, self.fixed = response.family, FixedPart(columns, response)
        self._coef = np.zeros(len(response.fixed))
        y, rows = response.y, columns.rows
        self._coef[0] = (
            self.family.start(y[rows]) - np.broadcast_to(response.offset, len(y))[rows].mean()
        )
        self.dispersion = float((y - response.offset)[rows].var()) if self.family.quadratic else 1.0
        self._least_dispersion = ROUNDING * self.dispersion

    @property
    def room(self) -> int:
        """How many more terms it takes. Half the samples must be left to measure the noise."""
        return min(MOST_TERMS, self.columns.n // 2) - self.fixed.rank

    @property
    def is_perfect(self) -> bool:
        """Whether nothing but rounding is left of the trait."""
        return not self.dispersion > self._least_dispersion or not self.residual.any()

    @property
    def noise(self) -> float:
        """The residual's mean square for each unit of weight: the dispersion, as shrinkage leaves it."""
        return float(self.residual @ self.residual / self.weights.sum())

    def add(self, terms: Array) -> None:
        """Adds fixed terms, and fits the model again."""
        if len(terms) and len(new := self.fixed.add(terms)):
            self._coef = np.append(self._coef, np.zeros(len(new)))
            self._refit()

    def _fit_fixed(self, offset: Array | float = 0.0) -> Fit:
        fit = fit_parts(
            self.response, self.columns, [self.fixed], [self._coef], self.dispersion, offset
        )
        self._coef = fit.coef[0]
        return fit

    def _fit_jointly(self, random: Array) -> Fit:
        """The mode of the fixed and the polygenic coefficients, starting from `random`."""
        if self.polygenic.ratio == 0:
            fit = self._fit_fixed()
            return fit._replace(coef=[*fit.coef, np.zeros(self.polygenic.n_random)])
        parts, start = (self.fixed, self.polygenic), [self._coef, random]
        return fit_parts(self.response, self.columns, parts, start, self.dispersion)

    @abstractmethod
    def _refit(self) -> None: ...

    @abstractmethod
    def settle(self) -> None:
        """Does the costly work that `add` puts off."""

    @abstractmethod
    def solution(self) -> Fit:
        """The coefficients of the fixed part and of the polygenic term, and their fit."""

    @abstractmethod
    def information(self, terms: Array) -> Array:
        """The covariance of the terms' scores, which are their products with the residual."""

    @abstractmethod
    def sharpening(self, first: Array, second: Array) -> Array:
        """For the products of these terms: their z in this model, over the z of their four cells."""

    @abstractmethod
    def test(self, columns: TestColumns) -> Score:
        """The score of the last column, with the others added to the model."""

    @abstractmethod
    def polygenic_error(self, vectors: Array, sites: Array) -> Array | float:
        """The covariance of the vectors' products with the error in the flagged sites' prediction."""
