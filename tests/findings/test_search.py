"""What the search and its tables must not lose or misname."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import chdtri

from cmenet import CMENetCV, Panel, discover
from cmenet._findings.control import Tiers
from cmenet._findings.genome.multiplicity import MarkerCount
from cmenet._findings.hypotheses.forms import Estimate, Form
from cmenet._findings.null.null_model import fit_null
from cmenet._findings.settings import Settings, applying
from tests.support.cohorts import cross, pairs
from tests.support.null_models import genome_of, trait_of


def test_the_p_values_of_loci_are_under_genomic_control():
    rng = np.random.default_rng(0)
    X = rng.choice([-1, 1], (20_000, 400))
    y = rng.normal(X @ np.r_[0.08, rng.normal(0, 0.012, 399)])
    chi2 = (X.T @ (y - y.mean())) ** 2 / (len(y) ** 2 * y.var()) * len(y)
    inflation, genome = np.median(chi2) / chdtri(1, 0.5), genome_of(Panel.from_array(X))
    best = fit_null(genome, trait_of(genome, y)).loci[0]
    assert inflation > 3 and best.site == 0
    assert best.z**2 == pytest.approx(chi2[0] / inflation, rel=0.05)


def crowded(rng):
    """Three alleles widen the noise, which the scan hardly allows for and the test does."""
    G = rng.binomial(2, np.where(np.arange(300) % 100, 0.3, 0.03), (4000, 300))
    product = ((G[:, [1, 2]] > 0) - 0.5).prod(axis=1)
    noise = rng.normal(0, 1 + 7 * (G[:, ::100] > 0).any(axis=1))
    return G, noise + 1.8 * product


def test_a_full_shortlist_is_lengthened_or_else_is_reported(caplog):
    G, y = crowded(np.random.default_rng(0))
    short = Settings(exact_rows=0, shortlist=1)
    with applying(replace(short, longest_shortlist=1)):
        discover(G, y)
    assert "a true pair may have been missed" in caplog.text
    caplog.clear()
    with applying(short):
        assert pairs(discover(G, y, error_rate=0.01)) == [["x1", "x2"]]
    assert "missed" not in caplog.text


def test_a_product_with_a_covariate_is_named_by_its_own_marker(route):
    """The locus next to it has the larger effect of its own, and shows the product too."""
    rng = np.random.default_rng(0)
    X, age = cross(rng, 3000, 4, 30), rng.normal(size=3000)
    y = rng.normal(X[:, 40] + 0.6 * (X[:, 44] - 0.5) * age)
    table = (
        CMENetCV(max_effects=1, selection="ebic")
        .fit(X, y, covariates={"age": age})
        .covariate_products_
    )
    assert table[["marker", "covariate"]].to_numpy().tolist() == [["x44", "age"]]


@given(*[st.floats(-4, 4)] * 2)
def test_an_effect_is_reversed_only_if_both_are_clear(here, there):
    pattern = Form(0, Estimate(here, 1), Estimate(there, 1), True).pattern
    assert (pattern == "reversed") == (here * there < 0 and min(abs(here), abs(there)) > 1.959964)


def test_a_finding_is_named_by_the_effect_that_is_clear():
    """Among the few carriers the effect is the larger, but could be zero."""
    rng = np.random.default_rng(0)
    X = np.where(rng.random((4000, 2)) < [0.5, 0.012], 1, -1)
    noise, carriers = rng.normal(size=4000), X[:, 1] > 0
    for cell in np.ndindex(2, 2):
        rows = ((X > 0) == cell).all(axis=1)
        noise[rows] -= noise[rows].mean()
    y = X[:, 0] * np.where(carriers, -0.26, 0.24) + noise
    row = discover(X, y, parents=["x0"], conditions=["x1"]).iloc[0]
    assert (row["level"], row["pattern"]) == ("-", "absent") and row["coef_low"] > 0


@given(st.integers(2, 30), st.integers(0, 30))
def test_the_tiers_spend_the_whole_error_rate_and_no_more(count, n_loci):
    ones = np.ones(count, int)
    tiers = Tiers(ones, ones, lambda flags: MarkerCount(flags.sum(), np.zeros(flags.sum())))
    tiers.is_locus[:n_loci] = True
    units = np.transpose(np.triu_indices(count, 1))
    costs = tiers.costs(6.0)[2 - tiers.is_locus[units].sum(axis=1)]
    assert (1 / costs).sum() == pytest.approx(1, rel=1e-4)
