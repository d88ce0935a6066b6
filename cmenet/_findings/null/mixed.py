"""The mixed model that a pair must stand against. Two routes compute it: exact.py and large.py."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from cmenet._findings.genome.columns import ColumnReader
from cmenet._findings.genome.genome import Genome
from cmenet._findings.genome.terms import Factor
from cmenet._findings.null.linked import LinkageGivenTrait
from cmenet._findings.null.polygenic import Polygenic
from cmenet._findings.null.regression import Fit, FixedPart, fit_parts
from cmenet._findings.null.relatives import Relatives, Sharing
from cmenet._model.families import ROUNDING
from cmenet._model.response import Response, block_rows
from cmenet._runtime.copies import changed
from cmenet._runtime.types import Array


class Projection(NamedTuple):
    """What a route tells of the columns of a test. The tested one is the last."""

    gram: Array  # under P
    scores: Array
    squares: Array  # before the model took its part of them
    # P times some combinations of the columns: on the rows in use, and times the weights' roots.
    combine: Callable[[Array], Array]
    # A score's variance over its information, beside columns that explain so much with this rank.
    dispersion: Callable[[float, int], float]


class Inflation(NamedTuple):
    """Of the χ² of random far pairs."""

    left: float = 1.0  # beyond the model and the known relatives
    shared: float = 1.0  # the known relatives' mean design effect


class MixedModel(ABC):
    """Covariates, terms, and a polygenic term. With V the trait's covariance over the dispersion
    and P what V⁻¹ leaves beside the fixed columns, `residual` is Py.

    A model never changes. Each `with_` method fits a copy, and nothing writes into an array.
    """

    is_exact = False
    stored: tuple[str, ...] = ("residual", "weights", "dispersion", "design_effect", "_coef")

    quick_share: float  # see the settings
    fits_polygenic_early = False  # before all but the strong loci, and not after them all
    residual: Array
    weights: Array
    fit: Fit  # that the weights are of. It need not hold the polygenic term
    dispersion: float  # times the design effect, so that it gives the variance of a score
    design_effect = 1.0
    _known_gram: tuple[Array, Array] | None = None  # the weights, and the covariates' under them

    def __init__(
        self, genome: Genome, response: Response, rows: Array, groups: Array | None
    ) -> None:
        self.genome, self.settings, self.response = genome, genome.settings, response
        self.columns = columns = genome.columns.on(rows, response.fixed)
        self.polygenic = Polygenic(columns, genome.route.sites, genome.route.sizes)
        self.family = response.family
        self.linkage = LinkageGivenTrait(genome, columns, response.y)
        self.relatives = Relatives(genome.copies, groups, rows)
        self.inflation: dict[int, Inflation] = {}  # see measure_inflation
        self.fixed = FixedPart(columns, response, self.settings.weak_prior)
        self._coef = np.zeros(len(response.fixed))
        y = response.y
        self._coef[0] = (
            self.family.start(y[rows]) - np.broadcast_to(response.offset, len(y))[rows].mean()
        )
        self.dispersion = float((y - response.offset)[rows].var()) if self.family.quadratic else 1.0
        self._least_dispersion = ROUNDING * self.dispersion

    @property
    def free_terms(self) -> int:
        """How many more terms it takes. Half the samples must be left to measure the noise."""
        return min(self.settings.most_terms, self.columns.n // 2) - self.fixed.rank

    @property
    def is_perfect(self) -> bool:
        """Whether nothing but rounding is left of the trait."""
        return not self.dispersion > self._least_dispersion or not self.residual.any()

    @property
    def noise(self) -> float:
        """The residual's mean square for each unit of weight: the dispersion, as shrinkage leaves it."""
        return float(self.residual @ self.residual / self.weights.sum())

    def in_use(self) -> tuple[Array, Array]:
        """The residual and the weights, on the rows in use."""
        return self.residual[self.columns.rows], self.weights[self.columns.rows]

    def covariate_gram(self, rows: Array) -> Array:
        """Z′WZ on the flagged rows. That of all the rows is kept, for most tests lack few or none."""
        left_out = ~rows & self.columns.rows
        if left_out.sum() > self.columns.n // 2:
            return self._gram_on(rows)
        if (known := self._known_gram) is None or known[0] is not self.weights:
            self._known_gram = known = self.weights, self._gram_on(self.columns.rows)
        return known[1] - self._gram_on(left_out)

    def _gram_on(self, rows: Array) -> Array:
        fixed, places = self.response.fixed, np.flatnonzero(rows)
        gram = np.zeros((len(fixed), len(fixed)))
        for part in self.columns.batches(len(places), block_rows(len(fixed))):
            block = fixed.take(places[part], axis=1)
            gram += block * self.weights[places[part]] @ block.T
        return gram

    @property
    def pair_inflation(self) -> Inflation:
        return self.inflation.get(Factor.ONE, Inflation())

    def inflation_left(self, factors: Array) -> float:
        """Of the product of these."""
        keys = [Factor.ONE, *factors.tolist()]
        return max(self.inflation.get(key, Inflation()).left for key in keys)

    def sharing(self, tested: Array, correlations: Array) -> Sharing:
        """The design effect of relatives, for a tested column on the rows in use. See relatives.py."""
        if not self.relatives.n_families:
            return Sharing(1.0, math.inf)
        return self.relatives.sharing(tested, correlations, self._expected_correlations())

    def _expected_correlations(self) -> Array | float:
        """Of relatives' residuals, if the model is right."""
        return 0.0

    def with_terms(self, terms: Array) -> Self:
        """The model that also has these fixed terms."""
        if len(terms) == 0 or (fixed := self.fixed.with_terms(terms)) is self.fixed:
            return self
        start = np.append(self._coef, np.zeros(len(fixed.terms) - len(self.fixed.terms)))
        model: Self = changed(self, fixed=fixed, _coef=start)
        model._refit()
        return model

    def with_polygenic(self) -> Self:
        """The model with its polygenic term fitted, and any other costly work that `with_terms` puts off."""
        model: Self = changed(self)
        model._fit_polygenic()
        return model

    def _fit_fixed(self, offset: Array | float = 0.0) -> Fit:
        """The fixed part alone, from its last coefficients."""
        start = [self._coef]
        return fit_parts(self.response, self.columns, [self.fixed], start, self.dispersion, offset)

    def _refit_fixed(self, offset: Array | float = 0.0) -> None:
        self.fit = self._fit_fixed(offset)
        self._coef = self.fit.coef[0]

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
    def _fit_polygenic(self) -> None: ...

    @abstractmethod
    def solution(self) -> Fit:
        """The coefficients of the fixed part and of the polygenic term, and their fit."""

    @abstractmethod
    def ridge_coefficients(self, vectors: Array) -> Array:
        """About (G′WG + I/ratio)⁻¹G′v, from one pass, for each row v of `vectors`."""

    @abstractmethod
    def information(self, terms: Array) -> Array:
        """The covariance of the terms' scores, which are their products with the residual."""

    @abstractmethod
    def variance_ratio(self, terms: Array) -> Array:
        """For each product: its score's variance in this model, over that in its cells alone."""

    @abstractmethod
    def relative_variance(self, columns: Array) -> Array:
        """For columns on the rows in use, times the weights' roots: each one's score's variance in
        this model, over the noise times its sum of squares."""

    @abstractmethod
    def project(self, columns: ColumnReader) -> Projection:
        """For the columns of a test, as the rows of a matrix on every sample."""

    @abstractmethod
    def polygenic_error(self, vectors: Array, sites: Array) -> Array | float:
        """The covariance of the vectors' products with the error in the flagged sites' prediction."""
