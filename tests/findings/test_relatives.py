"""Twins, plots of a line and litters: copies, families, and the inflation that is left."""

import logging

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st

from cmenet import CMENetCV, Panel, discover, load, replicate
from cmenet._findings.null.null_model import fit_null
from cmenet._findings.null.relatives import Relatives
from tests.support.cohorts import as_trait, cross, pairs
from tests.support.files import write_bed
from tests.support.null_models import genome_of, trait_of


def siblings(rng, n_families, size, p):
    """Allele counts at unlinked markers, and each sample's family."""
    parents = rng.random((n_families, 2, 2, p)) < rng.uniform(0.2, 0.5, p)
    family = np.arange(n_families).repeat(size)
    from_first = rng.random((len(family), 2, p)) < 0.5
    return np.where(from_first, parents[family, :, 0], parents[family, :, 1]).sum(axis=1), family


def mean_chi2(table):
    return ((table["interaction"] / table["std_error"]) ** 2).mean()


@settings(max_examples=10)
@given(st.integers(0, 2**32), st.sampled_from([100, 600]), st.sampled_from([0, 0.01]))
def test_copies_are_found_in_spite_of_errors_and_siblings_are_none(seed, p, errors):
    rng = np.random.default_rng(seed)
    source = rng.permutation(np.r_[:400, :50, :20])
    G = 1.0 * siblings(rng, 100, 4, p)[0][source]
    G = np.where(rng.random(G.shape) < errors / 2, rng.integers(3, size=G.shape), G)
    G[rng.random(G.shape) < errors] = np.nan
    labels = genome_of(Panel.from_array(G)).copies
    same, truly = labels[:, None] == labels, source[:, None] == source
    assert not (same & ~truly).any() and (truly & ~same).sum() <= 1000 * errors


def test_rows_that_agree_by_chance_are_no_copies():
    G = np.random.default_rng(0).binomial(2, 0.3, (2000, 12))
    assert len(np.unique(G, axis=0)) < 2000 and genome_of(Panel.from_array(G)).copies is None


@given(st.integers(0, 2**32))
def test_the_design_effect_is_that_of_an_explicit_covariance(seed):
    rng, n = np.random.default_rng(seed), 60
    copies, rows, tested = np.arange(n) // 2, rng.random(n) < 0.9, rng.normal(1, 1, n)
    groups = np.array(["0", None, "a", "b", "c"], object)[rng.integers(5, size=n // 2)].repeat(2)
    are_copies = copies[:, None] == copies
    are_kin = (groups[:, None] == groups) & np.isin(groups, ["a", "b", "c"])
    covariance = np.where(np.eye(n), 1, np.where(are_copies, 0.6, 0.2 * are_kin))[
        np.ix_(rows, rows)
    ]
    sharing = Relatives(copies, groups, rows).sharing(
        tested := tested[rows], np.array([0.6, 0.2]), 0.0
    )
    assert sharing.design_effect == pytest.approx(tested @ covariance @ tested / (tested @ tested))


def test_plots_of_a_line_make_no_findings_and_hide_none(route, caplog):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        G = rng.binomial(2, rng.uniform(0.15, 0.5, 150), (300, 150)).repeat(3, axis=0)
        y = rng.normal(size=300).repeat(3) + rng.normal(size=900)
        with caplog.at_level(logging.INFO, "cmenet"):
            assert discover(G, y, error_rate=0.01).empty
    assert "900 samples have the same genotypes as another" in caplog.text
    y += 2.5 * (G[:, 3] > 0) * (G[:, 90] > 0)
    found, of_means = (
        discover(*each, error_rate=0.01) for each in [(G, y), (G[::3], y.reshape(-1, 3).mean(1))]
    )
    assert pairs(found) == pairs(of_means) == [["x3", "x90"]]
    assert found["std_error"].item() == pytest.approx(of_means["std_error"].item(), rel=0.2)
    widths = [(table["coef_high"] - table["coef_low"]).item() for table in (found, of_means)]
    assert widths[0] == pytest.approx(widths[1], rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
def test_groups_calibrate_the_test_in_litters(route, family):
    """The markers are too few for the inflation to be measured."""
    rng = np.random.default_rng(0)
    G, litter = siblings(rng, 150, 10, 24)
    y = as_trait(family, rng.normal(size=150)[litter], rng)
    listed = [[f"x{j}", f"x{k}"] for j in range(24) for k in range(j)]
    without, with_groups = (
        replicate(listed, G, y, family=family, groups=g) for g in (None, litter)
    )
    assert mean_chi2(without) > 1.25 * mean_chi2(with_groups) and 0.7 < mean_chi2(with_groups) < 1.2


def test_the_error_is_close_to_the_sandwich_by_family(route):
    rng = np.random.default_rng(0)
    G, litter = siblings(rng, 500, 10, 4)
    y, signs = rng.normal(rng.normal(size=500)[litter]), np.sign(G[:, :2] - 0.5)
    columns = sm.add_constant(np.c_[G[:, :2], signs, signs.prod(axis=1)])
    theirs = sm.OLS(y, columns).fit(cov_type="cluster", cov_kwds={"groups": litter})
    ours = replicate([["x0", "x1"]], G, y, groups=litter)
    assert ours["std_error"].item() == pytest.approx(theirs.bse[-1], rel=0.1)


@pytest.mark.parametrize("kind", ["slopes", "triples"])
def test_slopes_and_triples_allow_for_copies(route, kind):
    rng = np.random.default_rng(0)
    G = rng.binomial(2, 0.3, (400, 60)).repeat(4, axis=0)
    dose, y = rng.normal(size=(2, 400)).repeat(4, axis=1)
    listed = [["dose", f"x{j}", None] for j in range(60)]
    if kind == "triples":
        listed = [[f"x{j}", f"x{(j + 1) % 60}", f"x{(j + 7) % 60}"] for j in range(60)]
    table = pd.DataFrame(listed, columns=["parent", "condition", "condition2"])
    assert 0.5 < mean_chi2(replicate(table, G, rng.normal(y, 0.5), {"dose": dose})) < 1.5


@pytest.mark.slow
def test_the_inflation_of_litters_is_measured_corrected_and_reported(route, tmp_path):
    rng = np.random.default_rng(0)
    G, litter = siblings(rng, 300, 10, 300)
    y = rng.normal(0.6 * rng.normal(size=300)[litter])
    listed = [[f"x{j}", f"x{k}"] for j in range(100, 120) for k in range(150, 180)]
    assert 0.8 < mean_chi2(replicate(listed, G, y)) < 1.15
    CMENetCV(max_effects=1, selection="ebic").fit(G, y).save(tmp_path / "m.json")
    model = load(tmp_path / "m.json")
    model.report(tmp_path / "r.html")
    for text in (model.summary(), (tmp_path / "r.html").read_text("utf-8")):
        assert "Random far pairs have a mean χ² of 1." in " ".join(text.split())


def test_many_true_interactions_are_not_taken_for_relatives(route):
    rng = np.random.default_rng(0)
    signs = 2 * cross(rng, 3000, 16, 20, 0.1) - 1
    one, other = rng.integers(320, size=(2, 1500))
    y = rng.normal((signs[:, one] * signs[:, other]) @ rng.normal(0, 1500**-0.5, 1500))
    far = (signs[:, :100] * y[:, None]).T @ signs[:, -100:] / np.linalg.norm(y)
    genome = genome_of(Panel.from_array(signs))
    assert (
        np.mean(far**2) > 1.15 and fit_null(genome, trait_of(genome, y)).relatedness.inflation == 1
    )


@pytest.mark.slow
def test_the_command_line_takes_families_from_the_genotypes_or_a_column(run, tmp_path):
    rng = np.random.default_rng(0)
    G, litter = siblings(rng, 100, 8, 12)
    counts = pd.DataFrame(1.0 * G, [f"s{i}" for i in range(800)]).add_prefix("rs")
    y = rng.normal(rng.normal(size=100)[litter] + 2.5 * (G[:, 1] > 0) * (G[:, 9] > 0))
    write_bed(tmp_path / "a.bed", counts, fid=[f"f{each}" for each in litter])
    pd.DataFrame({"y": y, "litter": 1 + litter}, counts.index).to_csv(
        tmp_path / "y.csv", index_label="id"
    )
    files, errors = [tmp_path / "a.bed", "--pheno", tmp_path / "y.csv", "--trait", "y"], {}
    for name in ("", "FID", "litter"):
        out, groups = tmp_path / f"by{name}", ["--groups", name] * bool(name)
        shown = run("discover", *files, *groups, "--out", out)
        assert ("sum their variance: 100" in " ".join(shown.split())) == bool(name)
        run("replicate", out, *files, *groups, "--out", out / "again")
        tables = (out / "findings.tsv", out / "again/replication.tsv")
        errors[name] = np.array([pd.read_csv(path, sep="\t")["std_error"][0] for path in tables])
    assert (errors["FID"] == errors["litter"]).all() and (errors["FID"] > 1.1 * errors[""]).all()
