"""Hubs: their score, their test, their table and their replication."""

import pickle
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from bed_reader import to_bed
from click.testing import CliRunner
from scipy.special import expit

import cmenet
from cmenet._cli.main import cli
from cmenet._findings import discovery
from cmenet._findings.genome.codings import VALUES
from cmenet._findings.hubs.tests import HubTests
from cmenet._findings.settings import Settings, applying

N, P, HUB = 4000, 120, 5
CHROMOSOME = np.arange(P) // 20 + 1


def cohort(seed, n=N, gain=0.8):
    """The counts, and a score that is so much larger in the carriers of one marker."""
    fixed, rng = np.random.default_rng(0), np.random.default_rng([seed, 1])
    counts = rng.binomial(2, fixed.uniform(0.2, 0.4, P), (n, P))
    score = (counts - counts.mean(axis=0)) @ (fixed.normal(size=P) * (CHROMOSOME > 1))
    score /= score.std()
    return counts, score, score * (1 + gain * (counts[:, HUB] > 0)), rng


@pytest.fixture
def panel_of(tmp_path):
    def write(counts, name="cohort", swapped=False):
        first, second = "GA" if swapped else "AG"
        properties = {
            "sid": [f"m{j}" for j in range(P)],
            "chromosome": CHROMOSOME.astype(str),
            "bp_position": 1000 * (1 + np.arange(P)),
            "allele_1": [first] * P,
            "allele_2": [second] * P,
        }
        to_bed(
            path := tmp_path / f"{name}.bed", 1.0 * (2 - counts if swapped else counts), properties
        )
        return cmenet.open_panel(path)

    return write


def hub_tests(monkeypatch, check, *study, **options):
    """Runs `check` on the tests of an analysis, while its threads are alive."""
    outcomes, search = [], discovery.search_hubs

    def spy(null, *rest):
        outcomes.append(check(HubTests(null, null.model.solution(), rest[-1])))
        return search(null, *rest)

    monkeypatch.setattr(discovery, "search_hubs", spy)
    cmenet.analyse(*study, pairs=False, **options)
    monkeypatch.undo()
    return outcomes[0]


TRAITS = {
    "gaussian": lambda eta, rng: rng.normal(0.5 * eta),
    "binomial": lambda eta, rng: rng.random(len(eta)) < expit(1.3 * eta),
    "poisson": lambda eta, rng: rng.poisson(np.exp(0.35 * eta + 0.5)),
    "cox": lambda eta, rng: np.column_stack(
        [rng.exponential(np.exp(-0.6 * eta)), rng.random(len(eta)) < 0.9]
    ),
}


@pytest.mark.parametrize("exact_rows", [0, 2**14])
@pytest.mark.parametrize("family", [*TRAITS, "weighted"])
def test_a_hub_is_found_and_replicates(panel_of, family, exact_rows):
    studies = []
    for seed in (1, 2):
        counts, _, eta, rng = cohort(seed, gain=1.2)
        options = (
            {"sample_weight": rng.uniform(0.5, 2, N)}
            if family == "weighted"
            else {"family": family}
        )
        y = TRAITS.get(family, TRAITS["gaussian"])(eta, rng)
        studies.append(((panel_of(counts, f"c{seed}", swapped=seed == 2), y), options))
    with applying(Settings(exact_rows=exact_rows)):
        hubs = cmenet.analyse(*studies[0][0], pairs=False, **studies[0][1]).hubs
        again = cmenet.replicate(hubs, *studies[1][0], **studies[1][1])
    assert hubs[["marker", "chrom", "position", "allele"]].to_numpy().tolist() == [
        ["m5", "1", 6000, "A"]
    ]
    assert hubs["interaction"].item() > 0
    assert again[["effect", "verdict"]].to_numpy().tolist() == [
        ["polygenic score x m5", "replicated"]
    ]
    with pytest.warns(UserWarning, match="discovery is among"):
        combined = cmenet.meta_analyse([hubs, again])
    assert combined[["cohorts", "verdict"]].to_numpy().tolist() == [[2, "replicated"]]


def test_the_estimate_is_the_change_in_the_slope_that_least_squares_gives(panel_of):
    counts, score, eta, rng = cohort(3, 12_000, gain=0.5)
    y, carriers = rng.normal(0.5 * eta), 1.0 * (counts[:, HUB] > 0)
    analysis = cmenet.analyse(panel_of(counts), y, pairs=False, score=-3 * score + 7)
    slope = sm.OLS(y, sm.add_constant(score)).fit().params[1]
    fit = sm.OLS(y, np.column_stack([y**0, carriers, score, carriers * score * slope])).fit()
    (hub,) = analysis.hubs.itertuples()
    assert hub.coding == "dominant"
    assert hub.interaction == pytest.approx(fit.params[3], rel=0.05)
    assert hub.std_error == pytest.approx(fit.bse[3], rel=0.15)
    lines = analysis.plot_hub().containers[0].lines[0].get_ydata()
    for copies, drawn in enumerate(lines):
        own = counts[:, HUB] == copies
        assert drawn == pytest.approx(np.polyfit(score[own], y[own], 1)[0] / slope, abs=0.02)
    assert "you gave" in report_of(analysis)


def report_of(analysis):
    with tempfile.TemporaryDirectory() as folder:
        analysis.report(path := Path(folder, "report.html"))
        return path.read_text("utf-8")


def test_the_partners_are_the_loci_that_the_hub_changes(panel_of):
    counts, score, _, rng = cohort(4)
    changed = counts[:, [30, 70]].sum(axis=1)
    y = rng.normal(0.5 * score + 0.6 * (changed - changed.mean()) * (counts[:, HUB] > 0))
    hubs = cmenet.analyse(panel_of(counts), y, pairs=False).hubs.set_index("marker")
    assert set(hubs["partners"]["m5"].split("; ")[:2]) == {"m30", "m70"}


@pytest.mark.parametrize("exact_rows", [0, 2**14])
def test_a_score_has_not_seen_its_own_trait_or_its_familys(panel_of, monkeypatch, exact_rows):
    """With the null model held, a change in one family's trait leaves their score as it was, but for
    the two slopes that all samples share."""
    counts, score, _, rng = cohort(5)
    groups, y = np.arange(N) // 4, rng.normal(0.4 * score)

    def check(tests):
        change = np.where(groups < 1, 30.0, 0)
        before, after = (
            tests.score._fit_parts(tests.score.trait + each).sum(axis=0) for each in (0, change)
        )
        moved = after - before * (after @ before) / (before @ before)
        return np.abs(moved[:4]).max(), moved[4:].std()

    with applying(Settings(exact_rows=exact_rows)):
        own, others = hub_tests(monkeypatch, check, panel_of(counts), y, groups=groups + 1)
    assert own < others


def test_the_quick_z_is_near_the_full_tests(panel_of, monkeypatch):
    counts, _, eta, rng = cohort(6, gain=0.3)

    def check(tests):
        sites = range(0, P, 5)
        full = [[tests.test(site, values).size for values in VALUES] for site in sites]
        return np.array(full), tests.quick_z[sites]

    age = {"age": rng.normal(size=N)}
    full, quick = hub_tests(monkeypatch, check, panel_of(counts), rng.normal(0.5 * eta), age)
    assert full.max() > 3
    np.testing.assert_allclose(quick, full, atol=0.25, rtol=0.1)


@pytest.mark.slow
def test_what_only_mimics_a_hub_is_none(panel_of):
    counts, score, _, rng = cohort(7, 8000, gain=0)
    group = rng.random(8000) < 0.5
    counts[:, HUB] = rng.binomial(2, 0.1 + 0.5 * group)
    panel, locus, noise = panel_of(counts), counts[:, HUB], rng.normal(size=8000)
    mimics = {
        "a locus that widens the noise": (0.3 * score + (1 + locus) * noise, None),
        "a marker of a group with larger effects": (score * (0.3 + group) + noise, {"g": group}),
        "a locus on a skewed scale": (np.exp(0.3 * (score + locus + noise)), None),
        "a locus beside a curve of the others": (locus + score + 0.2 * score**2 + noise, None),
    }
    for name, study in mimics.items():
        assert "m5" not in cmenet.analyse(panel, *study, pairs=False).hubs["marker"].tolist(), name
    assert len(
        cmenet.analyse(
            panel, mimics["a marker of a group with larger effects"][0], pairs=False
        ).hubs
    )


def test_errors_in_one_batch_of_cases_make_no_hub(panel_of, caplog):
    counts, _, _, rng = cohort(9, 12_000)
    is_case = rng.random(12_000) < 0.5
    in_batch = is_case & (rng.random(12_000) < 0.25)
    for marker in range(5, P, 10):
        counts[in_batch & (counts[:, marker] == 0) & (rng.random(12_000) < 0.6), marker] = 1
    analysis = cmenet.analyse(panel_of(counts), is_case, family="binomial", pairs=False)
    assert analysis.hubs.empty
    assert "Not called a hub: 'm" in caplog.text


def test_a_trait_that_nothing_predicts_says_so():
    rng = np.random.default_rng(0)
    analysis = cmenet.analyse(rng.integers(3, size=(500, 8)), rng.normal(size=500))
    assert analysis.hubs.empty
    assert "No marker was tested as a hub" in analysis.summary()
    assert "The search established no interaction; next" in report_of(analysis)


def test_hubs_change_no_finding_and_hold_no_data():
    X, y, _ = cmenet.simulate(400, 12, n_groups=2, random_state=0)
    with_hubs, without = cmenet.analyse(X, y), cmenet.analyse(X, y, hubs=False)
    pd.testing.assert_frame_equal(with_hubs.findings, without.findings)
    assert without.hubs is None
    assert y[:1].tobytes() not in pickle.dumps(with_hubs)
    with pytest.raises(cmenet.InputError, match="nothing to search"):
        cmenet.analyse(X, y, pairs=False, hubs=False)


def test_the_commands_take_a_hub_from_discovery_to_meta_analysis(panel_of, tmp_path):
    def command(*words):
        result = CliRunner().invoke(cli, list(map(str, words)), catch_exceptions=False)
        assert result.exit_code == 0, result.output

    studies = []
    for seed in (1, 2):
        counts, score, eta, rng = cohort(seed)
        ids = panel_of(counts, f"c{seed}").sample_ids
        table = pd.DataFrame({"IID": ids, "y": rng.normal(0.5 * eta), "pgs": score})
        table.to_csv(pheno := tmp_path / f"c{seed}.csv", index=False)
        studies.append([tmp_path / f"c{seed}.bed", "--pheno", pheno, "--trait", "y"])
    command("discover", *studies[0], "--no-pairs", "--score", "pgs", "--out", tmp_path / "a")
    command("replicate", hubs := tmp_path / "a/hubs.tsv", *studies[1], "--out", tmp_path / "b")
    command("meta", hubs, tmp_path / "b", "--out", tmp_path / "c")
    assert pd.read_csv(tmp_path / "c/meta.tsv", sep="\t")["verdict"].tolist() == ["replicated"]
    page = (tmp_path / "a/report.html").read_text("utf-8")
    assert "The search found 1 hub" in page
    assert "Covariates:" not in page


def test_an_additive_pair_has_the_sign_of_its_listed_alleles(panel_of):
    counts, _, _, rng = cohort(8)
    one, other = counts[:, 3], counts[:, 50]
    y = rng.normal(0.3 * one * other)
    fit = sm.OLS(y, np.column_stack([y**0, one, other, one * other])).fit()
    listed = pd.DataFrame({"parent": "m3", "condition": "m50", "parent_allele": ["A", "G"]})
    listed = listed.assign(
        parent_coding="additive", condition_coding="additive", condition_allele="A"
    )
    table = cmenet.replicate(listed, panel_of(counts), y)
    np.testing.assert_allclose(table["interaction"], [fit.params[3], -fit.params[3]], rtol=0.05)
