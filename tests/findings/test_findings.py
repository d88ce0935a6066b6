"""What is established, and what is not."""

import html
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.special import expit

from cmenet import CMENetCV, discover, load, open_panel, simulate, simulate_cohort
from cmenet._findings.settings import applying
from cmenet._planning import budget, resources
from cmenet._scan import checkpoint
from tests.support.cohorts import pairs
from tests.support.null_models import counts_of

COHORT = simulate_cohort(
    3000, 300, n_causes=30, n_cmes=2, cme_share=0.04, family_size=3, random_state=1
)
X, y, truth = COHORT
COINS = simulate(3000, 12, n_groups=0, random_state=0).X
A, B, C = COINS.T[[2, 7, 9]].astype(float)
NOISE = np.random.default_rng(0).normal(size=3000)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_planted_pairs_are_established_in_each_family(route, family):
    rng = np.random.default_rng(0)
    age = rng.normal(size=len(y))
    trait = {
        "gaussian": lambda: y + age,
        "binomial": lambda: rng.random(len(y)) < expit(3 * COHORT.signal + age / 2),
        "poisson": lambda: rng.poisson(np.exp(COHORT.signal + age / 2)),
    }[family]()
    found = discover(X, trait, age, family=family)
    assert pairs(found) == pairs(truth) and (found["p_value"] < found["p_adjusted"]).all()


@pytest.mark.parametrize(
    ("signal", "effect", "coefs", "pattern", "resolved"),
    [
        (A * (B < 0), "x2|x7-", (1, 0), "absent", True),
        (A * (B > 0) + 0.8 * B, "x2|x7+", (1, 0), "absent", True),
        (-A * (B > 0) - 0.5 * A, "x2|x7+", (-1.5, -0.5), "weaker", True),
        (A * (B > 0) - 0.5 * A * (B < 0), "x2|x7+", (1, -0.5), "reversed", True),
        (2.0 * (A > 0) * (B > 0), None, (1, 0), "absent", False),
    ],
)
def test_a_finding_is_described(signal, effect, coefs, pattern, resolved):
    cells = np.c_[np.ones(3000), A, B, A * B]
    noise = NOISE - cells @ np.linalg.lstsq(cells, NOISE, rcond=None)[0]
    (row,) = discover(COINS, signal + noise).itertuples()
    assert effect in (row.effect, None) and (row.pattern, row.roles_resolved) == (pattern, resolved)
    assert (row.coef, row.other_coef) == pytest.approx(coefs, abs=0.08)
    assert row.coef_high - row.coef_low == pytest.approx(2 * 1.96 / np.sqrt(1500), rel=0.1)


def test_the_background_is_not_suggested_where_the_model_leaves_nothing():
    assert "background=True" not in CMENetCV().fit(COINS, 2 * A * (B > 0) + 2 * B + NOISE).summary()


def test_an_interaction_that_a_change_of_scale_makes_says_so():
    rng = np.random.default_rng(0)
    found = discover(COINS, np.exp(0.25 * COINS[:, :8].sum(axis=1) + 0.2 * rng.normal(size=3000)))
    assert len(found) and found["scale_dependent"].all()
    pure = discover(COINS, 0.3 * A * B + 0.3 * COINS[:, [0, 1, 3, 4]].sum(axis=1) + NOISE)
    assert pure["scale_dependent"].tolist() == [False]


def test_markers_that_cannot_be_told_from_a_locus_are_listed():
    near = np.where(np.arange(3000) < 10, -A, A)
    frame = pd.DataFrame(np.c_[COINS[:, :3], near, COINS[:, 3:], B]).add_prefix("m")
    model = CMENetCV().fit(frame, 0.5 * A * (B > 0) + NOISE)
    (row,) = model.findings_.itertuples()
    assert {row.parent, row.parent_markers} == {"m2", "m3"}
    assert {row.condition, row.condition_markers} == {"m8", "m13"}
    assert model.effects_["evidence"].tolist() == ["established"]


def test_two_markers_that_tag_a_third_are_no_finding(route):
    """The untyped cause is a haplotype of two neighbours."""
    counts = counts_of(
        simulate_cohort(6000, 200, n_cmes=0, frequencies=(0.2, 0.5), random_state=0).X
    )
    trait = 0.6 * counts[:, [10, 50, 90, 130]].sum(axis=1) + np.random.default_rng(0).normal(
        size=6000
    )
    model = CMENetCV().fit(np.delete(counts, [10, 50, 90, 130], axis=1), trait)
    assert model.findings_.empty and "none is established" in model.summary()
    assert "linked" in set(model.effects_["evidence"]) and "not established" in model.summary()


def test_a_true_interaction_of_linked_markers_is_listed_apart():
    signs = X.to_array()
    first, second = (X.names.index(truth[role][0]) for role in ("parent", "condition"))
    twin = np.where(np.random.default_rng(0).random(3000) < 0.5, signs[:, first], signs[:, second])
    model = CMENetCV().fit(
        np.c_[COINS, signs[:, first], twin], twin * (signs[:, first] > 0) + NOISE
    )
    assert model.findings_.empty and model.linked_pairs_.iloc[:, :2].to_numpy().tolist() == [
        ["x12", "x13"]
    ]
    assert "Linked pairs" in model.summary()


def test_neither_outliers_nor_unequal_variance_make_findings(route):
    rng = np.random.default_rng(0)
    markers = simulate(1500, 60, n_groups=0, frequency=0.08, random_state=rng).X
    traits = [rng.standard_t(2, 1500) for _ in range(6)]
    traits += [rng.normal(size=1500) * np.where(markers[:, j] > 0, 4, 1) for j in range(6)]
    assert sum(len(discover(markers, trait)) > 0 for trait in traits) <= 1


def test_parents_and_conditions_narrow_the_search_and_its_cost():
    trait = 0.4 * A * (B > 0) + 0.4 * C * (COINS[:, 0] > 0) + NOISE
    everything, narrow = (
        discover(COINS, trait),
        discover(COINS, trait, conditions=["x2"], parents=["x7"]),
    )
    assert len(everything) == 2 and narrow[["parent", "condition"]].to_numpy().tolist() == [
        ["x7", "x2"]
    ]
    assert narrow["p_adjusted"].item() == pytest.approx(3 * narrow["p_value"].item())


def test_an_exposure_does_not_borrow_the_interaction_of_another_covariate(route):
    rng = np.random.default_rng(0)
    age = rng.normal(size=3000)
    covariates = pd.DataFrame({"age": age, "smokes": age + rng.normal(size=3000) > 0})
    trait = 0.5 * A * age + 0.5 * B * covariates["smokes"] + NOISE
    found = discover(COINS, trait, covariates, exposures=["smokes"], conditions=[])
    assert found["effect"].tolist() == ["x7|smokes+"]


@pytest.mark.parametrize("error_rate", [0, 1, "5%", None])
def test_a_bad_error_rate_is_refused(error_rate):
    with pytest.raises(ValueError, match="error_rate must be"):
        discover(COINS, NOISE, error_rate=error_rate)


def test_the_findings_change_no_model_and_can_be_skipped():
    model, plain = CMENetCV().fit(X, y), CMENetCV(error_rate=None).fit(X, y)
    pd.testing.assert_frame_equal(model.effects_.drop(columns="evidence"), plain.effects_)
    pd.testing.assert_frame_equal(model.findings_, discover(X, y))
    assert not hasattr(plain, "findings_") and "selected, not tested" in plain.summary()
    assert list(model.infer(X, y))[-1] == "evidence"


def test_threads_streaming_and_resuming_change_no_finding(
    route, tmp_path, monkeypatch, scanned_tiles
):
    expected = discover(X, y, n_jobs=1)
    X.save(tmp_path / "a.h5")
    monkeypatch.setattr(checkpoint, "SECONDS_BETWEEN_WRITES", 0)
    monkeypatch.setattr(
        resources, "plan_memory", lambda *_: budget.Budget(False, 70 * 752, 0, True)
    )
    options = {"n_jobs": 2, "checkpoint": tmp_path / "checkpoint"}
    for resumes in (False, True):
        scanned_tiles.clear()
        with applying(replace(route, held_bytes=0)):
            found = discover(open_panel(tmp_path / "a.h5"), y, **options)
        pd.testing.assert_frame_equal(found, expected)
        assert bool(scanned_tiles) != resumes


def test_with_too_little_memory_the_large_route_serves_and_says_so(monkeypatch):
    monkeypatch.setattr(
        resources, "plan_memory", lambda *_: budget.Budget(True, 2**22, 0, True, 2**22)
    )
    model = CMENetCV().fit(X, y)
    assert pairs(model.findings_) == pairs(truth) and "is approximated" in model.summary()


@pytest.mark.slow
def test_the_commands(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(
        "simulate",
        "--cohort",
        "-n",
        2001,
        "-p",
        300,
        "--cmes",
        2,
        "--cme-share",
        0.05,
        "--heritability",
        0.4,
        "--out",
        ".",
    )
    study = "genotypes.bed", "--pheno", "pheno.csv", "--trait", "y"
    assert "2 are established" in run("discover", *study, "--out", "alone")
    summary = run("fit", *study, "--out", "out")
    assert (
        summary.index("2 are established")
        < summary.rindex("polygenic share")
        < summary.index("selected, out of")
    )
    assert "--background" in summary and "--background" not in run(
        "fit", *study, "--background", "--out", "more"
    )
    for name in ("findings.tsv", "linked_pairs.tsv", "loci.tsv", "covariate_products.tsv"):
        assert Path("alone", name).read_text() == Path("out", name).read_text()
    found, model = pd.read_csv("out/findings.tsv", sep="\t"), load("out/model.json")
    assert pairs(found) == pairs(pd.read_csv("truth.tsv", sep="\t")) == pairs(model.findings_)
    page = html.unescape(Path("out/report.html").read_text("utf-8"))
    assert page.count(" matters where ") == 2 and page.index("to publish") < page.index(
        "All the selected effects"
    )
    for effect in found["effect"]:
        assert model.plot_effect(effect, Figure().subplots()).has_data()
    assert "none is established" in run(
        "discover", *study, "--error-rate", 1e-200, "--out", "alone", "--force"
    )
    run("fit", *study, "--no-findings", "--out", "out", "--force")
    assert not Path("out/findings.tsv").exists()
    assert "needs --cohort" in run("simulate", "--cmes", 2, "--out", "other", status=1)


def test_a_report_words_no_selected_cme_as_a_fact(tmp_path):
    cohort = simulate_cohort(
        6000, 300, n_causes=5, heritability=0.7, n_cmes=0, untyped=0.5, random_state=1
    )
    model = CMENetCV().fit(cohort.X, cohort.y)
    model.report(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert model.effects_["condition"].notna().any() and model.findings_.empty
    assert "none is established" in page and "not established" in page and " matters " not in page


@pytest.mark.slow
def test_additive_mouse_traits_have_no_finding_and_planted_ones_do(data):
    from bed_reader import open_bed

    with open_bed(data / "mice/mice.bed") as bed:
        counts, panel = bed.read(), open_panel(data / "mice/mice.bed", extract=bed.sid[::8])
    rng, signs, n_found = np.random.default_rng(0), panel.to_array(), 0

    def additive(n_causes):
        values = counts[:, rng.choice(counts.shape[1], n_causes)] @ rng.normal(size=n_causes)
        return values / values.std() + rng.normal(size=len(values))

    for n_causes in (1, 10, 10, 1000, 1000):
        n_found += len(discover(panel, additive(n_causes))) > 0
    assert n_found <= 1
    parent, condition = np.flatnonzero(np.abs(signs.mean(axis=0)) < 0.2)[[10, -40]]
    found = discover(panel, additive(1000) + 0.7 * signs[:, parent] * (signs[:, condition] > 0))
    (row,) = found.itertuples()
    named = {
        row.parent,
        row.condition,
        *row.parent_markers.split("; "),
        *row.condition_markers.split("; "),
    }
    assert {panel.names[parent], panel.names[condition]} <= named


@pytest.mark.slow
def test_maltose_is_established(data):
    table = pd.read_csv(data / "yeast/geno.csv.gz", index_col=0).iloc[:, ::4]
    trait = pd.read_csv(data / "yeast/pheno.csv", index_col=0)["Maltose"].dropna()
    best = discover(table.loc[trait.index], trait).iloc[0]
    assert "_chr11_" in best["parent"] and "_chr07_" in best["condition"] and best["level"] == "-"
