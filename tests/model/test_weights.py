"""Sampling weights, against repeated rows, scikit-learn and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Lasso

import cmenet
from cmenet import CMENet, CMENetClassifier, CMENetClassifierCV, CMENetCV
from cmenet._penalised.design import weighted
from tests.support import reference

rng = np.random.default_rng(0)
X = reference.random_markers(rng, 400, 8)
age = rng.normal(size=(400, 1))
signal = X[:, 0] * (X[:, 3] == 1) + 0.4 * X[:, 5] + 0.3 * age[:, 0]
TRAITS = {
    "gaussian": signal + rng.normal(size=400),
    "binomial": 1.0 * (2 * signal + rng.logistic(size=400) > 0),
    "poisson": rng.poisson(np.exp(signal / 2)),
}
WHOLE, UNEVEN = rng.integers(0, 4, 400), rng.lognormal(0, 0.7, 400)


def estimator(family, tuned=False, **options):
    if family == "binomial":
        return (CMENetClassifierCV if tuned else CMENetClassifier)(**options)
    return (CMENetCV if tuned else CMENet)(family=family, **options)


@pytest.mark.parametrize("covariate_penalty", [0, 0.5])
@pytest.mark.parametrize("family", TRAITS)
def test_whole_weights_give_the_fit_of_repeated_rows(family, covariate_penalty):
    options = {"lambda_sibling": 0.02, "lambda_cousin": 0.02, "tol": 1e-9}
    y, rows = TRAITS[family], np.repeat(np.arange(400), WHOLE)
    one, two = (estimator(family, covariate_penalty=covariate_penalty, **options) for _ in "12")
    one.fit(X, y, age, sample_weight=WHOLE)
    two.fit(X[rows], y[rows], age[rows])
    assert len(one.effects_) >= 2
    np.testing.assert_allclose(one.coef_.toarray(), two.coef_.toarray(), atol=1e-6)
    np.testing.assert_allclose(one.covariates_["coef"], two.covariates_["coef"], atol=1e-6)
    np.testing.assert_allclose(one.objective_, two.objective_)
    np.testing.assert_allclose(one.effects_["refit_coef"], two.effects_["refit_coef"], atol=1e-6)


@pytest.mark.slow
@given(st.integers(0, 2**32), st.sampled_from([60, 5000]), st.booleans(), st.booleans())
def test_a_weighted_fit_is_stationary_over_all_effects(seed, n, rare, by_genotype):
    rng = np.random.default_rng(seed)
    markers = reference.random_markers(rng, n, 14, rare)
    y = reference.random_trait(rng, markers)
    weights = 1 + 9 * (markers[:, 1] > markers[:, 2]) if by_genotype else rng.integers(1, 5, n)
    half, rows = 1.2 / np.sqrt(n), np.repeat(np.arange(n), weights)
    model = CMENet(lambda_sibling=half, lambda_cousin=half).fit(markers, y, sample_weight=weights)
    reference.assert_stationary(model, markers[rows], y[rows])


@pytest.mark.parametrize("most", [4, 2**16])
def test_the_certificate_finds_a_cme_that_only_the_weights_show(most, monkeypatch):
    monkeypatch.setattr(weighted, "MOST_RECHECKS", most)
    rng = np.random.default_rng(1)
    markers, y = reference.random_markers(rng, 3000, 60), rng.normal(size=3000)
    weights = np.where(markers[:, 7] > 0, 1, 30)
    y += 0.3 * markers[:, 20] * (markers[:, 7] > 0)
    model = CMENet(lambda_sibling=0.022, lambda_cousin=0.022).fit(markers, y, sample_weight=weights)
    columns, mass = reference.explicit(markers)[0], weights / weights.sum()
    residual, deviation = (
        y - model.predict(markers),
        np.sqrt(mass @ columns**2 - (mass @ columns) ** 2),
    )
    assert (np.abs((mass * residual) @ columns) / deviation).max() <= 0.044 * (1 + 1e-5)
    assert "x20|x7+" in set(model.effects_["effect"])


def test_the_lasso_limit_is_scikit_learns():
    y, columns, mass = TRAITS["gaussian"], reference.explicit(X)[0], UNEVEN / UNEVEN.sum()
    columns = columns / np.sqrt(mass @ columns**2 - (mass @ columns) ** 2)
    lasso = Lasso(0.08, tol=1e-12, max_iter=10**6).fit(columns, y, sample_weight=UNEVEN)
    model = CMENet(lambda_sibling=0.04, lambda_cousin=0.04, gamma=np.inf, tau=0, tol=1e-9)
    model.fit(X, y, sample_weight=UNEVEN)
    np.testing.assert_allclose(model.predict(X), lasso.predict(columns), atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("family", TRAITS)
def test_nothing_changes_when_the_weights_are_scaled(family):
    one, two = (
        estimator(family, True, background=True).fit(
            X, TRAITS[family], age, sample_weight=UNEVEN * unit
        )
        for unit in (1e-3, 700)
    )
    assert "x0|x3+" in set(one.effects_["effect"]) and "worth about 2" in one.summary()
    pd.testing.assert_frame_equal(one.effects_, two.effects_, rtol=1e-4)
    pd.testing.assert_frame_equal(one.findings_, two.findings_, rtol=1e-3)
    np.testing.assert_allclose(one.cv_results_["mean_error"], two.cv_results_["mean_error"], 1e-4)


@pytest.mark.filterwarnings("ignore:cov_type not fully supported")
@pytest.mark.parametrize("family", TRAITS)
def test_refits_have_the_sandwich_variance(family):
    y = TRAITS[family]
    model = estimator(family, True).fit(X, y, age)
    ours = model.infer(X, y, age, sample_weight=UNEVEN)
    columns = np.column_stack([np.ones(400), age, reference.explicit(X)[0][:, ours["index"]]])
    theirs = sm.GLM(y, columns, getattr(sm.families, family.title())(), var_weights=UNEVEN)
    theirs = theirs.fit(cov_type="HC0", tol=1e-12)
    np.testing.assert_allclose(ours["coef"], theirs.params[2:], 1e-6)
    small_sample = np.sqrt(400 / (400 - columns.shape[1]))
    np.testing.assert_allclose(ours["std_error"], theirs.bse[2:] * small_sample, 1e-5)


@pytest.mark.slow
def test_uneven_weights_make_no_findings_and_hide_none(route):
    counts = []
    for seed in range(6):
        panel, y, _ = cmenet.simulate_cohort(3000, 120, n_cmes=1, cme_share=0.08, random_state=seed)
        weights = np.random.default_rng(seed).lognormal(0, 0.8, 3000)
        counts.append(len(cmenet.discover(panel, y, sample_weight=weights)))
    assert min(counts) == 1 and sum(counts) <= 7


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (-UNEVEN, "negative in 400 rows"),
        (0 * UNEVEN, "is zero"),
        (UNEVEN[1:], "one value for each"),
    ],
)
def test_bad_weights_are_refused(weights, message):
    with pytest.raises(ValueError, match=message):
        CMENet().fit(X, TRAITS["gaussian"], sample_weight=weights)


def test_the_command_takes_weights(run, tmp_path):
    table = pd.DataFrame(X).add_prefix("x").assign(y=TRAITS["gaussian"], w=WHOLE)
    table.to_csv(tmp_path / "a.csv", index=False)
    run("fit", tmp_path / "a.csv", "--trait", "y", "--weights", "w", "--out", tmp_path / "out")
    expected = CMENetCV().fit(X, table["y"], sample_weight=WHOLE)
    np.testing.assert_allclose(
        cmenet.load(tmp_path / "out/model.json").predict(X), expected.predict(X)
    )
    table.assign(w=np.where(table.index == 4, -1, 1)).to_csv(tmp_path / "a.csv", index=False)
    log = run(
        "discover",
        tmp_path / "a.csv",
        "--trait",
        "y",
        "--weights",
        "w",
        "--out",
        tmp_path,
        status=1,
    )
    assert "a.csv, line 6, column 'w': it is negative" in log
