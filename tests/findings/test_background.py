"""`background=True`."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from cmenet import CMENet, CMENetCV, load, open_panel, simulate_cohort
from tests.support import reference
from tests.support.cohorts import pairs
from tests.support.families import FAMILIES, make
from tests.support.files import write_bed
from tests.support.folds import fold_fits
from tests.support.fuzzing import altered, fuzz
from tests.support.null_models import counts_of
from tests.support.paths import RELEASED

COHORT = simulate_cohort(
    3000, 100, heritability=0.5, n_cmes=1, cme_share=0.12, block_size=10, random_state=0
)
X, y, truth = COHORT
TRAIN, TEST = slice(2000), slice(2000, None)


@pytest.mark.slow
@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("family", FAMILIES)
def test_a_fit_on_top_of_the_background_is_certified_and_predicts_better(family):
    rng = np.random.default_rng(0)
    trait = {
        "gaussian": y,
        "binomial": 1 * (rng.random(3000) < expit(3 * COHORT.signal)),
        "poisson": rng.poisson(np.exp(COHORT.signal)),
    }[family]
    model, plain = (
        make(family, True, selection="ebic", background=wanted, min_count=0).fit(
            X[TRAIN], trait[TRAIN]
        )
        for wanted in (True, False)
    )

    def mean(model, rows):
        return (
            model.predict_proba(X[rows])[:, 1] if family == "binomial" else model.predict(X[rows])
        )

    assert pairs(model.effects_) == pairs(truth)
    residual, penalty = trait[TRAIN] - mean(model, TRAIN), reference.penalty_of(model)
    assert (
        reference.audit(X[TRAIN].to_array(), residual, reference.dense_coef(model), penalty)[1]
        < 1e-4
    )
    assert np.var(trait[TEST] - mean(model, TEST)) < 0.95 * np.var(trait[TEST] - mean(plain, TEST))


def test_with_no_locus_the_background_is_gblup():
    panel, trait, _ = simulate_cohort(
        400, 600, n_causes=600, n_cmes=0, block_size=1, random_state=0
    )
    model = CMENet(lambda_sibling=9, background=True).fit(panel, trait)
    share, counts = (
        CMENetCV().fit(panel, trait)._model.findings.facts.polygenic_share,
        counts_of(panel),
    )
    G = (counts - counts.mean(axis=0)) / counts.std(axis=0) / np.sqrt(600)
    dual = np.linalg.solve(G @ G.T + (1 / share - 1) * np.eye(400), trait - trait.mean())
    assert 0.1 < share < 0.6
    assert np.corrcoef(model.predict(panel), G @ G.T @ dual)[0, 1] > 0.999


def test_a_fold_learns_no_background_from_its_validation_rows(monkeypatch):
    train, test = np.arange(2000), np.arange(2000, 3000)
    spoiled = np.where(np.arange(3000) < 2000, y, 5 * counts_of(X)[:, 5])
    one, other = (
        fold_fits(monkeypatch, X, trait, cv=[(train, test)], background=True)[0][1][-1]
        for trait in (y, spoiled)
    )
    assert len(one.effects)
    np.testing.assert_array_equal(one.effects, other.effects)
    np.testing.assert_allclose(
        [*one.coef, *one.fixed_coef], [*other.coef, *other.fixed_coef], rtol=1e-3
    )


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A folder with a model, and the counts that it was fitted to, some of them missing."""
    folder = tmp_path_factory.mktemp("background")
    counts = pd.DataFrame(counts_of(X), X.sample_ids, X.names)
    counts = counts.mask(np.random.default_rng(0).random(counts.shape) < 0.01)
    model = CMENetCV(background=True).fit(open_panel(write_bed(folder / "a.bed", counts)), y)
    model.save(folder / "model.json")
    return folder, counts, model.predict(open_panel(folder / "a.bed"))


def test_a_saved_background_predicts_another_cohort(saved, run):
    folder, counts, expected = saved
    bed = write_bed(folder / "b.bed", counts.iloc[:40, ::-1], swapped=True)
    np.testing.assert_allclose(
        load(folder / "model.json").predict(open_panel(bed)), expected[:40], atol=1e-10
    )
    run("predict", folder / "model.json", bed, "--out", folder / "p.tsv")
    np.testing.assert_allclose(
        pd.read_csv(folder / "p.tsv", sep="\t")["prediction"], expected[:40], atol=1e-10
    )


def test_absent_background_markers_count_as_average(saved):
    folder, counts, expected = saved
    spare = [name for name in counts if name not in set(truth[["parent", "condition"]].iloc[0])]
    kept = counts.drop(columns=spare[:7])
    alleles = ["G" if name == spare[7] else "T" for name in kept]
    with pytest.warns(UserWarning, match="100 markers, 7 are absent and 1 have other alleles"):
        found = load(folder / "model.json").predict(
            open_panel(write_bed(folder / "c.bed", kept, allele_1=alleles))
        )
    assert (
        found.mean() == pytest.approx(expected.mean())
        and 0.8 < np.corrcoef(found, expected)[0, 1] < 1 - 1e-6
    )


def test_the_model_of_format_version_2_still_opens():
    panel, model = open_panel(RELEASED / "panel-v1.h5"), load(RELEASED / "model-v2.json")
    expected = pd.read_csv(RELEASED / "predictions-v2.tsv", sep="\t")["prediction"]
    assert model.findings_["effect"].tolist() == ["rs0|rs2+"] and "background of" in model.summary()
    np.testing.assert_allclose(model.predict(panel), expected, rtol=1e-10)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Of the background")
def test_fuzzed_models_with_findings_and_a_background(tmp_path):
    document, panel = (
        json.loads((RELEASED / "model-v2.json").read_text()),
        open_panel(RELEASED / "panel-v1.h5"),
    )

    def attempt(rng):
        part = rng.choice(["findings", "background"])
        (tmp_path / "m.json").write_text(
            json.dumps(document | {part: altered(document[part], rng)})
        )
        assert np.isfinite(load(tmp_path / "m.json").predict(panel)).all()

    fuzz(attempt)


def test_a_background_without_findings_searches_no_pair(monkeypatch):
    monkeypatch.setattr("cmenet._findings.search.FindingSearch.run", None)
    X, y, _ = simulate_cohort(500, 60, n_cmes=0, random_state=0)
    assert not hasattr(CMENetCV(error_rate=None, background=True).fit(X, y), "findings_")
