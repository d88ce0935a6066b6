"""A study that takes several blocks and tiles, where those are made small."""

import numpy as np
import pytest

from cmenet import simulate

X, y, truth = simulate(6000, 300, n_groups=2, coef=0.4, rho=0.2, random_state=0)


def fit_command(store, out):
    return ["fit", store, "--pheno", store.with_suffix(".csv"), "--trait", "y", "--out", out]


def assert_same_model(model, other):
    np.testing.assert_array_equal(model.coef_.indices, other.coef_.indices)
    np.testing.assert_allclose(model.coef_.data, other.coef_.data, rtol=1e-9)
    assert model.objective_ == pytest.approx(other.objective_, rel=1e-12)
    np.testing.assert_allclose(model.findings_["p_value"], other.findings_["p_value"], rtol=1e-6)
