"""The best pairs that are no findings, and the size that could have been found."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from cmenet import analyse, discover, meta_analyse, replicate
from cmenet._findings import candidates as why
from cmenet._findings.hypotheses import pair_scans


def row_of(analysis, one, other):
    table = analysis.candidates
    rows = table[table["parent"].isin([one, other]) & table["condition"].isin([one, other])]
    assert len(rows) == 1, table.iloc[:, :8].to_string()
    return rows.iloc[0]


def run(X, y, *covariates, **options):
    return analyse(X, y, *covariates, hubs=False, n_jobs=1, **options)


@pytest.fixture(scope="module")
def empty():
    rng = np.random.default_rng(1)
    G = rng.binomial(2, 0.4, (3000, 40))
    y = rng.normal(0.3 * G[:, :3].sum(axis=1))
    return G, y, run(G, y)


def test_an_empty_search_lists_its_best_pairs_and_says_what_it_could_find(empty, tmp_path):
    analysis = empty[2]
    table = analysis.candidates
    assert analysis.findings.empty and len(table) == why.LEAST_SHORT
    assert (table["reason"] == why.SHORT).all() and (table["p_adjusted"] > 0.05).all()
    assert table["p_adjusted"].is_monotonic_increasing
    shares = analysis.detectable
    assert shares["two loci"] < shares["one locus"] < shares["any pair"]
    assert f"explains {100 * shares['any pair']:.2g}% of the trait's variance" in analysis.summary()
    analysis.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "What could have been found?" in page and table["effect"][0] in page


@pytest.mark.filterwarnings("ignore:The discovery is among")
def test_replicate_and_meta_take_the_candidates(empty, tmp_path):
    G, y, analysis = empty
    analysis.candidates.to_csv(tmp_path / "candidates.tsv", sep="\t", index=False)
    again = replicate(tmp_path / "candidates.tsv", G, y, n_jobs=1)
    assert analysis.candidates["effect"].str.contains(":rec").any()
    for name in ("interaction", "std_error"):
        np.testing.assert_allclose(again[name], analysis.candidates[name], rtol=0.02)
    combined = meta_analyse([tmp_path / "candidates.tsv", again])
    assert (combined["n"] == 2 * len(y)).all() and len(combined) == len(again)


def test_the_best_candidate_is_the_best_pair_of_least_squares():
    rng = np.random.default_rng(2)
    X, y = rng.choice([-1, 1], (5000, 30)), rng.normal(size=5000)
    fits = {
        (f"x{j}", f"x{k}"): np.linalg.lstsq(np.c_[X[:, j] * X[:, k], X[:, [j, k]], y * 0 + 1], y)[
            0
        ][0]
        for j in range(30)
        for k in range(j + 1, 30)
    }
    best = max(fits, key=lambda pair: abs(fits[pair]))
    assert row_of(run(X, y), *best)["interaction"] == pytest.approx(fits[best], rel=0.03)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_the_detectable_size_is_the_textbook_one_among_strangers(family):
    rng, n = np.random.default_rng(3), 8000
    X = rng.choice([-1, 1], (n, 30))
    y = rng.normal(0, 5, n) if family == "gaussian" else 1.0 * (rng.random(n) < 0.2)
    z = norm.isf(0.05 / 435 / 2) + norm.ppf(0.8)
    analysis = run(X, y, family=family)
    assert analysis.detectable == {"any pair": pytest.approx(z**2 / n, rel=0.05)}
    row = analysis._found[analysis.traits[0]].detectable.iloc[0]
    if family == "gaussian":
        assert row["difference"] == pytest.approx(4 * z * 5 / n**0.5, rel=0.04)
    else:  # Woolf's variance, over four cells of cases and four of controls
        error = (16 / (0.2 * n) + 16 / (0.8 * n)) ** 0.5
        assert np.log(row["ratio"]) == pytest.approx(z * error, rel=0.04)


def test_too_few_samples_have_no_detectable_size():
    rng = np.random.default_rng(0)
    analysis = run(rng.choice([-1, 1], (16, 20)), rng.normal(size=16))
    assert np.isnan(analysis.detectable["any pair"]) and "too few to give" in analysis.summary()


@pytest.mark.parametrize(("n_both", "min_count"), [(1, 0), (12, 30)])
def test_a_small_cell_is_listed_and_gives_no_sample_away(n_both, min_count):
    rng = np.random.default_rng(4)
    X, y = rng.choice([-1, 1], (5000, 30)), rng.normal(size=5000)
    X[:, [3, 20]] = -1
    X[:100, 3] = X[100 - n_both : 200, 20] = 1
    y[100 - n_both : 100] = 9 / n_both**0.5
    row = row_of(run(X, y, min_count=min_count), "x3", "x20")
    assert row["reason"] == why.SMALL_CELL
    assert (row[["interaction", "std_error", "p_value", "p_adjusted"]].isna() == (n_both < 5)).all()


def test_a_linked_pair_is_listed():
    rng = np.random.default_rng(5)
    X = rng.choice([-1, 1], (3000, 30))
    X[:, 8] = X[:, 7] * rng.choice([-1, 1], 3000, p=[0.25, 0.75])
    assert row_of(run(X, rng.normal(0.3 * X[:, 7] * X[:, 8])), "x7", "x8")["reason"] == why.LINKED


def test_a_pair_that_stands_for_a_product_with_a_covariate_is_listed():
    rng = np.random.default_rng(6)
    X = rng.choice([-1, 1], (6000, 30))
    age = rng.normal(X[:, 20])
    analysis = run(X, rng.normal(0.1 * X[:, 3] * age), pd.DataFrame({"age": age}))
    assert analysis.findings.empty and row_of(analysis, "x3", "x20")["reason"] == why.COVARIATES


def test_pairs_of_unequal_noise_are_listed():
    rng = np.random.default_rng(7)
    G = rng.binomial(2, np.where(np.arange(100) % 50, 0.3, 0.02), (4000, 100))
    analysis = run(G, rng.normal(0, 1 + 7 * (G[:, ::50] > 0).any(axis=1)))
    assert analysis.findings.empty and (analysis.candidates["reason"] == why.NOISE).any()


def test_runners_up_change_no_finding_and_a_finding_is_no_candidate(monkeypatch):
    rng = np.random.default_rng(8)
    X = np.repeat(rng.choice([-1, 1], (1500, 20)), 3, axis=1)
    X = X * rng.choice([-1, 1], X.shape, p=[0.03, 0.97])
    y = rng.normal(0.3 * X[:, 4] * X[:, 40])
    analysis = run(X, y)
    loci = analysis.candidates[["parent", "condition"]].map(lambda name: int(name[1:]) // 3)
    pairs = list(map(frozenset, loci.to_numpy().tolist()))
    assert (
        len(analysis.findings) == 1 and {1, 13} not in pairs and len(set(pairs)) == len(pairs) > 0
    )
    monkeypatch.setattr(pair_scans, "RUNNER_UP_P", 1)
    pd.testing.assert_frame_equal(discover(X, y, hubs=False, n_jobs=1), analysis.findings)


def test_without_pairs_there_is_neither_table(empty):
    analysis = analyse(*empty[:2], pairs=False, n_jobs=1)
    assert analysis.candidates is None and analysis.detectable == {}


def test_only_a_tier_that_has_pairs_has_a_size(empty):
    G, y, _ = empty
    assert set(run(G, y, parents=["x0"]).detectable) == {"two loci", "one locus"}
    assert run(G, y, conditions=[]).detectable == {}
