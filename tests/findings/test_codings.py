"""Findings under every coding of a pair, and at a false discovery rate."""

import html

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats.multitest import multipletests

from cmenet import CMENetCV, InputError, Panel, discover, load
from cmenet._findings.control import FalseDiscovery
from tests.support.cohorts import as_trait, pairs

N = 4000


def counts(seed=0, p=16):
    rng = np.random.default_rng(seed)
    return rng.binomial(2, 0.42, (N, p)), rng


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
def test_a_recessive_side_is_found_and_named(route, family):
    G, rng = counts()
    y = as_trait(family, 0.7 * np.sign(G[:, 3] - 0.5) * (G[:, 9] == 2), rng)
    (row,) = discover(G, y, family=family).itertuples()
    assert (row.effect, row.parent, row.condition) == ("x3|x9:rec+", "x3", "x9")
    assert (row.parent_coding, row.condition_coding, row.index) == ("dominant", "recessive", -1)
    assert row.counts_fit_better == "neither" and row.interaction > 0


def test_the_row_has_the_coefficient_of_the_two_cuts(route):
    G, rng = counts()
    signs = np.sign(G[:, [3, 9]] - 1.5)
    y = 0.2 * signs.prod(axis=1) + rng.normal(size=N)
    (row,) = discover(G, y).itertuples()
    theirs = sm.OLS(y, np.c_[np.ones(N), G[:, [3, 9]], signs, signs.prod(axis=1)]).fit()
    assert row.interaction == pytest.approx(theirs.params[-1], rel=0.03)
    assert (row.std_error, row.n) == (pytest.approx(theirs.bse[-1], rel=0.15), N)
    assert discover(G, y, findings_coding="panel").empty


def test_a_product_of_counts_is_one_finding_that_says_so(route):
    G, rng = counts()
    found = discover(G, 0.5 * G[:, 3] * G[:, 9] + rng.normal(size=N))
    assert pairs(found) == [["x3", "x9"]] and found["counts_fit_better"].item() == "both"


def test_the_panels_coding_changes_the_names_alone():
    G, rng = counts()
    y = 0.7 * np.sign(G[:, 3] - 0.5) * (G[:, 9] == 2) + rng.normal(size=N)
    own, both, recessive = (
        discover(Panel.from_array(G, coding=coding), y)
        for coding in ("dominant", "both", "recessive")
    )
    assert recessive["effect"].item() == "x3:dom|x9+" and both["index"].item() >= 0
    for other in (both, recessive):
        same = ["p_adjusted", "interaction", "std_error", "coef"]
        np.testing.assert_allclose(other[same], own[same], rtol=1e-6)


def test_an_exposure_may_act_on_homozygotes(route):
    G, rng = counts()
    smokes = rng.random(N) < 0.4
    y = 0.9 * (G[:, 5] == 2) * smokes + rng.normal(size=N)
    found = discover(G, y, {"smokes": smokes}, exposures=["smokes"])
    assert found["effect"].tolist() == ["x5:rec|smokes+"]


def test_dominance_at_rare_homozygotes_is_no_pair(route):
    rng = np.random.default_rng(0)
    G = rng.binomial(2, np.linspace(0.05, 0.2, 40), (N, 40))
    assert discover(G, 2.0 * (G[:, ::4] == 2).sum(axis=1) + rng.normal(size=N)).empty


def test_the_fit_keeps_its_coding_and_the_report_says_the_cut(tmp_path):
    G, rng = counts()
    y = 0.7 * np.sign(G[:, 3] - 0.5) * (G[:, 9] == 2) + rng.normal(size=N)
    model, plain = (CMENetCV(**given).fit(G, y) for given in ({}, {"error_rate": None}))
    assert (model.coef_ != plain.coef_).nnz == 0
    model.save(tmp_path / "m.json")
    (stored := load(tmp_path / "m.json")).report(tmp_path / "r.html")
    pd.testing.assert_frame_equal(stored.findings_, model.findings_)
    page = html.unescape((tmp_path / "r.html").read_text("utf-8"))
    assert "x3, where x9 is 2" in page and "every coding" in page
    assert stored.plot_effect("x3|x9:rec+").lines


def test_a_haploid_panel_pays_nothing():
    rng = np.random.default_rng(0)
    X = rng.choice([0, 2], (800, 30))
    y = 0.25 * X[:, 1] * X[:, 7] + rng.normal(size=800)
    found = discover(X, y)
    assert len(found) == 1
    pd.testing.assert_frame_equal(found, discover(X, y, findings_coding="panel"))


@given(st.lists(st.floats(1e-12, 1e-3), min_size=1, max_size=30))
def test_q_is_that_of_benjamini_and_hochberg(p):
    theirs = multipletests(p + [1] * (500 - len(p)), method="fdr_bh")[1][: len(p)]
    np.testing.assert_allclose(FalseDiscovery(0.1).adjusted(500 * np.array(p)), theirs)


@pytest.mark.slow
def test_a_false_discovery_rate_finds_more_and_says_what_it_promises(route):
    G, rng = counts(p=60)
    signs = np.sign(G - 0.5) - np.sign(G - 0.5).mean(axis=0)
    y = 0.085 * (signs[:, :40:2] * signs[:, 1:40:2]).sum(axis=1) + rng.normal(size=N)
    strict, model = discover(G, y), CMENetCV(fdr=0.1).fit(G, y)
    found = model.findings_
    n_true = sum(int(a[1:]) // 2 == int(b[1:]) // 2 for a, b in pairs(found))
    assert len(strict) < n_true >= 0.8 * len(found) and found["q_value"].max() <= 0.1
    assert "q_value" not in strict and "a false discovery rate of 10%" in model.summary()


@pytest.mark.parametrize(
    ("options", "words"),
    [({"fdr": 0.1, "error_rate": 0.01}, "not both"), ({"fdr": 1}, "between 0 and 1")],
)
def test_a_bad_rate_is_refused(options, words):
    G, rng = counts()
    with pytest.raises(InputError, match=words):
        discover(G, rng.normal(size=N), **options)


def test_the_command_refuses_both_rates(run, tmp_path):
    (tmp_path / "a.csv").write_text("a,b,y\n0,1,2\n")
    words = "discover", tmp_path / "a.csv", "--trait", "y", "--out", tmp_path / "out"
    assert "not both" in run(*words, "--fdr", 0.1, "--error-rate", 0.05, status=1)
