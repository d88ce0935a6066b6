"""The mixed model, against explicit matrices and GEMMA; and its two routes against each other."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit

from cmenet import Panel, simulate_cohort
from cmenet._effects.numbering import Numbering
from cmenet._findings.genome import terms
from cmenet._findings.genome.multiplicity import MarkerCount
from cmenet._findings.null.null_model import fit_null
from cmenet._model.response import solve_gram
from cmenet._panel.panel import coded_calls
from cmenet._simulate.plink import write_plink
from tests.support import reference
from tests.support.files import tool
from tests.support.null_models import counts_of, genome_of, pair_test, polygenic_null, trait_of


@given(st.integers(0, 2**32), st.sampled_from([30, 64, 257]))
def test_terms_match_explicit_columns(seed, n):
    rng = np.random.default_rng(seed)
    counts = rng.binomial(2, [0.3, 0.45, 0.5, 0.8], (n, 4)).astype(float)
    counts[:3], counts[3:][rng.random((n - 3, 4)) < 0.1] = np.arange(3)[:, None], np.nan
    panel, rows = Panel.from_array(counts), rng.random(n) < 0.8
    values = np.where(np.nanmean(counts, axis=0) > 1, 1 - counts, counts - 1)
    for column in values.T:
        column[np.isnan(column)] = np.argmax([(column == value).sum() for value in (-1, 0, 1)]) - 1
    one, other, signs = *np.triu_indices(4), panel.to_array()
    covariates, factor = rng.normal(size=(2, n)), terms.Factor
    asked = np.concatenate(
        [
            terms.count_terms(np.arange(4)),
            terms.count_terms(one, other),
            terms.sign_terms(one, other),
            terms.effect_terms(Numbering(4), np.arange(28)),
            terms.sign_terms(0, 1, 3),
            terms.products(factor.COUNT.of(np.arange(4)), factor.COVARIATE.of([0, 1, 1, 0])),
            terms.products(factor.SIGN.of(2), factor.COVARIATE.of(0), factor.COVARIATE.of(1)),
        ]
    )
    dense = np.c_[
        values,
        values[:, one] * values[:, other],
        signs[:, one] * signs[:, other],
        reference.explicit(signs)[0],
        signs[:, [0, 1, 3]].prod(axis=1),
        values * covariates[[0, 1, 1, 0]].T,
        signs[:, 2] * covariates.prod(axis=0),
    ]
    columns, vector, coef = (
        genome_of(panel).columns.on(rows, covariates),
        rng.normal(size=n),
        rng.normal(size=len(asked)),
    )
    np.testing.assert_allclose(columns.values(asked), dense[rows].T)
    np.testing.assert_allclose(
        columns.gram(asked, asked[::3]), dense[rows].T @ dense[rows, ::3], atol=1e-10
    )
    np.testing.assert_allclose(
        columns.inner(asked, vector[None])[:, 0], vector[rows] @ dense[rows], atol=1e-10
    )
    np.testing.assert_allclose(columns.combine(asked, coef), dense @ coef, atol=1e-10)


@settings(max_examples=8)
@given(
    st.integers(0, 2**32),
    st.sampled_from([100, 400]),
    st.sampled_from(["gaussian", "binomial", "poisson"]),
)
def test_the_score_matches_the_explicit_mixed_model(seed, p, family):
    rng, n = np.random.default_rng(seed), 300
    panel, y, _ = simulate_cohort(
        n,
        p,
        heritability=0.6,
        n_cmes=0,
        frequencies=(0.2, 0.45),
        block_size=1,
        family_size=6,
        random_state=rng,
    )
    y = {"gaussian": y, "binomial": y > 0.3, "poisson": rng.poisson(np.exp(y / 2))}[family]
    genome, pair, age = (
        genome_of(panel, most_axes=0, hausman_z=0),
        np.array([3, 70]),
        rng.normal(size=n),
    )
    null = polygenic_null(genome, y, family, age)
    model = null.model
    counts, signs = counts_of(panel), panel.to_array()[:, pair]
    G = stats.zscore(counts) / np.sqrt(p)
    inverse = np.linalg.inv(np.diag(1 / model.weights) + model.polygenic.ratio * G @ G.T)
    F = np.c_[np.ones(n), age, signs, counts[:, pair], signs * age[:, None], age**2]
    P = inverse - inverse @ F @ np.linalg.solve(F.T @ inverse @ F, F.T @ inverse)
    working, product = model.fit.residual / model.weights, signs.prod(axis=1)
    dispersion = 1 if family == "binomial" else working @ P @ working / (n - 9)
    test, information = pair_test(null, pair), product @ P @ product
    assert test.estimate == pytest.approx(product @ P @ working / information, rel=1e-6)
    assert test.model_variance == pytest.approx(dispersion / information, rel=1e-6)


def test_variances_and_tests_agree_with_gemma(tmp_path):
    panel, y, truth = simulate_cohort(
        600, 400, n_cmes=2, frequencies=(0.1, 0.45), block_size=1, family_size=6, random_state=0
    )
    write_plink(coded_calls(panel).calls, *(tmp_path / f"a.{end}" for end in ("bed", "bim", "fam")))
    np.savetxt(tmp_path / "y", y)

    def gemma(*arguments):
        tool("gemma", "-p", "y", "-maf", "0", "-outdir", ".", *arguments, cwd=tmp_path)

    gemma("-bfile", "a", "-gk", "2")
    genome, counts, signs = genome_of(panel, most_axes=0), counts_of(panel), panel.to_array()
    for pair in [
        *np.transpose(Numbering(400).decode(truth["index"].to_numpy())[:2]),
        np.array([5, 300]),
    ]:
        np.savetxt(tmp_path / "c", np.c_[np.ones(600), signs[:, pair], counts[:, pair]])
        (tmp_path / "g").write_text(
            ", ".join(["pair", "A", "G", *map(str, 1 + signs[:, pair].prod(axis=1))]) + "\n"
        )
        gemma("-g", "g", "-c", "c", "-k", "result.sXX.txt", "-lmm", "3")
        log = (tmp_path / "result.log.txt").read_text()
        vg, ve = (
            float(re.search(rf" {name} estimate in the null model = (\S+)", log)[1])
            for name in ("vg", "ve")
        )
        null = polygenic_null(genome, y)
        null = null.with_terms(np.vstack([terms.sign_terms(pair), terms.count_terms(pair)]))
        model = null.model
        assert [model.polygenic.ratio * model.dispersion, model.dispersion] == pytest.approx(
            [vg, ve], rel=5e-3
        )
        score = pair_test(null, pair)
        p_value = pd.read_csv(tmp_path / "result.assoc.txt", sep="\t")["p_score"].item()
        # GEMMA's score test takes its variances from ML, where ours are from REML.
        assert abs(score.estimate) / score.model_variance**0.5 == pytest.approx(
            stats.t.isf(p_value / 2, 594), abs=0.06
        )


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_the_route_for_large_cohorts_agrees_with_the_exact_one(family):
    rng = np.random.default_rng(0)
    panel, y, truth = simulate_cohort(
        6000, 800, n_causes=800, heritability=0.5, cme_share=0.01, family_size=3, random_state=rng
    )
    y = y if family == "gaussian" else rng.random(6000) < expit(2 * y - 1)
    planted = np.transpose(Numbering(800).decode(truth["index"].to_numpy())[:2])
    pairs = [*planted, *np.c_[rng.integers(0, 300, 25), rng.integers(400, 800, 25)]]
    genome, z, fitted = genome_of(panel), [], []
    for exact in (True, False):
        genome.route = replace(genome.route, exact=exact)
        null = fit_null(genome, trait_of(genome, y, family))
        z.append([pair_test(null, pair).z for pair in pairs])
        fitted.append(null.model.solution().eta)
    assert np.corrcoef(fitted)[0, 1] > 0.95
    # The routes choose their weaker loci differently, which moves each z a little.
    assert np.std(np.subtract(*z)) < 0.25
    np.testing.assert_allclose(z[1][:3], z[0][:3], atol=0.4)


@pytest.mark.parametrize("correlation", [0.0, 0.9, 0.99, 1.0])
def test_the_count_of_tests_gives_the_chance_of_a_peak(correlation):
    rng = np.random.default_rng(0)
    z, peak = rng.normal(size=100_000), np.zeros(100_000)
    for _ in range(50):
        z = correlation * z + np.sqrt(1 - correlation**2) * rng.normal(size=len(z))
        peak = np.maximum(peak, np.abs(z))
    bound = MarkerCount(50, np.full(49, correlation))(3.0) * 2 * stats.norm.sf(3.0)
    assert 0.85 * bound < np.mean(peak > 3.0) < 1.1 * bound


def test_the_panel_tells_how_far_linkage_reaches():
    panel = simulate_cohort(4000, 1000, n_cmes=0, random_state=0).X
    linkage = genome_of(panel).linkage
    assert 15 * 5000 <= linkage.reach <= 30 * 5000  # blocks of 20 markers
    coins = Panel.from_array(reference.random_markers(np.random.default_rng(0), 500, 50))
    assert not genome_of(coins).linkage.are_linked(np.arange(49), np.arange(1, 50)).any()


def test_genomic_control_hides_no_strong_locus(route):
    """Most sites are near one of three causes, so the median site is far from null."""
    rng = np.random.default_rng(0)
    flips = rng.random((1000, 3, 100)) < 0.002
    flips[:, :, 0] = rng.random((1000, 3)) < 0.5
    X = np.c_[(flips.cumsum(axis=2) % 2).reshape(1000, -1), rng.integers(2, size=(1000, 30))]
    genome = genome_of(Panel.from_array(X))
    y = 0.5 * X[:, [50, 150, 250]].sum(axis=1) + 0.3 * X[:, 315] + rng.normal(size=1000)
    loci = fit_null(genome, trait_of(genome, y)).locus_sites
    assert sorted(loci[:4] // 100) == [0, 1, 2, 3] and 315 in loci


def test_a_singular_gram_matrix_is_solved_for_several_targets():
    """A covariate can be constant on the samples that have a call for a pair."""
    rng = np.random.default_rng(0)
    columns, targets = rng.normal(size=(50, 3))[:, [0, 1, 2, 2]], rng.normal(size=(50, 2))
    solved = solve_gram(columns.T @ columns, columns.T @ targets)
    np.testing.assert_allclose(solved, np.linalg.lstsq(columns, targets, rcond=1e-9)[0])
