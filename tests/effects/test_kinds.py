"""Slopes and effects with two conditions, against an explicit matrix and scikit-learn."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Lasso

import cmenet
from cmenet import CMENet, CMENetClassifierCV, CMENetCV, CMENetSurvivalCV
from cmenet._effects import scope
from cmenet._effects.numbering import Numbering
from tests.support import reference
from tests.support.paths import RELEASED

SIGNS = {"+": 1, "-": -1}
rng = np.random.default_rng(1)
X, bmi = reference.random_markers(rng, 2000, 50), rng.normal(27, 4, 2000)
covariates = pd.DataFrame({"bmi": bmi, "sex": rng.integers(0, 2, 2000)})
signal = X[:, 7] * (X[:, 2] > 0) * (X[:, 30] < 0) + 0.15 * (bmi - 27) * (X[:, 11] > 0)
y = signal + rng.normal(size=2000)
BOTH, PLANTED = {"max_conditions": 2, "slopes": ["bmi"]}, {"x7|x2+,x30-", "bmi|x11+"}


def explicit(markers, values):
    """Every column by name, with its sibling group and its cousin groups."""
    p, columns = markers.shape[1], {}
    for j in range(p):
        columns[f"x{j}"] = markers[:, j], j, [j]
        columns[f"bmi|x{j}+"] = (values - values.mean()) * (markers[:, j] > 0), p, [j]
        for size in (1, 2):
            for others in itertools.combinations([k for k in range(p) if k != j], size):
                for signs in itertools.product(SIGNS, repeat=size):
                    holds = (markers[:, others] == [SIGNS[sign] for sign in signs]).all(axis=1)
                    name = ",".join(f"x{k}{sign}" for k, sign in zip(others, signs, strict=True))
                    columns[f"x{j}|{name}"] = markers[:, j] * holds, j, list(others)
    return columns


def audit(model, markers, values, trait):
    """The objective, and each effect's KKT violation."""
    sibling, cousin, gamma, tau, _ = reference.penalty_of(model)
    columns = explicit(markers, values)
    matrix = np.array([column for column, _, _ in columns.values()], float).T
    coef = (
        model.effects_.set_index("effect")["coef"].reindex(list(columns), fill_value=0).to_numpy()
    )
    residual = trait - model.intercept_ - model.covariates_["coef"][0] * values - matrix @ coef
    np.testing.assert_allclose(model.predict(markers, {"bmi": values}), trait - residual, atol=1e-8)
    standardised, scale = reference.standardise(matrix)
    shares = np.zeros((2, markers.shape[1] + 1, len(coef)))
    for place, (_, parent, conditions) in enumerate(columns.values()):
        shares[0, parent, place], shares[1, conditions, place] = 1, 1 / len(conditions)
    value, slope = residual @ residual / (2 * len(trait)), 0
    for share, lam in zip(shares, (sibling, cousin), strict=True):
        size = np.minimum(np.abs(coef * scale), lam * gamma)
        decay = np.exp(-tau * share @ (size - size**2 / (2 * lam * gamma)) / lam)
        value += lam**2 / tau * (1 - decay).sum()
        slope += lam * decay @ share * (1 - size / (lam * gamma))
    gradient = standardised.T @ residual / len(trait)
    violation = np.where(
        coef == 0, np.abs(gradient) - slope, np.abs(gradient - np.sign(coef) * slope)
    )
    return value, pd.Series(violation / (sibling + cousin), list(columns))


def draw(seed, n, p, rare=False):
    rng = np.random.default_rng(seed)
    markers, values = reference.random_markers(rng, n, p, rare), rng.gamma(4, 2, n)
    trait = markers[:, 0] * (markers[:, 1] > markers[:, 2]) + values * (markers[:, 3] > 0) / 4
    return markers, values, trait + rng.normal(size=n), rng.integers(1, 4, n)


@given(st.integers(3, 10**6), st.integers(0, 2**32))
def test_numbers_decode_to_what_made_them(p, seed):
    rng, numbering = np.random.default_rng(seed), Numbering(p, n_slopes=3)
    (j, k, m), (s, t) = rng.choice(p, 3, replace=False), rng.choice([1, -1], 2)
    effects = np.array([numbering.with_two_conditions(j, k, s, m, t), numbering.slopes(2, k, s)])
    first, second = sorted([(k, s), (m, t)])
    parts = np.transpose([*numbering.decode(effects), *numbering.second(effects)]).tolist()
    assert parts == [[j, *first, *second], [p + 2, k, s, k, s]] and numbering.exists(effects).all()
    assert effects[0] in numbering.forms(np.array([[m, j, k]]))


@pytest.mark.slow
@given(st.integers(0, 2**32), st.booleans(), st.booleans())
def test_with_few_markers_a_fit_is_stationary_over_every_effect(seed, rare, weighted):
    markers, values, trait, weights = draw(seed, 150, 7, rare)
    model = CMENet(lambda_sibling=0.07, lambda_cousin=0.11, tau=0.1, **BOTH)
    model.fit(markers, trait, {"bmi": values}, sample_weight=weights if weighted else None)
    rows = np.repeat(np.arange(150), weights if weighted else 1)
    value, violation = audit(model, markers[rows], values[rows], trait[rows])
    constant = [f"bmi|x{j}+" for j in np.flatnonzero(np.ptp(markers, axis=0) == 0)]
    assert violation.drop(constant).max() < 1e-4 and model.objective_ == pytest.approx(value)


@pytest.mark.parametrize("seed", range(4))
def test_with_many_the_certificate_covers_those_that_share_two_markers(seed, monkeypatch):
    monkeypatch.setattr(scope, "FEW_MARKERS", 0)
    markers, values, trait, _ = draw(seed, 400, 12)
    model = CMENet(lambda_sibling=0.06, lambda_cousin=0.06, **BOTH).fit(
        markers, trait, {"bmi": values}
    )
    violation = audit(model, markers, values, trait)[1]
    selected = model.effects_["effect"].str.findall(r"x\d+").map(set)
    shared = [
        max(len(own & set(parts)) for own in selected)
        for parts in violation.index.str.findall(r"x\d+")
    ]
    covered = ~violation.index.str.contains(",") | (np.array(shared) >= 2)
    assert violation[covered].max() < 1e-4 and not covered.all()
    assert "x0|x1+,x2-" in set(model.effects_["effect"]) and "share two markers" in model.summary()


def test_the_lasso_limit_is_scikit_learns():
    markers, values, trait, _ = draw(0, 300, 6)
    matrix = np.array([column for column, _, _ in explicit(markers, values).values()], float).T
    line = np.linalg.qr(np.column_stack([np.ones(300), values]))[0]
    matrix, left = (part - line @ (line.T @ part) for part in (matrix / matrix.std(axis=0), trait))
    lasso = Lasso(0.1, tol=1e-12, max_iter=10**6).fit(matrix, left)
    model = CMENet(lambda_sibling=0.05, lambda_cousin=0.05, gamma=np.inf, tau=0, tol=1e-9, **BOTH)
    ours = model.fit(markers, trait, {"bmi": values}).predict(markers, {"bmi": values})
    np.testing.assert_allclose(trait - ours, left - lasso.predict(matrix), atol=1e-5)


@pytest.fixture(scope="module")
def model():
    return CMENetCV(**BOTH).fit(X, y, covariates)


def test_both_kinds_are_selected_and_established(model):
    assert set(model.effects_["effect"]) == PLANTED and model.coef_.shape == (1, 4950)
    assert set(model.effects_["evidence"]) == {"established"} and model.coef_.nnz == 0
    found = model.findings_.set_index("effect").loc[sorted(PLANTED)]
    errors = (found["coef_high"] - found["coef"]) / 1.96
    np.testing.assert_allclose(errors, [1 / (4 * np.sqrt(1000)), 1 / np.sqrt(500)], 0.15)
    assert (np.abs(found["coef"] - [0.15, 1]) < 3 * errors).all()
    assert found["pattern"].tolist() == ["absent"] * 2 and found["roles_resolved"].all()
    assert found["condition2"].tolist() == [None, "x30"]
    pd.testing.assert_frame_equal(cmenet.discover(X, y, covariates, **BOTH), model.findings_)


def test_refits_are_those_of_statsmodels(model):
    columns = (bmi - bmi.mean()) * (X[:, 11] > 0), X[:, 7] * (X[:, 2] > 0) * (X[:, 30] < 0)
    theirs = sm.OLS(y, np.column_stack([*columns, np.ones(2000), covariates])).fit()
    ours = model.infer(X, y, covariates)
    np.testing.assert_allclose(ours["coef"], theirs.params[:2])
    np.testing.assert_allclose(
        ours["std_error"], [max(theirs.bse[0], theirs.HC1_se[0]), theirs.bse[1]]
    )
    assert (ours["p_conditional"] < 1e-10).all()


def test_a_slope_does_not_depend_on_the_origin_or_the_unit(model):
    moved = covariates.assign(bmi=1000 - 50 * bmi)
    other = CMENetCV(**BOTH).fit(X, y, moved)
    np.testing.assert_allclose(other.predict(X, moved), model.predict(X, covariates), atol=1e-6)
    np.testing.assert_allclose(other.effects_["coef"] * [-50, 1], model.effects_["coef"], 1e-5)
    np.testing.assert_allclose(other.findings_["p_adjusted"], model.findings_["p_adjusted"], 1e-3)


def test_the_plot_of_a_slope_has_two_lines(model):
    for line, level in zip(model.plot_effect("bmi|x11+").lines, (-1, 1), strict=True):
        (x, ours), rows = line.get_data(), X[:, 11] == level
        np.testing.assert_allclose(ours, np.polyval(np.polyfit(bmi[rows], y[rows], 1), x))


def test_a_bend_and_a_growing_variance_are_no_slope():
    counts = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        values = X[:, 0] + rng.normal(size=2000)
        trait = np.exp(values / 2) + np.sin(values) + np.exp(values / 2) * rng.normal(size=2000)
        counts.append(len(cmenet.discover(X, trait, {"bmi": values}, slopes=["bmi"])))
    assert sum(counts) <= 1


def test_pairs_alone_give_no_effect_with_two_conditions():
    trait = X[:, 0] * (X[:, 1] > 0) + X[:, 0] * (X[:, 2] < 0) + X[:, 1] * (X[:, 2] > 0) + y - signal
    model = CMENetCV(max_conditions=2).fit(X[:, :20], trait)
    assert len(model.findings_) == 3
    assert model.effects_["condition2"].isna().all() and model.findings_["condition2"].isna().all()


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [CMENetClassifierCV, CMENetSurvivalCV])
def test_other_families_with_a_background_and_weights(estimator, tmp_path):
    rng = np.random.default_rng(1)
    trait = 2 * signal + rng.logistic(size=2000) > 0
    if estimator is CMENetSurvivalCV:
        trait = np.column_stack([rng.exponential(np.exp(-signal)), rng.random(2000) < 0.8])
    model = estimator(background=True, selection="ebic", stability=2, **BOTH)
    model.fit(X, trait, covariates, sample_weight=rng.uniform(1, 2, 2000))
    assert set(model.findings_["effect"]) >= PLANTED and "bmi|x11+" in set(model.effects_["effect"])
    model.report(tmp_path / "report.html")


def test_the_command_streams_saves_and_predicts(model, run, tmp_path):
    ids = pd.Index([f"s{row}" for row in range(2000)], name="id")
    cmenet.Panel.from_array(pd.DataFrame(X, ids).add_prefix("x")).save(store := tmp_path / "a.h5")
    covariates.assign(y=y).set_axis(ids).to_csv(table := tmp_path / "a.csv")
    options = "--trait", "y", "--covar-name", "bmi,sex", "--slopes", "bmi", "--max-conditions", 2
    run("fit", store, "--pheno", table, *options, "--out", tmp_path / "out")
    log = run("info", tmp_path / "out/model.json")
    assert (
        "The slope on bmi, where x11 is 1" in log
        and "x7, where x2 is 1, and where x30 is -1" in log
    )
    run("predict", tmp_path / "out", store, "--covar", table, "--out", tmp_path / "p.tsv")
    predicted = pd.read_csv(tmp_path / "p.tsv", sep="\t")["prediction"]
    np.testing.assert_allclose(predicted, model.predict(X, covariates), atol=1e-4)
    loaded = cmenet.load(tmp_path / "out/model.json")
    assert (
        len(loaded.plot_network().texts) == 5 + 3 and len(loaded.plot_effect("bmi|x11+").lines) == 2
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"slopes": ["age"]}, "'age', which is not among the covariates"),
        ({"slopes": "sex"}, "can be an exposure"),
        ({"max_conditions": 3}, "1 or 2"),
        ({"max_conditions": 2, "solver": "cyclic"}, "Algorithm 1"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        CMENet(**options).fit(X, y, covariates if "slopes" in options else None)


def test_a_stored_cox_model_with_both_kinds_still_opens():
    released = RELEASED
    model, panel = (
        cmenet.load(released / "model-v2-cox.json"),
        cmenet.open_panel(released / "panel-v1.h5"),
    )
    expected = pd.read_csv(released / "predictions-v2-cox.tsv", sep="\t")
    assert model.effects_["condition2"].count() and "bmi" in set(model.effects_["parent"])
    np.testing.assert_allclose(
        model.predict(panel, {"bmi": expected["bmi"].to_numpy()}), expected["prediction"]
    )


def test_an_accepted_slope_joins_the_null_model(route):
    """Else it is noise to the second, which then fails."""
    rng = np.random.default_rng(0)
    X, age = rng.choice([-1, 1], (2000, 20)), rng.normal(size=2000)
    y = age * (5 * X[:, 3] + 0.2 * X[:, 11]) + rng.normal(size=2000)
    found = cmenet.discover(X, y, {"age": age}, slopes=["age"])
    assert found["condition"].tolist() == ["x3", "x11"]


def test_an_accepted_triple_joins_the_null_model(route):
    rng = np.random.default_rng(0)
    X = rng.choice([-1, 1], (2000, 12))
    y = 5 * X[:, :3].prod(axis=1) + 0.2 * X[:, 6:9].prod(axis=1) + rng.normal(size=2000)
    assert cmenet.discover(X, y, max_conditions=2)["tier"].tolist() == ["three markers"] * 2


@pytest.mark.slow
def test_hundreds_of_false_slopes_hide_no_true_one():
    """The covariate stands in for another, whose slope differs at 320 markers."""
    rng = np.random.default_rng(0)
    X, age = rng.choice([-1, 1], (30_000, 330)), rng.normal(size=30_000)
    bmi = 0.8 * age + 0.6 * rng.normal(size=30_000)
    y = age * X[:, :320].sum(axis=1) + 0.95 * (bmi - 0.8 * age) * X[:, 325] * 2
    found = cmenet.discover(X, y, {"age": age, "bmi": bmi}, slopes=["bmi"], parents=["x0"])
    assert found["condition"].tolist() == ["x325"]


def test_p_conditional_of_a_slope_allows_for_the_other_interactions():
    rng = np.random.default_rng(0)
    X, age = rng.choice([-1, 1], (4000, 10)), rng.normal(size=4000)
    y = 5 * X[:, 0] * (X[:, 1] > 0) + 0.3 * age * (X[:, 5] > 0) + rng.normal(size=4000)
    model = cmenet.CMENetCV(slopes=["age"]).fit(X[:2000], y[:2000], {"age": age[:2000]})
    tests = model.infer(X[2000:], y[2000:], {"age": age[2000:]}).set_index("effect")
    assert tests["p_conditional"]["age|x5+"] < 1e-6
