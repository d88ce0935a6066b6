"""The method on the explicit matrix, in plain NumPy. It shares no code with the package."""

import numpy as np


def explicit(X):
    """The n × p′ matrix of -1/0/+1 columns, and each column's parent and condition."""
    p = X.shape[1]
    columns, groups = [X[:, j] for j in range(p)], [(j, j) for j in range(p)]
    for j in range(p):
        for k in range(p):
            for level in (1, -1) if k != j else ():
                columns.append(X[:, j] * (X[:, k] == level))
                groups.append((j, k))
    return np.array(columns, float).T, *np.array(groups).T


def standardise(columns):
    scale = columns.std(axis=0)
    return (columns - columns.mean(axis=0)) / np.where(scale > 0, scale, 1), scale


def scores(X, y):
    return standardise(explicit(X)[0])[0].T @ (y - y.mean()) / len(y)


def penalty_terms(beta, groups, weight, lam, gamma, tau):
    """One side's penalty, and its derivative in each |beta|."""
    size = np.minimum(np.abs(beta), lam * gamma)
    totals = np.bincount(groups, weight * (size - size**2 / (2 * lam * gamma)))
    value = (
        lam * totals.sum() if tau == 0 else -(lam**2 / tau * np.expm1(-tau * totals / lam)).sum()
    )
    return value, weight * lam * np.exp(-tau * totals[groups] / lam) * (1 - size / (lam * gamma))


def audit(X, residual, coef, penalty, allowed=None, weights=1.0):
    """The penalty's value, and the worst KKT violation relative to λs + λc."""
    sibling, cousin, gamma, tau, main_penalty = penalty
    columns, parent, condition = explicit(X)
    standardised, scale = standardise(columns)
    beta, gradient = coef * scale, standardised.T @ residual / len(X)
    weight = weights * np.where(parent == condition, main_penalty, 1.0)
    value_s, slope_s = penalty_terms(beta, parent, weight, sibling, gamma, tau)
    value_c, slope_c = penalty_terms(beta, condition, weight, cousin, gamma, tau)
    slope = slope_s + slope_c
    violation = np.where(
        beta == 0, np.abs(gradient) - slope, np.abs(gradient - np.sign(beta) * slope)
    )
    if allowed is not None:
        assert not beta[~allowed].any()
        violation = violation[allowed]
    return value_s + value_c, max(violation.max(), 0) / (sibling + cousin)


def penalty_of(model):
    return (
        model.lambda_sibling_,
        model.lambda_cousin_,
        model.gamma_,
        model.tau_,
        model.main_penalty_,
    )


def dense_coef(model):
    return model.coef_.toarray().ravel()


def assert_stationary(model, X, y, allowed=None):
    coef = dense_coef(model)
    residual = (y - model.intercept_) - explicit(X)[0] @ coef
    value, violation = audit(X, residual, coef, penalty_of(model), allowed)
    assert violation < 1e-4
    assert abs(residual.mean()) <= 1e-9 * y.std() + 1e-14 * np.abs(y).max()
    loss = residual @ residual / (2 * len(y))
    np.testing.assert_allclose(model.objective_, loss + value, rtol=1e-5, atol=1e-12)


def random_markers(rng, n, p, rare=False):
    frequency = rng.choice([0.01, 0.05, 0.5, 0.97], p) if rare else 0.5
    return np.where(rng.random((n, p)) < frequency, 1, -1)


def random_trait(rng, X, kind="plain"):
    signal = X[:, 0] * (X[:, -1] == 1) + 0.5 * X[:, X.shape[1] // 2]
    noise = rng.standard_cauchy(len(X)) if kind == "heavy" else rng.normal(size=len(X))
    y = signal + noise
    return {"offset": y + 1e8, "tiny": y * 1e-40, "binary": 1.0 * (y > 1)}.get(kind, y)
