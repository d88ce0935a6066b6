"""Findings with two conditions: three markers whose interaction stands against their three pairs."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from cmenet._design.design import Design
from cmenet._design.triples import THREE_WAY, triples_around
from cmenet._findings.linkage import Linkage
from cmenet._findings.multiplicity import MarkerCount, log_p_value
from cmenet._findings.null_model import NullModel
from cmenet._findings.pairs import (
    cell_z,
    interaction_terms,
    local_terms,
    other_covariates,
    powers_of,
)
from cmenet._findings.search import MOST_TESTS, Accepted
from cmenet._findings.sites import NO_SITE
from cmenet._findings.terms import as_values, sign_terms
from cmenet._runtime.types import Array

TERMS_A_TRIPLE = 13  # at most: two for each marker and each pair, and their product


def triple_z(
    model: NullModel,
    linkage: Linkage,
    triple: Array,
    given: Sequence[Array] = (),
    predictor: Array | None = None,
) -> float:
    """Of the product of the three carrier columns, given all that their pairs would add to the model."""
    columns, triples = model.columns, np.array([*given, triple])
    pairs = (np.array(pair) for each in triples for pair in itertools.combinations(each, 2))
    terms = [
        local_terms(columns, linkage, triple),
        *(interaction_terms(columns, pair) for pair in pairs),
    ]
    bits = columns.read(np.unique(np.concatenate(terms), axis=0))
    signs = columns.read(sign_terms(triples.ravel()))
    exposures = triple[columns.site_of[triple] == NO_SITE]
    others = other_covariates(model, exposures) if len(exposures) else exposures

    def block(rows: slice) -> Array:
        values = as_values(signs, columns.n_rows, rows).reshape(len(triples), 3, -1)
        # A covariate that goes with an exposure could stand in for it.
        borrowed = model.response.fixed[others, rows] * values[
            -1, ~np.isin(triple, exposures)
        ].prod(axis=0)
        lower = as_values(bits, columns.n_rows, rows)
        return np.vstack(
            [*powers_of(predictor, rows), borrowed, lower, values.prod(axis=1)], dtype=float
        )

    return model.test(block).z


def any_linked(linkage: Linkage, sites: Array) -> Array:
    """For each row of three sites."""
    return np.any(
        [linkage.are_linked(*pair) for pair in itertools.combinations(sites.T, 2)], axis=0
    )


def search_triples(
    model: NullModel,
    design: Design,
    linkage: Linkage,
    count: MarkerCount,
    anchors: Array,
    error_rate: float,
    predictor: Array,
) -> list[Accepted]:
    """Each pair of `anchors` with every third marker, of which there are `count`.

    Under the null a triple's test is independent of its pairs', so their choice costs nothing.
    """
    scope, level, site_of = design.scope, math.log(error_rate), model.columns.site_of

    def log_adjusted(z: Array | float) -> Array:
        tests = math.comb(scope.n_mains, 3) if scope.is_small else len(anchors) * count(z)
        return log_p_value(z) + np.log(np.maximum(tests, 1))

    triples, quick = np.zeros((0, 3), np.int64), np.zeros(0)
    vectors = [model.residual, model.weights, model.residual**2, None]
    for more, (sums, weights, squares, counts) in triples_around(design.bits, anchors, vectors):
        z = np.abs(cell_z(model, THREE_WAY, sums, weights, squares))
        hopeful = np.flatnonzero(
            (log_adjusted(z / model.screen) <= level) & (counts.min(axis=1) >= scope.min_count)
        )
        forms = design.numbering.forms(more[hopeful])
        hopeful = hopeful[scope.holds(forms.ravel()).reshape(-1, 12).any(axis=1)]
        hopeful = hopeful[~any_linked(linkage, site_of[more[hopeful]])]
        triples, quick = (
            np.concatenate([triples, np.sort(more[hopeful])]),
            np.append(quick, z[hopeful]),
        )
    triples, found = triples[np.argsort(-quick.round(6), kind="stable")], list[Accepted]()
    for _ in range(MOST_TESTS):
        if len(triples) == 0 or TERMS_A_TRIPLE * (len(found) + 1) > model.room:
            break
        triple, given = triples[0], [earlier.parts for earlier in found]
        triples = triples[(triples != triple).any(axis=1)]
        z = abs(np.nan_to_num(triple_z(model, linkage, triple, given)))
        if log_adjusted(z) > level:
            continue
        curved = np.nan_to_num(triple_z(model, linkage, triple, given, predictor))
        fails = bool(log_adjusted(curved) > level)
        found.append(Accepted(triple, z, math.exp(log_adjusted(z)), "three markers", fails))
        # Those on the same three loci are its echoes.
        same = [
            (triples.ravel() == marker)
            | linkage.are_linked(np.full(triples.size, site_of[marker]), site_of[triples.ravel()])
            for marker in triple
        ]
        triples = triples[~np.reshape(same, (3, -1, 3)).any(axis=2).all(axis=0)]
    return found
