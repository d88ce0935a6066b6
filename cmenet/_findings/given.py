"""Tests of interactions that are given, with no search."""

import numpy as np

from cmenet._design.effects import Numbering
from cmenet._findings.genome.terms import (
    Factor,
    factors_of,
    is_product,
    products,
    sign_terms,
    with_lower_orders,
)
from cmenet._findings.hypotheses.interaction import interaction_test, model_terms
from cmenet._findings.null.additive import Null
from cmenet._findings.statistics import Statistic
from cmenet._runtime.types import Array


def interaction_terms(null: Null, numbering: Numbering, effects: Array) -> Array:
    """The product behind each effect that has a condition."""
    parent, condition, second = Factor.SIGN.of(parts := numbering.parts(effects)).T
    is_slope = numbering.is_slope(effects)
    slopes = null.trait.slope_columns[parts[is_slope, 0] - numbering.n_markers]
    parent[is_slope] = Factor.COVARIATE.of(slopes)
    return products(parent, condition, second * (second != condition))


def test_jointly(null: Null, terms: Array) -> list[Statistic | None]:
    """Each given all the others, and the own effects of every marker. None if no noise is left."""
    model = null.model
    # A likelihood's test only linearises the columns that are not in the model.
    markers = sign_terms(np.arange(model.columns.markers.n_markers))
    own = np.stack([model_terms(model, term) for term in markers], axis=1)
    model.add(np.concatenate(own)[: max(model.free_terms, 0)])
    model.fit_polygenic()
    if model.is_perfect:
        return [None] * len(terms)
    distinct, places = np.unique(terms, axis=0, return_inverse=True)
    given = np.concatenate([with_lower_orders(factors_of(term)) for term in distinct])
    given = np.unique(given[is_product(given)], axis=0)
    tests = [interaction_test(null, term, given) for term in distinct]
    return [tests[place] for place in places.ravel()]
