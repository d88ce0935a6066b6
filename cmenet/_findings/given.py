"""Tests of interactions that are given, with no search."""

import functools
import itertools
import math

import numpy as np
from scipy.special import ndtri

from cmenet._effects.numbering import NO_SITE, Numbering
from cmenet._findings.estimates import at_maximum
from cmenet._findings.genome.route import likely_side
from cmenet._findings.genome.terms import (
    NO_TERMS,
    Factor,
    factors_of,
    is_product,
    products,
    sign_terms,
    with_lower_orders,
)
from cmenet._findings.hubs.search import OF_A_BATCH, hubs_vanishing, is_of_a_batch
from cmenet._findings.hubs.tests import HubTests
from cmenet._findings.hypotheses.forms import INTERVAL
from cmenet._findings.hypotheses.interaction import TestColumns, interaction_test, model_terms
from cmenet._findings.null.null_model import NullModel
from cmenet._findings.quick import cell_sums
from cmenet._findings.scale import OnThisScale, Scale
from cmenet._findings.statistics import Statistic
from cmenet._model.response import Response
from cmenet._panel.coded import CodedCalls
from cmenet._planning.budget import VECTORS_A_SLOPE, VECTORS_OF_RISK, Work, spare_for_tests
from cmenet._runtime.types import Array, Size
from cmenet._runtime.workers import Workers

UNTESTABLE = "it cannot be told from the covariates and the markers' own effects"


def spare_bytes_of(
    panel: CodedCalls, response: Response, n_slopes: int, workers: Workers, limit: Size | None
) -> float:
    """What the limit leaves beside these tests. One that is too small for them is refused."""
    work = Work(
        decomposed_side=likely_side(*panel.shape),
        n_vectors=n_slopes * VECTORS_A_SLOPE + response.family.timed * VECTORS_OF_RISK,
        n_covariates=len(response.fixed),
    )
    return spare_for_tests(panel, work, workers.count, limit)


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


def _scaled(test: Statistic, factor: float) -> Statistic:
    return test._replace(
        estimate=test.estimate * factor,
        std_error=test.std_error * abs(factor),
        model_variance=test.model_variance * factor**2,
    )


class GivenTests:
    """Each interaction alone against the null model. It is given by its parts: the genome's markers
    by their number, after them the covariates that have slopes, and last the polygenic score."""

    def __init__(
        self, null: NullModel, values: Array, least_cell: int, score: Array | None = None
    ) -> None:
        """`values` has each marker's, with no, one and two copies of its site's + allele: 0 or 1 for
        a cut, and up to 2 for a count. `score` is from another cohort."""
        self._null, self._model, self._columns = null, null.model, null.model.columns
        self._least_cell = max(least_cell, null.model.settings.least_cell)
        self._fit, self._values, self._score = null.model.solution(), values, score
        markers, slopes = np.arange(len(values)), Factor.COVARIATE.of(null.trait.slope_columns)
        is_counted = (values.max(axis=1) == 2) & (self._columns.site_of != NO_SITE)
        self._cuts = np.append(Factor.SIGN.of(markers), slopes)
        self._factors = np.append(
            np.where(is_counted, Factor.ADDITIVE.of(markers), self._cuts[markers]), slopes
        )
        # What turns a factor's coefficient into that of the listed allele, or of a covariate's unit.
        signs = np.where(is_counted & (values[:, 0] == 2), -1, 1)
        self._scales = np.append(signs, 1 / null.trait.units[null.trait.slope_columns])

    def _term(self, parts: list[int]) -> Array:
        return products(*self._factors[parts])[0]

    def _is_hub(self, parts: list[int]) -> bool:
        return len(self._factors) in parts

    def _coded(self, parts: list[int]) -> tuple[int, Array]:
        """A hub's site and values."""
        return int(self._columns.site_of[min(parts)]), self._values[min(parts)]

    @functools.cached_property
    def _hubs(self) -> HubTests:
        return HubTests(self._null, self._fit, self._score)

    def test(self, interactions: list[list[int]]) -> list[Statistic | str]:
        """Or why it cannot be tested. A slope's is for one unit of its covariate."""
        obstacles = list(map(self._obstacle, interactions))
        known = [
            obstacle or (self._test_hub(parts) if self._is_hub(parts) else None)
            for parts, obstacle in zip(interactions, obstacles, strict=True)
        ]
        return self._columns.workers.map(
            lambda each: each[1] or self._test(each[0]), zip(interactions, known, strict=True)
        )

    def _obstacle(self, parts: list[int]) -> str | None:
        """Why an interaction cannot be tested, if so."""
        columns = self._columns
        signs = np.sort(self._cuts[[part for part in parts if part < len(self._values)]])[None]
        if signs.size > 1 and self._model.linkage.any_linked(columns.sites_of(signs))[0]:
            return "its markers are linked here, so an untyped cause could explain it"
        if cell_sums(columns, signs, 1.0 * columns.rows[None])[0].min() < self._least_cell - 0.5:
            return f"a combination of its genotypes has under {self._least_cell} samples"
        return "the additive model leaves nothing of the trait" if self._model.is_perfect else None

    def _test(self, parts: list[int]) -> Statistic | str:
        """Its score test, with the likelihood's estimate."""
        columns = TestColumns(self._null, self._term(parts))
        if math.isnan((test := columns.test()).z):
            return UNTESTABLE
        test = at_maximum(self._model, self._fit.eta, columns, test)
        return _scaled(test, float(self._scales[parts].prod()))

    def _test_hub(self, parts: list[int]) -> Statistic | str:
        site, values = self._coded(parts)
        if site == NO_SITE:
            return "only a marker can be a hub"
        if (test := self._hubs.test(site, values)) is None:
            return "the other chromosomes predict nothing of the trait here"
        if test.size > INTERVAL and is_of_a_batch(self._hubs, site, values):
            return OF_A_BATCH
        return UNTESTABLE if math.isnan(test.z) else test

    def vanishing(
        self, interactions: list[list[int]], sizes: list[float], level: float
    ) -> list[str | None]:
        """For those that are significant, with their |z|: a scale on which each is not. `level` is
        the p that one needs."""
        needed, names = -float(ndtri(level / 2)), np.full(len(sizes), None, object)
        is_hub = np.array(list(map(self._is_hub, interactions)), bool)
        hubs, others = (list(itertools.compress(interactions, own)) for own in (is_hub, ~is_hub))
        coded, z = list(map(self._coded, hubs)), np.array(sizes)
        names[is_hub] = hubs_vanishing(self._null, self._score, coded, z[is_hub], needed)
        names[~is_hub] = self._vanishing(list(map(self._term, others)), z[~is_hub], needed)
        return names.tolist()

    def _vanishing(self, terms: list[Array], sizes: Array, needed: float) -> list[str | None]:
        null, model, scale = self._null, self._model, Scale(self._model, self._fit)
        beside = self._columns.workers.map(
            lambda term: scale.beside_curve(self._null, TestColumns(self._null, term)), terms
        )
        joining = np.concatenate([NO_TERMS, *(model_terms(model, term) for term in terms)])
        null = null.with_terms(np.unique(joining, axis=0)[: max(model.free_terms, 0)])
        found = [
            OnThisScale(term, term, size, needed, z)
            for term, size, z in zip(terms, sizes.tolist(), beside, strict=True)
        ]
        return scale.vanishing(null, found, in_turn=False)
