"""Narrowed searches, and scans that are put off."""

import numpy as np
import pandas as pd
import pytest

from cmenet import CMENetCV, Panel, scan, simulate_cohort
from cmenet._planning import resources
from tests.support import reference
from tests.support.large_study import X, y


def test_max_markers_certifies_the_best_markers_only(caplog):
    few = X[:, :25]
    trait = few[:, 3] * (few[:, 9] == 1) + 0.5 * few[:, 9] + y
    best = np.argsort(-np.abs(reference.scores(few, trait)[:25]))[:6]
    _, parent, condition = reference.explicit(few)
    model = CMENetCV(max_markers=6).fit(few, trait)
    reference.assert_stationary(model, few, trait, np.isin(parent, best) & np.isin(condition, best))
    assert "x3|x9+" in model.effects_["effect"].tolist() and "covers only" in caplog.text


def test_max_parents_searches_the_best_parents_under_every_condition():
    few = X[:, :25]
    trait = few[:, 3] * (few[:, 9] == 1) + y
    best = np.argsort(-np.abs(reference.scores(few, trait)[:25]))[:2]
    _, parent, condition = reference.explicit(few)
    model = CMENetCV(max_parents=2).fit(few, trait)
    reference.assert_stationary(model, few, trait, np.isin(parent, best) | (parent == condition))
    assert "x3|x9+" in set(model.effects_["effect"]) & set(model.findings_["effect"])
    assert "only the CMEs of the 2 parents" in model.summary()
    assert set(scan(few, trait, 500, max_parents=2).dropna()["parent"]) == {f"x{j}" for j in best}
    assert "only" not in CMENetCV(max_parents=25).fit(few, trait).summary()


def test_where_scans_are_costly_a_polygenic_fit_makes_few_and_stays_certified(monkeypatch):
    panel, trait, planted = simulate_cohort(
        20_000, 40, n_causes=30, n_cmes=2, cme_share=0.01, block_size=2, random_state=0
    )
    options = {"min_count": 0, "error_rate": None}
    usual = CMENetCV(**options).fit(panel, trait)
    monkeypatch.setattr("cmenet._penalised.tuning.search.COSTLY_SCAN", 0)
    sparing = CMENetCV(**options).fit(panel, trait)
    reference.assert_stationary(sparing, panel.to_array(), trait)
    assert sparing._model.facts.n_scans <= 3 < usual._model.facts.n_scans  # two are of few parents
    assert set(planted["parent"]) <= set(
        sparing.effects_.dropna(subset="condition")[["parent", "condition"]].to_numpy().ravel()
    )
    assert sparing.score(panel, trait) == pytest.approx(usual.score(panel, trait), abs=0.003)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("linked", [False, True])
def test_deferred_scans_lose_nothing_near_the_limit_and_one_is_of_all_pairs(
    monkeypatch, seed, linked
):
    rng, n, p = np.random.default_rng(seed), 20_000, 400
    flips = rng.random((n, p)) < np.where(linked & (np.arange(p) % 10 > 0), 0.1, 0.5)
    signs = 1 - 2 * (flips.cumsum(axis=1, dtype=np.int8) % 2)
    cmes = [(7, 300, 1), (7, 91, -1), (52, 64, 1), (233, 64, 1), (399, 5, -1)]
    eta = signs[:, 120] + sum(signs[:, j] * (signs[:, k] == level) for j, k, level in cmes)
    panel, trait = Panel.from_array(signs), rng.normal(11 / n**0.5 * eta)
    usual, sizes, scan_all = CMENetCV().fit(panel, trait), [], resources.Resources.scan
    monkeypatch.setattr("cmenet._penalised.tuning.search.COSTLY_SCAN", 0)
    monkeypatch.setattr(
        resources.Resources, "scan", lambda own, job: sizes.append(job.n_lead) or scan_all(own, job)
    )
    sparing = CMENetCV().fit(panel, trait)
    ours, theirs = (
        pd.DataFrame(model.cv_results_).query("chosen")["ebic"].item() for model in (sparing, usual)
    )
    assert ours <= theirs + 2 and sizes.count(p) == 1
