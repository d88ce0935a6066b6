import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso, LogisticRegression
from sklearn.metrics import log_loss, roc_auc_score

from cmenet import (
    CMENet,
    CMENetClassifier,
    CMENetClassifierCV,
    CMENetCV,
    CMENetSurvivalCV,
    cmenet_path,
    load,
    scan,
    simulate,
)
from cmenet._penalised.solver.solver import Solver
from tests.support import reference
from tests.support.cohorts import as_trait
from tests.support.families import FAMILIES, MEANS, make, study


def predictor(model, X, Z, offset):
    fixed = model.covariates_.query("level != 'a'")["coef"]
    return (
        Z @ np.r_[model.intercept_, fixed]
        + reference.explicit(X)[0] @ reference.dense_coef(model)
        + offset
    )


@settings(max_examples=60)
@given(
    st.integers(0, 2**32),
    st.sampled_from(FAMILIES),
    st.booleans(),
    st.sampled_from([(np.inf, 0), (3, 0.1), (40, 0.02)]),
    st.floats(0.01, 0.1),
)
def test_each_family_is_stationary(seed, family, adjusted, shape, lam):
    X, y, covariates, Z, offset = study(family, seed=seed)
    covariates, Z = (covariates, Z) if adjusted else (None, Z[:, :1])
    model = make(family, lambda_sibling=lam, lambda_cousin=2 * lam, gamma=shape[0], tau=shape[1])
    eta = predictor(model.fit(X, y, covariates, offset=offset), X, Z, offset)
    mean = MEANS[family](eta)
    value, violation = reference.audit(
        X, y - mean, reference.dense_coef(model), reference.penalty_of(model)
    )
    assert violation < 1e-4 and np.abs(Z.T @ (y - mean)).max() < 1e-4
    loss = {
        "gaussian": lambda: np.mean((y - mean) ** 2) / 2,
        "binomial": lambda: log_loss(y, mean),
        "poisson": lambda: -stats.poisson.logpmf(y, mean).mean(),
    }[family]()
    assert model.objective_ == pytest.approx(loss + value)


@pytest.mark.parametrize("family", FAMILIES[1:])
def test_the_objective_never_rises(family, monkeypatch):
    changes, step = [], Solver._step

    def watched(self, slots, gradient, penalty, tolerance):
        before, moved = (
            self.objective(self.beta, penalty),
            step(self, slots, gradient, penalty, tolerance),
        )
        changes.append(self.objective(self.beta, penalty) - before)
        return moved

    monkeypatch.setattr(Solver, "_step", watched)
    make(family, lambda_sibling=0.005, lambda_cousin=0.005, gamma=2.5).fit(*study(family)[:2])
    assert len(changes) > 10 and max(changes) < 1e-13


def test_the_logistic_lasso_matches_scikit_learn():
    X, y = study("binomial")[:2]
    columns = reference.standardise(reference.explicit(X)[0])[0]
    l1 = (
        {"penalty": "l1"}
        if LogisticRegression().get_params().get("penalty") == "l2"
        else {"l1_ratio": 1}
    )
    oracle = LogisticRegression(
        C=1 / (0.02 * len(y)), solver="saga", tol=1e-9, max_iter=100_000, **l1
    ).fit(columns, y)
    model = CMENetClassifier(lambda_sibling=0.01, lambda_cousin=0.01, gamma=np.inf, tau=0).fit(X, y)
    np.testing.assert_allclose(model.predict_proba(X), oracle.predict_proba(columns), atol=1e-4)


def test_the_poisson_lasso_matches_a_general_optimiser():
    from scipy.optimize import minimize

    X, y, _, _, offset = study("poisson")
    columns = reference.standardise(reference.explicit(X)[0])[0]
    split = np.c_[np.ones(len(y)), columns, -columns]  # positive and negative parts make it smooth
    cost = np.r_[0, np.full(split.shape[1] - 1, 0.06)]

    def objective(b):
        eta = split @ b + offset
        return np.mean(np.exp(eta) - y * eta) + cost @ b, split.T @ (np.exp(eta) - y) / len(
            y
        ) + cost

    bounds = [(None, None)] + [(0, None)] * (len(cost) - 1)
    best = minimize(
        objective, 0 * cost, jac=True, bounds=bounds, options={"ftol": 1e-15, "gtol": 1e-10}
    ).x
    model = CMENet(
        family="poisson", lambda_sibling=0.03, lambda_cousin=0.03, gamma=np.inf, tau=0
    ).fit(X, y, offset=offset)
    np.testing.assert_allclose(
        model.predict(X, offset=offset), np.exp(split @ best + offset), rtol=1e-4
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_at_lambda_max_the_fit_is_the_regression_on_the_covariates(family):
    X, y, covariates, Z, offset = study(family)
    top = cmenet_path(
        X, y, covariates=covariates, offset=offset, family=family, n_lambdas=1
    ).lambda_sibling[0]
    model = make(family, lambda_sibling=top, lambda_cousin=top).fit(X, y, covariates, offset=offset)
    oracle = sm.GLM(y, Z, getattr(sm.families, family.title())(), offset=offset).fit()
    np.testing.assert_allclose(
        predictor(model, X, Z, offset), Z @ oracle.params + offset, atol=1e-7
    )
    assert len(
        make(family, lambda_sibling=top, lambda_cousin=0.95 * top)
        .fit(X, y, covariates, offset=offset)
        .effects_
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_awkward_covariates_and_a_round_trip(family, tmp_path):
    X, y, covariates, _, offset = study(family, n=1200)
    covariates = covariates.assign(
        months=12 * covariates["age"], one=1.0, lone=np.arange(1200) == 0, marker=X[:, 3]
    )
    make(family, True, cv=3).fit(X, y, covariates, offset=offset).save(tmp_path / "m.json")
    model = load(tmp_path / "m.json")
    assert "x0|x1+" in model.effects_["effect"].tolist() and len(model.effects_) <= 2
    assert np.isfinite(model.predict(X, covariates.iloc[:, ::-1], offset=offset)).all()
    for given_covariates, message in [
        (covariates.replace("c", "z"), "'site' has the category 'z'"),
        (None, "needs the covariates"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.predict(X, given_covariates, offset=offset)


def test_penalised_covariates_in_the_lasso_limit():
    X, y, covariates, Z, _ = study("gaussian")
    model = CMENet(
        lambda_sibling=0.04, lambda_cousin=0.04, gamma=np.inf, tau=0, covariate_penalty=0.5
    )
    columns = np.c_[
        reference.standardise(reference.explicit(X)[0])[0], 2 * reference.standardise(Z[:, 1:])[0]
    ]
    oracle = Lasso(alpha=0.08, tol=1e-12, max_iter=100_000).fit(columns, y)
    np.testing.assert_allclose(
        model.fit(X, y, covariates).predict(X, covariates), oracle.predict(columns), atol=1e-4
    )


def test_ancestry_as_a_covariate_leaves_only_the_planted_effect():
    rng = np.random.default_rng(0)
    ancestry = rng.normal(size=3000)
    X = np.where(rng.random((3000, 40)) < expit(ancestry[:, None] * rng.normal(size=40)), 1, -1)
    y = 1.5 * ancestry + 0.5 * X[:, 3] * (X[:, 8] == -1) + rng.normal(size=3000)
    assert CMENetCV().fit(X, y, ancestry).effects_["effect"].tolist() == ["x3|x8-"]
    assert len(CMENetCV(selection="ebic").fit(X, y).effects_) > 5


def test_the_classifier_takes_any_labels_and_reports_deviance_and_auc():
    X, y = study("binomial", n=900)[:2]
    labels, train, test = np.where(y, "sick", "healthy"), np.arange(600), np.arange(600, 900)
    model = CMENetClassifierCV(cv=[(train, test)]).fit(X, labels)
    assert model.classes_.tolist() == ["healthy", "sick"] and set(model.predict(X)) == {
        "healthy",
        "sick",
    }
    on_train = (
        CMENetClassifierCV(selection="ebic").fit(X[train], y[train]).predict_proba(X[test])[:, 1]
    )
    assert model.cv_results_["mean_auc"][-1] == pytest.approx(roc_auc_score(y[test], on_train))
    assert model.cv_results_["mean_error"][-1] == pytest.approx(
        2 * log_loss(y[test], on_train), rel=1e-3
    )


def test_separation_stops_the_path_with_a_warning():
    X = simulate(200, 5, random_state=0).X
    with pytest.warns(ConvergenceWarning, match="Separation"):
        path = cmenet_path(X, X[:, 0] > 0, family="binomial", lambda_min_ratio=1e-3)
    assert len(path.points) < 30 and np.isfinite(path.coef.data).all()
    with pytest.warns(ConvergenceWarning, match="Separation"):
        assert CMENetClassifierCV().fit(X, X[:, 0] > 0).score(X, X[:, 0] > 0) == 1


def test_overdispersed_counts_do_not_flood_the_model():
    rng = np.random.default_rng(0)
    X = reference.random_markers(rng, 1500, 20)
    y = rng.poisson(rng.gamma(2, 10 * np.exp(0.4 * X[:, 0] * (X[:, 1] == 1))))
    assert CMENetCV(family="poisson", selection="ebic").fit(X, y).effects_["effect"].tolist() == [
        "x0|x1+"
    ]


@given(
    st.integers(0, 2**32),
    st.sets(st.integers(0, 8), min_size=1),
    st.sets(st.integers(0, 8)),
    st.sampled_from([0, 3]),
)
def test_chosen_parents_and_conditions(seed, parents, conditions, min_count):
    rng = np.random.default_rng(seed)
    X = reference.random_markers(rng, 150, 9, rare=True)
    y, (columns, parent, condition) = reference.random_trait(rng, X), reference.explicit(X)
    populous = np.minimum((columns > 0).sum(0), (columns < 0).sum(0)) >= min_count
    allowed = np.isin(parent, list(parents)) & np.isin(condition, list(conditions)) & populous
    allowed[:9] = np.isin(np.arange(9), list(parents | conditions))
    options = {
        "parents": [f"x{j}" for j in parents],
        "conditions": list(conditions),
        "min_count": min_count,
    }
    reference.assert_stationary(
        CMENet(lambda_sibling=0.03, lambda_cousin=0.03, **options).fit(X, y), X, y, allowed
    )
    listed = scan(X, y, top=200, **options)["index"]
    assert (
        set(np.flatnonzero(allowed & (np.abs(reference.scores(X, y)) > 1e-9)))
        <= set(listed)
        <= set(np.flatnonzero(allowed))
    )


def test_adaptive_weights_are_at_most_one_and_certified():
    X, y, _ = simulate(200, 10, n_groups=2, random_state=0)
    model = CMENet(adaptive=True, lambda_sibling=0.5, lambda_cousin=0.5).fit(X, y)
    stored, weights = model._model.tables.weights, np.ones(190)
    weights[stored["index"]] = stored["weight"]
    assert (
        0 < len(stored) < 50
        and weights.min() > 0
        and weights.max() == 1
        and len(model.effects_) >= 4
    )
    assert (
        reference.audit(
            X,
            y - model.predict(X),
            reference.dense_coef(model),
            reference.penalty_of(model),
            weights=weights,
        )[1]
        < 1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
def test_a_held_hessian_gives_the_same_fit(monkeypatch, family):
    rng = np.random.default_rng(0)
    signs, age = rng.choice([-1, 1], (6000, 30)), rng.normal(size=6000)
    eta = 0.06 * signs[:, :12].sum(axis=1) + 0.13 * signs[:, 20] * (signs[:, 25] > 0) + 0.3 * age
    estimator = {
        "binomial": CMENetClassifierCV,
        "poisson": lambda: CMENetCV(family="poisson"),
        "cox": CMENetSurvivalCV,
    }[family]
    trait = as_trait(family, eta, rng)
    anew = estimator().fit(signs, trait, age)
    monkeypatch.setattr("cmenet._penalised.solver.likelihood.COSTLY_HESSIAN", 0)
    held = estimator().fit(signs, trait, age)
    assert len(anew.effects_) > 6
    pd.testing.assert_frame_equal(held.effects_, anew.effects_, rtol=1e-3)
