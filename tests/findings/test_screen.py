"""The screen on the residual's tails returns what the full scan does."""

import logging

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from cmenet import Panel, discover, open_panel
from cmenet._findings.settings import Settings, applying
from cmenet._planning import resources
from tests.support.cohorts import as_trait

N, P, N_PAIRS = 12_000, 240, 8
COEF = {"gaussian": 1.0, "binomial": 1.6, "poisson": 1.0, "cox": 1.15}  # for one z in all
# So small a panel is not worth screening otherwise.
CHEAP = {
    "least_screened": 0,
    "preparing_cost": 0,
    "level_cost": 0,
    "stage_cost": 0,
    "finishing_cost": 5,
}


@pytest.fixture(autouse=True)
def screened(caplog):
    with applying(Settings(exact_rows=0, **CHEAP)), caplog.at_level(logging.INFO, "cmenet"):
        yield


def near_the_limit(family="gaussian"):
    """Pairs with no effects of their own, whose z is about 7 where 5.5 is needed."""
    rng = np.random.default_rng(0)
    G = rng.binomial(2, rng.uniform(0.2, 0.5, P), (N, P))
    cuts = np.where(np.arange(2 * N_PAIRS) % 3, G[:, : 2 * N_PAIRS] > 0, G[:, : 2 * N_PAIRS] > 1)
    cuts = (cuts - cuts.mean(axis=0)) / cuts.std(axis=0)
    eta = 7 / N**0.5 * COEF[family] * (cuts[:, ::2] * cuts[:, 1::2]).sum(axis=1)
    y = rng.random(N) < expit(2 * eta - 2.3) if family == "binomial" else as_trait(family, eta, rng)
    return Panel.from_array(G), y, rng


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "weighted"), [*((family, False) for family in COEF), ("gaussian", True)]
)
def test_it_keeps_the_pairs_of_the_full_scan(caplog, family, weighted):
    X, y, rng = near_the_limit(family)
    options = {"family": family, "sample_weight": rng.lognormal(0, 0.3, N) if weighted else None}
    full = discover(X, y, screen=False, **options)
    assert "Screening" not in caplog.text and len(full) >= N_PAIRS / 2
    pd.testing.assert_frame_equal(discover(X, y, **options), full)
    assert "Screening" in caplog.text and "Too many" not in caplog.text


def test_it_is_abandoned_if_too_many_pass(caplog):
    X, y, _ = near_the_limit()
    full = discover(X, y, screen=False)
    with applying(Settings(exact_rows=0, most_survivors=4, **CHEAP)):
        pd.testing.assert_frame_equal(discover(X, y), full)
    assert "Too many pairs passed" in caplog.text


def test_threads_workers_the_disk_and_a_resume_change_nothing(tmp_path, monkeypatch, caplog):
    distributed = pytest.importorskip("distributed")
    X, y, _ = near_the_limit()
    expected = discover(X, y, n_jobs=1)
    X.save(tmp_path / "a.h5")
    X = open_panel(tmp_path / "a.h5")
    with distributed.Client(processes=False, n_workers=2, dashboard_address=None) as client:
        pd.testing.assert_frame_equal(discover(X, y, client=client), expected)
    monkeypatch.setattr("cmenet._scan.checkpoint.SECONDS_BETWEEN_WRITES", 0)
    pd.testing.assert_frame_equal(discover(X, y, n_jobs=3, checkpoint=tmp_path / "c"), expected)
    monkeypatch.setattr(
        resources, "scan_tiles", lambda *_: pytest.fail("a saved scan was made again")
    )
    pd.testing.assert_frame_equal(discover(X, y, checkpoint=tmp_path / "c"), expected)
    assert caplog.text.count("Screening") >= 4


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_it_lets_a_small_cell_through(caplog, family):
    """Neither marker has an effect of its own, so only the screen can find the pair."""
    for seed in range(4):
        rng = np.random.default_rng(seed)
        G = rng.binomial(2, np.where(np.arange(P) < 2, 0.03, 0.3), (N, P))
        product = ((G[:, :2] > 0) - (G[:, :2] > 0).mean(axis=0)).prod(axis=1)
        y = rng.normal(2 * product)
        if family == "binomial":
            y = rng.random(N) < 0.03 + 0.55 * product.clip(-0.05)
        found = discover(G, y, family=family, error_rate=0.005)
        assert sorted(found[["parent", "condition"]].to_numpy().ravel()) == ["x0", "x1"]
        assert found["tier"].item() == "any pair"
    assert caplog.text.count("Screening") >= 4 and "Too many" not in caplog.text
