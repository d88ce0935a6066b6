"""Tests of interactions that are given, with no search."""

import math

import numpy as np
from scipy.special import ndtri

from cmenet._effects.numbering import Numbering
from cmenet._findings.estimates import at_maximum
from cmenet._findings.genome.terms import (
    NO_TERMS,
    Factor,
    factors_of,
    is_covariate,
    is_product,
    places_of,
    products,
    sign_terms,
    with_lower_orders,
)
from cmenet._findings.hypotheses.interaction import TestColumns, interaction_test, model_terms
from cmenet._findings.null.null_model import NullModel
from cmenet._findings.quick import cell_sums
from cmenet._findings.scale import OnThisScale, Scale
from cmenet._findings.statistics import Statistic
from cmenet._runtime.types import Array


def interaction_terms(null: NullModel, numbering: Numbering, effects: Array) -> Array:
    """The product behind each effect that has a condition."""
    parent, condition, second = Factor.SIGN.of(parts := numbering.parts(effects)).T
    is_slope = numbering.is_slope(effects)
    slopes = null.trait.slope_columns[parts[is_slope, 0] - numbering.n_markers]
    parent[is_slope] = Factor.COVARIATE.of(slopes)
    return products(parent, condition, second * (second != condition))


def test_jointly(null: NullModel, terms: Array) -> list[Statistic | None]:
    """Each given all the others, and the own effects of every marker. None if no noise is left."""
    model = null.model
    # A likelihood's test only linearises the columns that are not in the model.
    markers = sign_terms(np.arange(model.columns.markers.n_markers))
    own = np.stack([model_terms(model, term) for term in markers], axis=1)
    null = null.with_terms(np.concatenate(own)[: max(model.free_terms, 0)]).settled()
    if null.model.is_perfect:
        return [None] * len(terms)
    distinct, places = np.unique(terms, axis=0, return_inverse=True)
    given = np.concatenate([with_lower_orders(factors_of(term)) for term in distinct])
    given = np.unique(given[is_product(given)], axis=0)
    tests = [interaction_test(null, term, given) for term in distinct]
    return [tests[place] for place in places.ravel()]


class GivenTests:
    """Each interaction alone against the null model. It is given by its parts: the genome's markers
    by their number, and after them the covariates that have slopes."""

    def __init__(self, null: NullModel, least_cell: int) -> None:
        self._null, self._model, self._columns = null, null.model, null.model.columns
        self._least_cell = max(least_cell, null.model.settings.least_cell)
        self._fit = null.model.solution()
        markers = Factor.SIGN.of(np.arange(self._columns.markers.n_markers))
        self._factors = np.append(markers, Factor.COVARIATE.of(null.trait.slope_columns))

    def _term(self, parts: list[int]) -> Array:
        return products(*self._factors[parts])[0]

    def test(self, interactions: list[list[int]]) -> list[Statistic | str]:
        """Or why it cannot be tested. A slope's is for one unit of its covariate."""
        terms = list(map(self._term, interactions))
        obstacles = list(map(self._obstacle, terms))
        return self._columns.workers.map(
            lambda each: each[1] or self._test(each[0]), zip(terms, obstacles, strict=True)
        )

    def _obstacle(self, term: Array) -> str | None:
        """Why a term cannot be tested, if so."""
        columns, factors = self._columns, factors_of(term)
        signs = factors[~is_covariate(factors)][None]
        if signs.size > 1 and self._model.linkage.any_linked(columns.sites_of(signs))[0]:
            return "its markers are linked here, so an untyped cause could explain it"
        if cell_sums(columns, signs, 1.0 * columns.rows[None])[0].min() < self._least_cell - 0.5:
            return f"a combination of its genotypes has under {self._least_cell} samples"
        return "the additive model leaves nothing of the trait" if self._model.is_perfect else None

    def _test(self, term: Array) -> Statistic | str:
        """Its score test, with the likelihood's estimate, in the covariate's own unit."""
        columns = TestColumns(self._null, term)
        if math.isnan((test := columns.test()).z):
            return "it cannot be told from the covariates and the markers' own effects"
        test = at_maximum(self._model, self._fit.eta, columns, test)
        unit = np.append(self._null.trait.units, 1)[places_of(term, Factor.COVARIATE).max()]
        return test._replace(
            estimate=test.estimate / unit,
            std_error=test.std_error / unit,
            model_variance=test.model_variance / unit**2,
        )

    def vanishing(
        self, interactions: list[list[int]], sizes: list[float], level: float
    ) -> list[str | None]:
        """For those that are significant, with their |z|: a scale on which each is not. `level` is
        the p that one needs."""
        null, model, needed = self._null, self._model, -float(ndtri(level / 2))
        scale, terms = Scale(model, self._fit), list(map(self._term, interactions))
        beside = self._columns.workers.map(
            lambda term: scale.beside_curve(self._null, TestColumns(self._null, term)), terms
        )
        joining = np.concatenate([NO_TERMS, *(model_terms(model, term) for term in terms)])
        null = null.with_terms(np.unique(joining, axis=0)[: max(model.free_terms, 0)])
        found = [
            OnThisScale(term, term, size, needed, z)
            for term, size, z in zip(terms, sizes, beside, strict=True)
        ]
        return scale.vanishing(null, found, in_turn=False)
