"""Small forms of the benchmark `trials`: what mimics an interaction in a biobank is no finding."""

import html
import logging

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from bed_reader import to_bed

from cmenet import CMENetCV, Panel, discover, load, open_panel
from cmenet._findings.null.null_model import NullModel, empty_model
from tests.support.cohorts import as_trait, cross, pairs, populations
from tests.support.null_models import genome_of, pair_test, trait_of

N, P = 2400, 240


def mapped(path, counts, chromosomes, sex=0):
    n, p = counts.shape
    properties = {
        "sid": [f"x{j}" for j in range(p)],
        "chromosome": np.repeat(chromosomes, p // len(chromosomes)).astype(str),
        "bp_position": 1000 * np.arange(1, p + 1),
        "sex": np.broadcast_to(sex, n),
    }
    to_bed(path / "a.bed", counts, properties)
    return open_panel(path / "a.bed")


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
def test_a_locus_that_differs_by_ancestry_is_no_pair_and_hides_none(route, family):
    rng = np.random.default_rng(2)
    G, group = populations(rng)
    eta = 1.2 * (G[:, 10] - 0.6) * (group == 1) + 1.0 * (G[:, 50] > 0) * (G[:, 150] > 0)
    found = discover(G, as_trait(family, eta - 0.5, rng), family=family, error_rate=0.005)
    assert pairs(found) == [["x150", "x50"]]


def test_the_axes_are_the_principal_components_and_are_used_only_if_needed(caplog):
    rng = np.random.default_rng(0)
    G, group = populations(rng)
    axes, scaled = genome_of(Panel.from_array(G)).ancestry.axes, (G - G.mean(0)) / G.std(0)
    components = np.linalg.svd(scaled, full_matrices=False)[0][:, :2]
    np.testing.assert_allclose(axes @ axes.T / N, np.eye(2), atol=1e-9)
    assert np.linalg.svd(axes @ components / N**0.5)[1].min() > 0.97
    with caplog.at_level(logging.INFO, "cmenet"):
        for covariates in (None, components, 1.0 * (group == 1)):
            discover(G, rng.normal(size=N), covariates)
    lines = [line for line in caplog.messages if line.startswith("Axes of ancestry: 2 found")]
    assert [line.split(", ")[1][:6] for line in lines] == ["2 used", "0 used", "1 used"]


def test_a_cross_and_an_inversion_give_no_axis(tmp_path):
    rng = np.random.default_rng(0)
    crossed = mapped(tmp_path, 2 * cross(rng, 1500, 12, 60, 0.15), range(1, 13))
    assert len(genome_of(crossed).ancestry.axes) == 0
    G = rng.binomial(2, 0.3, (1500, 400))
    G[:, :80] = np.where(rng.random((1500, 80)) < 0.6, rng.binomial(2, 0.3, (1500, 1)), G[:, :80])
    assert len(genome_of(mapped(tmp_path, 1.0 * G, range(1, 5))).ancestry.axes) == 0


def test_ancestry_does_not_pass_for_linkage():
    genome = genome_of(Panel.from_array(populations(np.random.default_rng(0))[0]))
    one, other = np.array([100]), np.array([200])
    assert genome.linkage.correlation(one, other) > 0.3 and genome.linkage.background_r2 < 3 / N
    assert not genome.linkage.are_linked(one, other).any()


def test_ancestry_makes_no_slope_and_no_triple(route):
    rng = np.random.default_rng(0)
    G, group = populations(rng)
    bmi = 1.5 * (group == 1) + rng.normal(size=N)
    y = 1.5 * (G[:, 10] + np.sign(G[:, 50] - 0.5) * np.sign(G[:, 150] - 0.5)) * (group == 1)
    found = discover(
        G, rng.normal(y), {"bmi": bmi}, slopes=["bmi"], max_conditions=2, error_rate=0.01
    )
    assert pairs(found) == [["x150", "x50"]] and found["condition2"].isna().all()


def test_a_heritable_covariate_lends_no_interaction_and_its_product_is_listed(route, tmp_path):
    rng = np.random.default_rng(0)
    G = rng.binomial(2, 0.3, (N, 20))
    weight = 70 + 10 * (G[:, 3] + rng.normal(size=N))
    y = 0.05 * G[:, 12] * (weight - 70) + rng.normal(size=N)
    model = CMENetCV().fit(G, y, {"weight <kg>": weight})
    (row,) = model.covariate_products_.itertuples()
    assert model.findings_.empty and (row.marker, row.covariate) == ("x12", "weight <kg>")
    assert abs(row.coef - 0.05) < 3 * row.std_error < 0.015
    model.save(tmp_path / "m.json")
    (stored := load(tmp_path / "m.json")).report(tmp_path / "r.html")
    pd.testing.assert_frame_equal(stored.covariate_products_, model.covariate_products_)
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "act differently with a covariate" in page and "weight &lt;kg&gt;" in page


def test_many_levels_are_summarised_and_too_many_are_named(route, caplog):
    """In some batches marker 3 is miscalled, and marker 12 has another effect."""
    rng = np.random.default_rng(0)
    G, batch = rng.binomial(2, 0.4, (N, 20)), rng.integers(60, size=N)
    G[(batch < 20) & (rng.random(N) < 0.7), 3] = 0
    y = 1.5 * G[:, 12] * (batch < 20) + rng.normal(size=N)
    assert pairs(discover(G, y)) == [["x12", "x3"]]
    assert discover(G, y, {"batch": batch.astype(str)}).empty
    assert "For 'batch', the test of a pair takes one product" in caplog.text
    discover(G, y, {"cage": rng.integers(300, size=N).astype(str)})
    assert "leaves out the markers' products with 'cage'" in caplog.text


@pytest.mark.parametrize(
    ("n_on_x", "recorded", "words"),
    [(5, True, "from the genotype files, is"), (80, False, "from the calls on X, is")],
)
def test_x_does_not_stand_in_for_sex(route, tmp_path, caplog, n_on_x, recorded, words):
    rng = np.random.default_rng(0)
    G, is_male = rng.binomial(2, 0.35, (N, 2 * n_on_x)), rng.random(N) < 0.5
    G[is_male, n_on_x:] = 2 * rng.binomial(1, 0.35, (is_male.sum(), n_on_x))
    y = 2 * G[:, 2] * is_male + rng.normal(size=N)
    assert len(discover(G, y))  # with no map, nothing says that those are on X
    panel = mapped(tmp_path, 1.0 * G, ["1", "X"], (2 - is_male) * recorded)
    with caplog.at_level(logging.INFO, "cmenet"):
        assert discover(panel, y).empty
    assert words in caplog.text and "x2 with sex=male" in caplog.text
    assert "cannot be told" not in caplog.text


def test_a_sex_that_cannot_be_told_is_said(tmp_path):
    rng = np.random.default_rng(0)
    panel = mapped(tmp_path, 1.0 * rng.binomial(2, 0.3, (300, 10)), ["1", "X"])
    y, sex = rng.normal(size=300), rng.choice(["F", "M"], 300)
    assert "sex of 300 of the 300 samples cannot be told" in CMENetCV().fit(panel, y).summary()
    assert "cannot be told" not in CMENetCV().fit(panel, y, {"sex": sex}).summary()


def test_a_filled_in_call_is_no_evidence(route):
    rng = np.random.default_rng(0)
    G, age = 1.0 * rng.binomial(2, 0.3, (N, 20)), rng.normal(size=N)
    y = G[:, 2] + G[:, 15] + 0.7 * (G[:, 5] > 0) * (G[:, 9] > 0) + age + rng.normal(size=N)
    G[: N // 4, [2, 15]] = G[-N // 3 :, 5] = np.nan
    found = discover(G, y, age)
    assert pairs(found) == [["x5", "x9"]]
    assert abs(found["coef"].item() - found["other_coef"].item()) == pytest.approx(0.35, abs=0.1)


@pytest.mark.parametrize("are_needed", [False, True])
def test_the_test_is_least_squares_on_the_samples_with_both_calls(route, are_needed):
    """The products with covariates have their full weight only if one of them would pass for the pair."""
    rng = np.random.default_rng(0)
    G, covariates = 1.0 * rng.binomial(2, 0.25, (600, 6)), rng.normal(size=(600, 2))
    covariates[:, 0] += G[:, 4]
    y = G[:, 1] * (G[:, 4] + 2 * are_needed * covariates[:, 0]) / 3 + rng.normal(size=600)
    G[:100, 1] = G[50:200, 4] = np.nan
    genome = genome_of(Panel.from_array(G))
    trait = trait_of(genome, y, "gaussian", *covariates.T)
    test = pair_test(
        NullModel(empty_model(genome, trait.response), trait, [], [], []), np.array([1, 4])
    )
    counts, given = G[200:, [1, 4]], sm.add_constant(covariates[200:])
    signs = np.sign(counts - 0.5)
    fitted = given @ np.linalg.lstsq(given, signs, rcond=None)[0]
    products = [signs[:, :1] * given[:, 1:], signs[:, 1:] * given[:, 1:], fitted.prod(axis=1)]
    full, reduced = (
        sm.OLS(y[200:], np.column_stack([given, counts, signs, *more, signs.prod(axis=1)])).fit()
        for more in (products, [])
    )
    weights = [1, 0] if are_needed else [1, 2]
    estimate = np.average([full.params[-1], reduced.params[-1]], weights=weights)
    variance = np.average([full.bse[-1] ** 2, reduced.bse[-1] ** 2], weights=weights)
    assert (test.n, test.estimate) == (400, pytest.approx(estimate, rel=1e-6))
    assert test.std_error == pytest.approx(variance**0.5, rel=0.15)


@pytest.mark.slow
def test_what_the_scale_explains_comes_last_and_is_counted_apart(route, tmp_path):
    rng = np.random.default_rng(0)
    X = rng.choice([-1, 1], (N, 12))
    y = np.exp(0.25 * X[:, :6].sum(axis=1) + 0.2 * rng.normal(size=N)) + 0.1 * X[:, 8] * X[:, 10]
    model = CMENetCV().fit(X, y)
    flags = model.findings_["scale_dependent"].tolist()
    assert flags == [False] + [True] * 15 and pairs(model.findings_[:1]) == [["x10", "x8"]]
    assert "16 are established" in (first := model.summary().splitlines()[0])
    assert "15 of them hold on the trait's own scale" in first
    assert "is still a result" in model.summary()
    model.report(tmp_path / "r.html")
    page = html.unescape((tmp_path / "r.html").read_text("utf-8"))
    assert (
        "The trait against its additive prediction" in page and "On the trait's own scale" in page
    )


def test_two_large_loci_with_no_curve_beside_them_are_specific(route):
    """Their product is nearly the square of the additive predictor."""
    rng = np.random.default_rng(0)
    X = rng.choice([-1, 1], (N, 12))
    found = discover(X, X[:, 1] + X[:, 7] + 0.3 * X[:, 1] * X[:, 7] + rng.normal(size=N))
    assert found["scale_dependent"].tolist() == [False]


@pytest.mark.slow
@pytest.mark.parametrize(("n_chromosomes", "n_markers"), [(4, 20), (3, 100), (1, 40)])
def test_a_strong_locus_of_a_small_cross_has_the_p_of_its_lod(
    route, tmp_path, n_chromosomes, n_markers
):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        G = cross(rng, 200, n_chromosomes, n_markers, 1 / n_markers)
        y = 1.1 * G[:, n_markers // 2] + rng.normal(size=200)
        best = (
            CMENetCV(selection="ebic")
            .fit(mapped(tmp_path, G, range(1, n_chromosomes + 1)), y)
            .loci_.iloc[0]
        )
        r = np.corrcoef(G.T, y)[-1, :-1]
        assert abs(r[int(best["marker"][1:])]) == np.abs(r).max() and best["p_adjusted"] < 1e-3
