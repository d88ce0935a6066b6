"""A small cell keeps its evidence, and gains none that it has not got."""

import logging

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit, ndtri

from cmenet import discover, replicate
from cmenet._findings import saddlepoint


@pytest.mark.parametrize(
    ("count", "risk", "seen"), [(100, 0.01, 30), (40, 0.02, 6), (500, 0.3, 200)]
)
def test_the_saddlepoint_gives_the_exact_tail_of_a_count(count, risk, seen):
    """A count has steps, so its tail is that with half of the count itself."""
    for law, exact in [
        (saddlepoint.of_cases, stats.binom(count, risk)),
        (saddlepoint.of_events, stats.poisson(count * risk)),
    ]:
        size = (seen - exact.mean()) / exact.std()
        z = saddlepoint.normal_deviate(law(np.ones(count), np.full(count, risk)), size)
        assert z == pytest.approx(-ndtri(exact.sf(seen) + exact.pmf(seen) / 2), abs=0.1)


@pytest.mark.parametrize("size", [2.5, 6, 10])
def test_the_saddlepoint_gives_the_tail_of_a_sum_of_skewed_residuals(size):
    residuals = stats.expon.ppf((np.arange(10**6) + 0.5) / 10**6)
    cumulants = saddlepoint.of_draws(1.0 * (np.arange(1000) < 20), residuals)
    exact = -ndtri(stats.gamma(20).sf(20 + size * 20**0.5))
    assert saddlepoint.normal_deviate(cumulants, size) == pytest.approx(exact, rel=0.02)


def test_a_sum_beyond_its_range_has_no_tail():
    assert (
        saddlepoint.normal_deviate(saddlepoint.of_cases(np.ones(9), np.full(9, 0.5)), 3.1) == np.inf
    )


def rare_alleles(rng, n, p, frequency):
    G = rng.binomial(2, frequency, (n, p))
    return G, (G[:, :2] > 0).all(axis=1)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
def test_a_small_cell_has_about_the_z_of_its_likelihood_ratio(route, family):
    rng = np.random.default_rng(0)
    G, both = rare_alleles(rng, 8000, 10, 0.035)
    onset = rng.exponential(1 / (1 + 40 * both))
    y, theirs, exposure = {
        "gaussian": (rng.normal(1.6 * both), sm.families.Gaussian(), {}),
        "binomial": (1.0 * (rng.random(8000) < expit(4.5 * both - 4)), sm.families.Binomial(), {}),
        "poisson": (rng.poisson(0.05 + 2 * both), sm.families.Poisson(), {}),
        "cox": (1.0 * (onset < 0.03), sm.families.Poisson(), {"exposure": onset.clip(0, 0.03)}),
    }[family]
    columns = sm.add_constant(np.c_[G[:, :2] > 0, both] * 1.0)
    without, full = (sm.GLM(y, columns[:, :k], theirs, **exposure).fit() for k in (3, 4))
    trait = np.c_[exposure["exposure"], y] if exposure else y
    found = discover(G, trait, family=family, error_rate=0.005)
    tested = replicate([["x0", "x1"]], G, trait, family=family)
    margin = 0.2 if family == "poisson" else 0.12  # the counts' dispersion holds the signal too
    for table in (found, tested):
        z = -ndtri(table["p_value"].item() / 2)
        assert z == pytest.approx(
            np.sqrt((without.deviance - full.deviance) / full.scale), rel=margin
        )
        assert z > np.sqrt(both.sum())  # which the sandwich from null residuals could not pass
        assert 4 * table["interaction"].item() == pytest.approx(full.params[-1], rel=0.15)
        assert table["interaction"].item() / table["std_error"].item() == pytest.approx(z)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["rare disease", "long tail", "alleles widen the noise", "counts"])
def test_small_cells_of_null_traits_are_calibrated(route, kind):
    rng, n, p = np.random.default_rng(1), 3000, 40
    G, _ = rare_alleles(rng, n, p, 0.04)
    pairs = [[f"x{j}", f"x{k}"] for j in range(8) for k in range(j + 1, p)]
    p_values = []
    for _ in range(3):
        y, family = {
            "rare disease": (rng.random(n) < 0.02, "binomial"),
            "long tail": (rng.lognormal(0, 1.2, n), "gaussian"),
            "alleles widen the noise": (
                rng.normal(0, 2.0 ** (G[:, :8] > 0).sum(axis=1)),
                "gaussian",
            ),
            "counts": (rng.poisson(rng.gamma(0.3, 1, n)), "poisson"),
        }[kind]
        p_values += replicate(pairs, G, y, family=family)["p_value"].dropna().tolist()
    assert 0.005 < np.mean(np.array(p_values) < 0.05) < 0.075 and min(p_values) > 0.01 / len(
        p_values
    )


def test_one_large_count_makes_no_pair_significant(route, caplog):
    pairs = [[f"x{j}", f"x{60 + j}"] for j in range(40)]
    for seed in range(4):
        rng = np.random.default_rng(seed)
        G, y = rng.binomial(2, rng.uniform(0.15, 0.5, 120), (1500, 120)), rng.poisson(2, 1500)
        y[0] = 850
        table = replicate(pairs, G, y, family="poisson")
        assert (table["p_value"] < 0.05).sum() <= 5 and table["p_adjusted"].min() > 0.05
    assert "One value of the trait holds nearly all of its variance" in caplog.text


def test_a_mistyped_value_is_named_on_the_screen_and_in_no_file(run, tmp_path):
    rng, ids = np.random.default_rng(0), pd.Index([f"s{i}" for i in range(600)], name="id")
    pd.DataFrame(rng.binomial(2, 0.3, (600, 30)), ids).add_prefix("rs").to_csv(tmp_path / "g.csv")
    clean = rng.normal(170, 6, 600).round(1)
    traits = {"clean": clean, "typo": [1611.25, *clean[1:]], "two": [1611.25, 1750, *clean[2:]]}
    pd.DataFrame(traits, ids).to_csv(tmp_path / "y.csv")

    def discover_(trait, *more):
        files = [tmp_path / "g.csv", "--pheno", tmp_path / "y.csv", "--out", tmp_path / "out"]
        return " ".join(run("discover", *files, "--trait", trait, "--force", *more).split())

    assert "variance, which" not in discover_("clean") + discover_("typo", "--rint")
    assert "2 values of 'two' hold nearly all" in discover_("two")
    shown = discover_("typo")
    assert all(
        words in shown for words in ("One value of 'typo'", "1611.25", "--rint", "--missing-values")
    )
    written = "".join(path.read_text("utf-8") for path in (tmp_path / "out").iterdir())
    assert "One value of 'typo'" in written and "1611.25" not in written


@pytest.mark.parametrize("draw", ["normal", "lognormal", "standard_exponential"])
def test_a_trait_that_is_only_skewed_gets_no_warning(caplog, draw):
    rng = np.random.default_rng(0)
    with caplog.at_level(logging.WARNING):
        discover(rng.binomial(2, 0.3, (2000, 5)), getattr(rng, draw)(size=2000))
    assert "variance" not in caplog.text
