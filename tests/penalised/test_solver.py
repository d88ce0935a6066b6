import json
import os
import signal
import threading
import time

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso

from cmenet import CMENet, CMENetCV, cmenet_path, simulate
from cmenet._model.families import Gaussian
from cmenet._penalised.penalty import Penalty
from cmenet._penalised.solver import pool
from cmenet._penalised.solver.exhaustive import ExhaustiveSolver, for_many_fits
from cmenet._penalised.solver.path import walk
from cmenet._penalised.solver.problem import Problem
from cmenet._planning.options import Options
from cmenet._planning.task import plan_task
from cmenet._study.arguments import study_to_fit
from tests.support import reference
from tests.support.reference import assert_stationary

shapes = st.sampled_from([(np.inf, 0.0), (2.1, 0.0), (3.0, 0.1), (8.0, 0.3), (np.inf, 0.45)])


@pytest.mark.slow
@settings(max_examples=80)
@given(
    st.integers(0, 2**32), st.sampled_from([10, 65, 300, 4500]), st.integers(1, 12),
    st.sampled_from(["plain", "heavy", "offset", "tiny", "binary"]), st.booleans(), shapes,
    st.floats(0.05, 1.1), st.floats(0.05, 0.95), st.sampled_from([1.0, 0.6]),
)  # fmt: skip
def test_fits_are_stationary(backend, seed, n, p, kind, rare, shape, level, share, main_penalty):
    rng = np.random.default_rng(seed)
    X = reference.random_markers(rng, n, p, rare)
    y = reference.random_trait(rng, X, kind)
    total = level * max(np.abs(reference.scores(X, y)).max(), 1e-3 * y.std()) or 1.0
    model = CMENet(
        lambda_sibling=share * total, lambda_cousin=(1 - share) * total, gamma=shape[0], tau=shape[1],
        main_penalty=main_penalty,
    ).fit(X, y)  # fmt: skip
    assert_stationary(model, X, y)
    assert model.kkt_violation_ <= 1e-6


def test_a_pool_far_smaller_than_the_effects_still_ends_stationary(monkeypatch):
    monkeypatch.setattr(pool, "CAPACITY", 64)
    X, y, _ = simulate(150, 60, rho=0.5, random_state=0)
    assert_stationary(CMENet(lambda_sibling=0.03, lambda_cousin=0.05, tau=0.3).fit(X, y), X, y)


def test_the_lasso_limit_matches_scikit_learn():
    X, y, _ = simulate(120, 10, rho=0.3, random_state=1)
    model = CMENet(lambda_sibling=0.04, lambda_cousin=0.06, gamma=np.inf, tau=0).fit(X, y)
    columns = reference.standardise(reference.explicit(X)[0])[0]
    lasso = Lasso(alpha=0.1, tol=1e-12, max_iter=100_000).fit(columns, y)
    np.testing.assert_allclose(model.predict(X), lasso.predict(columns), atol=1e-4)


@pytest.mark.parametrize("case", range(8))
def test_cyclic_matches_the_r_package_on_maize(data, case):
    table = pd.read_csv(data / "maize/maize.csv", index_col=0)
    y, X = table.pop("yy").to_numpy(), table.to_numpy()
    known = json.loads((data / "maize/r_cmenet_fits.json").read_text())[case]
    penalty = {name: known[name] for name in ("lambda_sibling", "lambda_cousin", "gamma", "tau")}
    model = CMENet(**penalty, solver="cyclic").fit(table, y)
    columns = reference.explicit(X)[0]
    coef = np.zeros(columns.shape[1])
    coef[known["index"]] = known["coef"]
    residual = y - known["intercept"] - columns @ coef
    objective = (residual**2).mean() / 2 + reference.audit(
        X, residual, coef, [*penalty.values(), 1]
    )[0]
    assert len(set(model.effects_["effect"]) ^ set(known["effects"])) <= 1
    assert model.objective_ <= objective + 1e-9
    assert np.sqrt(((model.predict(table) - (y - residual)) ** 2).mean()) < 0.04
    assert_stationary(model, X, y)


def test_lambda_max_on_maize(data):
    table = pd.read_csv(data / "maize/maize.csv", index_col=0)
    path = cmenet_path(table.drop(columns="yy"), table["yy"], n_lambdas=2, lambda_min_ratio=0.99)
    assert 2 * path.lambda_sibling[0] == pytest.approx(1.02831, abs=1e-5)
    assert path.n_effects.tolist() == [0, 1]


@pytest.mark.parametrize(
    "grid", [{}, {"lambda_sibling": np.geomspace(0.5, 0.1, 12), "lambda_cousin": [0.1, 0.12, 0.3]}]
)
def test_every_point_of_a_path_is_stationary(grid):
    X, y, _ = simulate(100, 25, random_state=2)
    path, columns = cmenet_path(X, y, gamma=5, tau=0.1, **grid), reference.explicit(X)[0]
    assert path.coef.shape == (36 if grid else 30, columns.shape[1])
    assert path.n_screened.sum() > 0.3 * path.n_in_memory.sum()
    for point, coef in zip(path.points.itertuples(), path.coef.toarray(), strict=True):
        residual = y - point.intercept - columns @ coef
        value, violation = reference.audit(
            X, residual, coef, (point.lambda_sibling, point.lambda_cousin, 5, 0.1, 1)
        )
        assert violation < 1e-4
        assert point.objective == pytest.approx(value + (residual**2).mean() / 2)
    assert len(path.effects(20)) == path.n_effects[20]


def awkward_panels():
    rng = np.random.default_rng(3)
    a, b, c = reference.random_markers(rng, 70, 3).T
    once = np.where(np.arange(70) == 0, 1, -1)
    yield "constant", np.c_[np.ones(70), a, -np.ones(70), b]
    yield "all constant", np.ones((70, 2))
    yield "constant in a fold", np.c_[once, a, b]
    yield "empty cell", np.c_[a, np.minimum(a, b), c]
    yield "copies", np.c_[a, a, -a, b]
    yield "one marker", a[:, None]


@pytest.mark.parametrize(
    "estimator",
    [CMENet(lambda_sibling=0.05, lambda_cousin=0.05), CMENet(solver="cyclic"), CMENetCV()],
)
@pytest.mark.parametrize("X", [pytest.param(X, id=name) for name, X in awkward_panels()])
def test_awkward_panels(estimator, X):
    y = X[:, 0] + X[:, -1] + np.random.default_rng(4).normal(size=len(X))
    assert_stationary(estimator.fit(X, y), X, y)
    assert np.isfinite(estimator.predict(X)).all()


@pytest.mark.parametrize("estimator", [CMENet(), CMENetCV(), CMENetCV(selection="min")])
def test_a_constant_trait_gives_the_empty_model(estimator):
    X = simulate(40, 5, random_state=0).X
    model = estimator.fit(X, np.full(40, 0.1))
    assert model.effects_.empty and model.coef_.shape == (1, 45) and model.kkt_violation_ == 0
    np.testing.assert_array_equal(model.predict(X), 0.1)


def test_a_tie_goes_to_the_first_main_effect():
    rng = np.random.default_rng(5)
    x = reference.random_markers(rng, 200, 1)
    model = CMENet().fit(np.hstack([np.ones_like(x), x, x, -x]), 2 * x[:, 0] + rng.normal(size=200))
    assert model.effects_["effect"].tolist() == ["x1"]


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [CMENet, CMENetCV])
@pytest.mark.parametrize(("n", "p"), [(200, 700), (20_000, 150)])
def test_threads_do_not_change_the_result(estimator, n, p):
    X, y, _ = simulate(n, p, rho=0.3, random_state=6)
    one, two = (estimator(n_jobs=n_jobs).fit(X, y) for n_jobs in (1, 2))
    pd.testing.assert_frame_equal(one.effects_, two.effects_, check_exact=True)
    assert one.objective_ == two.objective_


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gamma": 4, "tau": 0.25}, "below 1/2.*not convex"),
        ({"lambda_sibling": 0}, "lambda_sibling must be positive"),
        ({"tau": np.nan}, "tau must be a number"),
        ({"main_penalty": 1.5}, "main_penalty"),
        ({"solver": "fast"}, "solver must be one of"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_parameters_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        CMENet(**options).fit(*list(simulate(20, 5, random_state=0))[:2])


@pytest.mark.parametrize(("value", "message"), [(np.nan, "NaN.*row 3"), (np.inf, "row 3 is inf")])
def test_a_trait_that_is_not_finite_is_refused(value, message):
    X, y, _ = simulate(20, 5, random_state=0)
    y[3] = value
    with pytest.raises(ValueError, match=message):
        CMENet().fit(X, y)


def test_a_fit_that_does_not_converge_says_by_how_much():
    X, y, _ = simulate(100, 10, rho=0.7, random_state=0)
    with pytest.warns(ConvergenceWarning, match="KKT violation is") as caught:
        model = CMENet(lambda_sibling=0.01, lambda_cousin=0.01, max_iter=2).fit(X, y)
    assert f"{model.kkt_violation_:.2g}" in str(caught[0].message)
    audited = reference.audit(
        X, y - model.predict(X), reference.dense_coef(model), reference.penalty_of(model)
    )
    assert model.kkt_violation_ == pytest.approx(audited[1])


def test_an_interrupt_ends_the_fit_and_its_threads(monkeypatch, request):
    from cmenet._scan import effect_scan as scan

    # A shell's background job starts with the signal ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    packed, real = [], scan.Strip

    def interrupt_once(*arguments):
        packed.append(None)
        if len(packed) == 3:
            os.kill(os.getpid(), signal.SIGINT)
        return real(*arguments)

    monkeypatch.setattr(scan, "Strip", interrupt_once)
    with pytest.raises(KeyboardInterrupt):
        CMENetCV(n_jobs=2).fit(*list(simulate(1000, 4000, random_state=0))[:2])
    # A thread that was being started at the interrupt is not joined, and ends by itself.
    for _ in range(600):
        if any(thread.name.startswith("cmenet") for thread in threading.enumerate()):
            time.sleep(0.05)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("cmenet")]


@settings(max_examples=30)
@given(st.integers(0, 2**32), st.sampled_from([20, 90]), st.integers(2, 12), st.booleans(), shapes)
def test_the_exhaustive_solver_is_stationary_in_a_fold(seed, n, p, rare, shape):
    rng = np.random.default_rng(seed)
    X, covariates = reference.random_markers(rng, n, p, rare), rng.normal(size=(n, 2))
    y = reference.random_trait(rng, X) + covariates[:, 0]
    rows, parents = np.arange(n) % 5 > 0, list(range(0, p, 2))
    columns, parent, condition = reference.explicit(X[rows])
    allowed = np.isin(parent, parents) | (parent == condition)
    task = plan_task(study_to_fit(X, y, covariates), Gaussian(), Options(parents=parents))
    with task.resources() as resources:
        solver = for_many_fits(Problem.of(task, resources).solver(rows))
        assume(isinstance(solver, ExhaustiveSolver))  # not if every marker is constant
        top = solver.lambda_max(1.0)
        penalties = [Penalty(0.3 * top * share, 0.7 * top * share, *shape) for share in (0.8, 0.4)]
        solutions = list(walk(solver, penalties, 1e-7, np.inf))
    fixed = np.column_stack([np.ones(n), covariates])[rows]
    for penalty, solution in zip(penalties, solutions, strict=True):
        coef = np.zeros(columns.shape[1])
        coef[solution.effects] = solution.coef
        residual = y[rows] - columns @ coef
        residual -= fixed @ np.linalg.lstsq(fixed, residual, rcond=None)[0]
        assert coef.any() and reference.audit(X[rows], residual, coef, penalty, allowed)[1] < 1e-5
