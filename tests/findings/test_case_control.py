"""Sampling on a trait correlates its causes. That is no linkage, but a batch or a wrong map is."""

import numpy as np
import pytest
from scipy.special import expit

from cmenet import CMENetClassifierCV, Panel, discover, replicate
from cmenet._findings.null.linked import TraitClass
from tests.support.cohorts import pairs, populations
from tests.support.null_models import genome_of

N, P = 6000, 60


def sampled(rng, frequencies, log_odds, n_cases=N // 2):
    """The causes are the first columns."""
    causes = rng.binomial(2, frequencies, (400_000, len(frequencies)))
    is_ill = rng.random(len(causes)) < expit(log_odds(*causes.T))
    rows = np.r_[np.flatnonzero(is_ill)[:n_cases], np.flatnonzero(~is_ill)[: N - n_cases]]
    G = rng.binomial(2, rng.uniform(0.1, 0.5, P), (N, P))
    G[:, : len(frequencies)] = causes[rows]
    return G, is_ill[rows]


@pytest.mark.parametrize(
    ("frequencies", "log_odds", "n_cases"),
    [
        ([0.3, 0.3], lambda a, b: -4.6 + 1.2 * (a * b > 0), 3000),
        ([0.04, 0.3], lambda a, b: -6.5 + (a > 0) * (4.2 - 0.9 * b), 1500),
    ],
)
def test_causes_that_the_sampling_correlates_are_a_finding(route, frequencies, log_odds, n_cases):
    G, y = sampled(np.random.default_rng(0), frequencies, log_odds, n_cases)
    assert N * np.corrcoef(G[:, :2].T)[0, 1] ** 2 > 40
    assert pairs(discover(G, y, family="binomial", error_rate=0.01)) == [["x0", "x1"]]
    assert replicate([["x0", "x1"]], G, y, family="binomial")["verdict"].item() == "significant"


def test_a_fit_calls_them_established_and_says_which_scale_it_tests():
    G, y = sampled(np.random.default_rng(0), [0.3, 0.3], lambda a, b: -4.6 + 1.2 * (a * b > 0))
    model = CMENetClassifierCV(selection="ebic").fit(G, y)
    assert "established" in model.effects_["evidence"].tolist() and model.linked_pairs_.empty
    assert "true of the risk and not of the odds" in " ".join(model.summary().split())


def test_so_are_those_of_a_trait_whose_highest_values_were_sought(route):
    rng = np.random.default_rng(0)
    G = rng.binomial(2, 0.3, (30_000, 20))
    y = rng.normal(0.7 * (G[:, 0] * G[:, 1] > 0))
    kept = (y > np.quantile(y, 0.95)) | (rng.random(30_000) < 0.06)
    assert kept.sum() * np.corrcoef(G[kept, :2].T)[0, 1] ** 2 > 40
    assert pairs(discover(G[kept], y[kept], error_rate=0.01)) == [["x0", "x1"]]


def test_a_triple_is_tested_though_the_sampling_correlates_its_markers(route):
    G, y = sampled(np.random.default_rng(0), [0.3] * 3, lambda a, b, c: -4.8 + 2 * (a * b * c > 0))
    assert discover(G, y, family="binomial", max_conditions=2)["condition2"].count() == 1


@pytest.mark.parametrize("missing", [0, 0.1])
def test_two_tags_of_one_cause_are_linked_wherever_the_map_has_them(route, missing):
    rng = np.random.default_rng(0)
    G, y = sampled(rng, [0.15], lambda cause: -5.5 + 1.8 * cause)
    G[:, [10, 50]] = G[:, :1] + rng.binomial(2 - G[:, :1], 0.25, (N, 2))
    G = np.where(rng.random(G.shape) < missing, np.nan, G)[:, 1:]
    assert discover(G, y, family="binomial", error_rate=0.01).empty
    assert "linked" in replicate([["x9", "x49"]], G, y, family="binomial")["reason"].item()


def test_errors_in_one_batch_of_cases_are_no_findings_and_hide_none(route):
    rng = np.random.default_rng(0)
    G, y = sampled(rng, [0.3, 0.3], lambda a, b: -4.6 + 1.2 * (a * b > 0))
    in_batch, faulty = y & (rng.random(N) < 0.2), np.arange(10, P, 8)
    G[:, faulty] = rng.binomial(2, 0.05, (N, len(faulty)))
    G[:, faulty] += in_batch[:, None] & (G[:, faulty] == 0) & (rng.random((N, len(faulty))) < 0.5)
    assert pairs(discover(G, y, family="binomial", error_rate=0.01)) == [["x0", "x1"]]
    assert "linked" in replicate([["x10", "x34"]], G, y, family="binomial")["reason"].item()


def test_the_correlation_in_a_class_is_given_ancestry_among_those_with_calls():
    rng = np.random.default_rng(0)
    G, _ = populations(rng)
    G[:, 150:160] = np.where(
        rng.random((len(G), 10)) < np.linspace(0, 0.25, 10), G[:, :10], G[:, 150:160]
    )
    G[rng.random(G.shape) < 0.05] = np.nan
    genome, rows = genome_of(Panel.from_array(G)), rng.random(len(G)) < 0.4
    first, second = np.r_[:10, 100], np.r_[150:160, 200]
    signs = TraitClass(genome, genome.columns, rows).signs(first, second)
    for pair, sign in zip(np.c_[first, second], signs, strict=True):
        called = rows & ~np.isnan(G[:, pair]).any(axis=1)
        given = np.c_[np.ones(len(G)), genome.ancestry.axes.T][called]
        left = (
            G[called][:, pair] - given @ np.linalg.lstsq(given, G[called][:, pair], rcond=None)[0]
        )
        z = abs(np.corrcoef(left.T)[0, 1]) * called.sum() ** 0.5
        assert abs(sign) == (z > 3) or abs(z - 3) < 0.3
    assert len(genome.ancestry.axes) == 2 and signs[9] and not signs[10]
