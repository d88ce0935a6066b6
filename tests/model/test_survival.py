"""Cox models, against statsmodels and sums over explicit risk sets."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight

import cmenet
from cmenet import CMENetSurvival, CMENetSurvivalCV
from cmenet._model.partial_likelihood import PartialLikelihood, Timeline
from cmenet._penalised.solver import likelihood
from cmenet._study.follow_up import FollowUp
from tests.support import reference

rng = np.random.default_rng(0)
X, age, site = reference.random_markers(rng, 600, 8), rng.normal(size=600), rng.integers(0, 3, 600)
entry = rng.integers(0, 3, 600) + 0.5  # statsmodels has a row at risk at its entry, and R has not
hazard = np.exp(0.8 * X[:, 0] * (X[:, 3] == 1) + 0.3 * X[:, 5] + 0.5 * age + site / 2) / 20
onset, end = (np.ceil(entry + rng.exponential(scale)) for scale in (1 / hazard, np.full(600, 30)))
y = pd.DataFrame({"time": np.minimum(onset, end), "event": onset <= end})
covariates = pd.DataFrame({"age": age})


def peer(columns, **options):
    return PHReg(y["time"], columns, y["event"] * 1, ties="efron", **options)


def explicit_loss(eta, time, event, entry, strata, weights):
    total = -(weights * event) @ eta
    for at, stratum in set(
        zip(time[event * weights > 0], strata[event * weights > 0], strict=True)
    ):
        risk = weights * np.exp(eta) * (strata == stratum) * (entry < at) * (at <= time)
        tied = (risk > 0) & (time == at) & (event > 0)
        left = risk.sum() - np.arange(tied.sum()) / tied.sum() * risk[tied].sum()
        total += weights[tied].mean() * np.log(left).sum()
    return total


@given(st.integers(0, 2**32), st.integers(2, 25))
def test_the_partial_likelihood_its_derivatives_and_the_concordance(seed, n):
    rng = np.random.default_rng(seed)
    entry, strata, event = rng.integers(0, 3, n), rng.integers(0, 3, n), 1.0 * (rng.random(n) < 0.7)
    time, weights = entry + rng.integers(1, 4, n), rng.choice([0, 0.5, 1, 3], n)
    eta, direction = rng.normal(size=n).round(1), rng.normal(size=n)
    timeline = Timeline(FollowUp(time, entry, strata), event)
    here, ahead, behind = (
        PartialLikelihood(timeline, eta + step * direction, weights) for step in (0, 1e-5, -1e-5)
    )
    assert here.loss == pytest.approx(
        explicit_loss(eta, time, event, entry, strata, weights), abs=1e-9
    )
    assert here.row_losses().sum() == pytest.approx(here.loss, abs=1e-9)
    slope = (here.expected - here.observed) @ direction
    assert slope == pytest.approx((ahead.loss - behind.loss) / 2e-5, abs=1e-6)
    centred = direction - here.expected @ direction / (here.expected.sum() or 1)
    np.testing.assert_allclose(
        here.bend(centred), (ahead.expected - behind.expected) / 2e-5, atol=1e-6
    )
    outlives = (time > time[:, None]) | (time == time[:, None]) & (event == 0)
    pairs = outlives * (strata == strata[:, None]) * (entry < time[:, None])
    pairs = pairs * np.outer(weights * event, weights)
    ordered = (pairs * (1 + np.sign(eta[:, None] - eta)) / 2).sum()
    assert timeline.concordance(eta, weights) == pytest.approx((ordered, pairs.sum()))


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"strata": site}, {"entry": entry, "strata": site}])
def test_refits_are_those_of_statsmodels(options):
    model = CMENetSurvivalCV(refit=True).fit(X, y, covariates, **options)
    assert set(model.effects_["effect"]) == {"x5", "x0|x3+"}
    assert model.findings_["effect"].tolist() == ["x0|x3+"]
    columns = np.column_stack([age, reference.explicit(X)[0][:, model.effects_["index"]]])
    theirs, ours = peer(columns, **options).fit(), model.infer(X, y, covariates, **options)
    np.testing.assert_allclose(ours["coef"], theirs.params[1:], 1e-6)
    np.testing.assert_allclose(ours["std_error"], theirs.bse[1:], 1e-6)
    np.testing.assert_allclose(model.predict(X, covariates), columns @ theirs.params, atol=1e-4)
    assert 0.65 < model.score(X, y, covariates=covariates, **options) < 0.8


@pytest.mark.parametrize("coupled_cells", [0, 2**17])
def test_a_fit_is_stationary_over_all_effects(coupled_cells, monkeypatch):
    monkeypatch.setattr(likelihood, "COUPLED_CELLS", coupled_cells)
    model = CMENetSurvival(lambda_sibling=0.025, lambda_cousin=0.025)
    model.fit(X, y, covariates, entry=entry, strata=site)
    coef, columns = reference.dense_coef(model), reference.explicit(X)[0]
    beta = np.append(model.covariates_["coef"], coef)
    theirs = peer(np.column_stack([age, columns]), entry=entry, strata=site)
    score = theirs.score(beta)
    # A residual with these products stands in for the martingale's.
    residual = np.linalg.lstsq((columns - columns.mean(axis=0)).T, score[1:], rcond=None)[0]
    value, violation = reference.audit(X, residual, coef, reference.penalty_of(model))
    assert len(model.effects_) > 2 and violation < 1e-4 and abs(score[0]) < 1e-5
    assert model.objective_ == pytest.approx(value - theirs.loglike(beta) / 600)


@pytest.mark.slow
def test_the_lasso_limit_is_that_of_statsmodels():
    few = X[:, [0, 3, 5]]
    columns = reference.standardise(reference.explicit(few)[0])[0]
    untied = y.assign(time=y["time"] + np.arange(600) / 600)  # its lasso has only Breslow's ties
    theirs = PHReg(untied["time"], columns, y["event"] * 1)
    theirs = theirs.fit_regularized(alpha=0.08, maxiter=200, cnvrg_tol=1e-7).params
    model = CMENetSurvival(lambda_sibling=0.04, lambda_cousin=0.04, gamma=np.inf, tau=0)
    model.fit(few, untied)
    eta = model.predict(few)
    np.testing.assert_allclose(eta - eta.mean(), columns @ theirs, atol=2e-3)


def test_weighted_refits_are_those_of_r():
    """From survival's coxph(Surv(entry, time, event) ~ ... + strata(site), weights, robust = TRUE)."""
    weights, options = (
        np.random.default_rng(0).lognormal(0, 0.6, 600),
        {"entry": entry, "strata": site},
    )
    model = CMENetSurvivalCV().fit(X, y, covariates, **options)
    ours = model.infer(X, y, covariates, sample_weight=weights, **options)
    np.testing.assert_allclose(ours["coef"], [0.2384452, 0.8107852], 1e-6)
    np.testing.assert_allclose(ours["std_error"] * np.sqrt(596 / 600), [0.05909905, 0.084827], 1e-6)


def test_weights_of_zero_leave_rows_out_and_their_scale_is_nothing():
    weights, model = np.arange(600) % 3, CMENetSurvival(lambda_sibling=0.04, lambda_cousin=0.04)
    whole, kept = model.fit(X, y, sample_weight=weights).predict(X), weights > 0
    part = model.fit(X[kept], y[kept], sample_weight=weights[kept] / 7).predict(X)
    np.testing.assert_allclose(whole, part, atol=1e-5)


def test_every_form_of_y_gives_one_model():
    structured = np.array(list(zip(y["event"], y["time"], strict=True)), [("e", "?"), ("t", "f8")])
    forms = [y, y.to_numpy(float), structured, y[["event", "time"]].astype(float)]
    fits = [CMENetSurvival().fit(X, form).predict(X) for form in forms]
    assert np.ptp(fits[0]) > 0 and np.ptp(fits, axis=0).max() == 0


@pytest.mark.parametrize(
    ("outcome", "options", "message"),
    [
        (y["time"], {}, "two columns"),
        (y.to_numpy(float)[:, ::-1], {}, "the event must be 1"),
        (y.assign(time=-y["time"]), {}, "time is negative"),
        (y.assign(event=0), {}, "no sample has an event"),
        (y, {"entry": y["time"]}, "entry must come before"),
    ],
)
def test_bad_outcomes_are_refused(outcome, options, message):
    with pytest.raises(ValueError, match=message):
        CMENetSurvival().fit(X, outcome, **options)


def test_the_plot_has_kaplan_meier_curves_at_even_times():
    ax = CMENetSurvivalCV().fit(X, y, entry=entry).plot_effect("x0|x3+")
    assert len(ax.lines) == 4
    cell, (times, survival) = (X[:, 0] == 1) & (X[:, 3] == 1), ax.lines[3].get_data()
    theirs = SurvfuncRight(y["time"][cell], y["event"][cell] * 1, entry=entry[cell])
    expected = np.append(1, theirs.surv_prob)[theirs.surv_times.searchsorted(times, "right")]
    np.testing.assert_allclose(survival, expected)
    assert np.ptp(np.diff(times)) < 1e-9 and (y["time"][cell] >= np.max(times)).sum() >= 5


@pytest.mark.slow
def test_the_command_fits_saves_and_predicts(run, tmp_path):
    status = np.where(y["event"], "dead", "alive")
    table = pd.DataFrame(X).add_prefix("x").assign(t=y["time"], status=status, t0=entry, site=site)
    table.to_csv(path := tmp_path / "a.csv", index=False)
    roles = "--trait", "t", "--event", "status", "--entry", "t0", "--strata", "site"
    log = run("fit", path, *roles, "--background", "--out", tmp_path / "out")
    assert f"from {y['event'].sum()} events, in 3 strata" in log
    assert "Kaplan" in (tmp_path / "out/report.html").read_text()
    run("predict", tmp_path / "out", path, "--out", tmp_path / "p.tsv")
    expected = CMENetSurvivalCV(background=True).fit(X, y, entry=entry, strata=site).predict(X)
    predicted = pd.read_csv(tmp_path / "p.tsv", sep="\t")["prediction"]
    np.testing.assert_allclose(predicted, expected, atol=1e-5)
    assert type(cmenet.load(tmp_path / "out/model.json")) is CMENetSurvivalCV
    run("fit", path, *roles, "--holdout", 0.3, "--out", tmp_path / "held")
    assert "p_conditional" in run("info", tmp_path / "held/model.json")
    assert "x0|x3+" in run("discover", path, *roles, "--out", tmp_path / "found")
    assert "x0|x3+" in run("scan", path, *roles, "--top", 1)
    assert "need --event" in run("fit", path, *roles[:2], *roles[4:], "--out", tmp_path, status=1)


def test_the_listeria_cross_runs_from_its_files(data, run, tmp_path):
    files = data / "survival/genotypes.csv", "--pheno", data / "survival/pheno.csv"
    run("fit", *files, "--trait", "time", "--event", "event", "--out", tmp_path)
    effects = pd.read_csv(tmp_path / "effects.tsv", sep="\t")["effect"]
    assert {name.split("M")[0] for name in effects} == {"D5", "D13"}  # the published chromosomes


def test_a_score_without_the_fits_strata_warns():
    model = CMENetSurvival().fit(X, y, strata=np.arange(len(X)) % 2)
    with pytest.warns(UserWarning, match="scored across them"):
        model.score(X, y)
