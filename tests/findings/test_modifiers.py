"""One locus with every marker: the quick scan, the full tests, and the markers that get neither."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import cmenet
from cmenet._findings import locus_scan, modifiers
from cmenet._report.modifiers import inflation_factor
from tests.support.cohorts import as_trait, cross, populations
from tests.support.files import write_bed


def named(counts):
    index = pd.Index([f"s{row}" for row in range(len(counts))], name="id")
    return pd.DataFrame(counts, index).add_prefix("rs")


def scan(X, y, locus="rs0", **options):
    options |= {"parents": [locus], "summary_stats": True, "pairs": False, "hubs": False}
    table = cmenet.analyse(X, y, n_jobs=1, **options).summary_stats(locus).set_index("marker")
    return table.assign(z=table["beta"] / table["standard_error"])


def unlinked(seed, n=3000, p=40, missing=0.0):
    rng = np.random.default_rng(seed)
    counts = rng.binomial(2, rng.uniform(0.15, 0.45, p), (n, p)).astype(float)
    return rng, counts, named(np.where(rng.random((n, p)) < missing, np.nan, counts))


@pytest.mark.parametrize("floor", [0.0, np.inf])
def test_both_tests_are_least_squares_on_those_with_both_calls(route, floor, monkeypatch, tmp_path):
    monkeypatch.setattr(modifiers, "FULL_TEST_Z", floor)
    rng, counts, X = unlinked(0, missing=0.1)
    y = rng.normal(0.4 * counts[:, 0] + 0.2 * counts[:, 0] * (counts[:, 20] - counts[:, 20].mean()))
    X["rs20"] = 2 - X["rs20"]  # so its minor allele is C
    table = scan(cmenet.open_panel(write_bed(tmp_path / "x.bed", X)), y)
    assert table.loc["rs20", ["effect_allele", "other_allele"]].tolist() == ["C", "T"]
    for marker in range(10, 30):
        rows = X[["rs0", f"rs{marker}"]].notna().all(axis=1).to_numpy()
        a, g, row = counts[rows, 0], counts[rows, marker], table.loc[f"rs{marker}"]
        fit = sm.OLS(y[rows], np.column_stack([a**0, a, a**2, g, g**2, a * g])).fit()
        assert row["beta"] == pytest.approx(fit.params[-1], abs=0.2 * fit.bse[-1])
        assert row["standard_error"] == pytest.approx(fit.bse[-1], rel=0.07)
        assert row["n"] == rows.sum()
        assert row["effect_allele_frequency"] == pytest.approx(g.mean() / 2)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
def test_the_quick_scan_is_near_the_full_test(route, family, weighted, monkeypatch):
    rng, counts, X = unlinked(1, p=24, missing=0.03)
    age, centred = rng.normal(size=len(X)), counts - counts.mean(axis=0)
    y = as_trait(family, 0.2 * age + centred[:, 0] * (0.2 + 0.4 * centred[:, 9]), rng)
    options = {"family": family, "covariates": {"age": age}}
    if weighted:
        options["sample_weight"] = rng.uniform(0.5, 2, len(X))
    X = X.reset_index(drop=True)
    monkeypatch.setattr(modifiers, "FULL_TEST_Z", 0.0)
    full = scan(X, y, **options)
    monkeypatch.setattr(modifiers, "FULL_TEST_Z", np.inf)
    quick = scan(X, y, **options)
    assert (full["test"][1:] == "full").all() and (quick["test"][1:] == "quick").all()
    assert full["z"].idxmax() == quick["z"].idxmax() == "rs9"
    assert (full["z"] - quick["z"]).drop("rs9").abs().max() < 0.35
    assert full.loc["rs9", "beta"] == pytest.approx(0.4 * (1 + (family == "binomial")), rel=0.35)


def test_ancestry_does_not_pass_for_a_modifier(route):
    rng = np.random.default_rng(2)
    counts, group = populations(rng, p=600)
    y = rng.normal(counts[:, 10] * (group == 1) + group)
    table = scan(named(counts), y, "rs10")
    assert 0.8 < inflation_factor(table) < 1.2 and table["z"].abs().max() < 4


def test_markers_that_have_no_test_say_why():
    rng = np.random.default_rng(3)
    counts = cross(rng, 1000, 6, 20) + cross(rng, 1000, 6, 20)
    counts[:, 70] = np.arange(1000) < 3
    counts[:, 110] = np.where(rng.random(1000) < 0.9, counts[:, 5], counts[:, 110])  # misplaced
    table = scan(named(counts), rng.normal(2.0 * (counts[:, 6] == 2)), "rs5")
    kinds = table["test"][["rs5", "rs6", "rs70", "rs110"]]
    assert kinds.tolist() == ["locus", "linked", "too_few", "linked"] and len(table) == 120
    assert table["p_value"].notna().equals(table["test"].isin(["quick", "full"]))
    assert np.isnan(table.loc["rs70", "effect_allele_frequency"])
    assert table["z"].abs().max() < 4


def test_full_tests_are_bounded_and_go_to_the_best(monkeypatch):
    rng, counts, X = unlinked(4)
    y = rng.normal((counts[:, 0] - 0.6) * (counts[:, 10:16] @ np.array([6, 5, 4, 2, 2, 2]) / 10))
    monkeypatch.setattr(modifiers, "MOST_FULL_TESTS", 3)
    table = scan(X, y)
    assert table.index[table["test"] == "full"].tolist() == ["rs10", "rs11", "rs12"]


def test_small_passes_give_the_same_table(monkeypatch):
    rng, _, X = unlinked(5, missing=0.05)
    y, covariates = rng.normal(size=len(X)), {name: rng.normal(size=len(X)) for name in "abc"}
    whole = scan(X, y, covariates=covariates)
    monkeypatch.setattr(locus_scan, "HELD_CELLS", 200)
    monkeypatch.setattr(locus_scan, "block_rows", lambda n_columns: 512)
    pd.testing.assert_frame_equal(scan(X, y, covariates=covariates), whole)


def test_a_two_valued_pair_has_the_z_of_replicate():
    rng = np.random.default_rng(6)
    X = named(cross(rng, 800, 30, 1))
    y = rng.normal(X["rs0"] * X["rs7"])
    again = cmenet.replicate(pd.DataFrame({"parent": ["rs0"], "condition": ["rs7"]}), X, y)
    z = (again["interaction"] / again["std_error"]).item()
    assert abs(scan(X, y).loc["rs7", "z"]) == pytest.approx(abs(z), abs=0.01)


@pytest.mark.parametrize(
    ("parents", "message"), [(None, "--parents"), ([f"rs{j}" for j in range(21)], "at most 20")]
)
def test_it_needs_a_few_parents(parents, message):
    rng, _, X = unlinked(7, n=200)
    with pytest.raises(ValueError, match=message):
        cmenet.analyse(X, rng.normal(size=200), parents=parents, summary_stats=True)
