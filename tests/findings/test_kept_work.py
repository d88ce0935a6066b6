"""What a null model keeps for later calls is what it would compute anew."""

import numpy as np

import cmenet
from cmenet._findings.genome.terms import count_terms
from cmenet._findings.null.null_model import empty_model
from tests.support.null_models import genome_of, trait_of


def test_a_refit_has_its_own_gram_matrix_and_solution():
    X, liability, _ = cmenet.simulate_cohort(600, 60, n_causes=10, n_cmes=0, random_state=0)
    rng, genome = np.random.default_rng(0), genome_of(X)
    trait = trait_of(
        genome, liability > np.median(liability), "binomial", *rng.normal(size=(2, 600))
    )
    model, fixed = empty_model(genome, trait.response), trait.response.fixed
    for n_terms in range(3):
        for share in (1, 0.9, 0.2):
            rows = rng.random(600) < share
            dense = fixed * model.weights * rows @ fixed.T
            np.testing.assert_allclose(model.covariate_gram(rows), dense, atol=1e-9)
        assert model.solution() is model.solution()
        assert len(model.solution().coef[0]) == len(fixed) + n_terms
        model = model.with_terms(count_terms(np.array([20 * n_terms])))
