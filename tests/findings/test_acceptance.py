"""The shortcuts of accepting a finding, against the full computation."""

import itertools

import numpy as np

from cmenet import Panel
from cmenet._findings.genome.terms import NO_TERMS, count_terms, sign_terms
from cmenet._findings.null.null_model import empty_model
from cmenet._findings.scale import Scale
from cmenet._findings.search import have_same_loci
from tests.support.cohorts import cross
from tests.support.null_models import genome_of, response_of


def test_the_same_loci_are_those_of_comparing_one_term_at_a_time():
    X = cross(np.random.default_rng(0), 800, 3, 10)
    genome, r = genome_of(Panel.from_array(X)), np.abs(np.corrcoef(X.T))

    def same(one, two):
        is_linked = genome.linkage.are_linked(np.array([one]), np.array([two]))[0]
        return r[one, two] >= genome.settings.same_locus and is_linked

    for own in [(4, 15), (4, 5), (4, 15, 26)]:
        others = list(itertools.combinations(range(0, 30, len(own) - 1), len(own)))
        expected = [
            any(all(map(same, own, order)) for order in itertools.permutations(other))
            for other in others
        ]
        term = sign_terms(*own)[0]
        assert have_same_loci(genome, term, sign_terms(*np.transpose(others))).tolist() == expected
        assert 1 < sum(expected) < len(expected) / 2
        assert len(have_same_loci(genome, term, NO_TERMS)) == 0


def test_the_powers_of_the_prediction_are_as_if_fitted_anew(route):
    rng = np.random.default_rng(0)
    X, age = cross(rng, 600, 3, 10), rng.normal(size=600)
    response = response_of(rng.normal(X[:, 3] + X[:, 14] + age), "gaussian", age)
    first = empty_model(genome_of(Panel.from_array(X)), response, np.arange(600) % 9 > 0)
    first = first.with_terms(count_terms(np.array([3, 14])))
    scale, second = Scale(first, first.fit), first.with_terms(sign_terms(3, 25))
    apart = first.with_terms(sign_terms(np.array([1, 2, 7]), 22))
    for model in (first, second, second.with_terms(sign_terms(8, 14)), apart):
        anew = [model.fixed.leaves(scale._predictor**k) for k in (1, 2, 3)]
        np.testing.assert_allclose(scale._powers_left(model), anew, atol=1e-9)
