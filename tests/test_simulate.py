import numpy as np
import pytest

from cmenet import simulate

from . import reference


@pytest.mark.parametrize("rho", [0, 0.4, 2**-0.5])
def test_correlations_of_theorem_1(rho):
    a, b, c = simulate(400_000, 3, n_groups=0, rho=rho, random_state=0).X.T.astype(float)
    arc = np.arcsin(rho) / np.pi
    variance = 0.5 - arc**2
    for one, other, expected in [
        (a, b, 2 * arc),
        (a, a * (b > 0), 1 / (2 * variance**0.5)),
        (a * (b > 0), a * (c > 0), (0.25 + arc / 2 - arc**2) / variance),
        (a * (c > 0), b * (c > 0), (arc - arc**2) / variance),
    ]:
        assert np.corrcoef(one, other)[0, 1] == pytest.approx(expected, abs=0.006)


@pytest.mark.parametrize(
    ("structure", "shared"), [("siblings", "parent"), ("cousins", "condition"), ("main", "parent")]
)
def test_the_trait_is_made_of_the_listed_effects(structure, shared):
    X, y, effects = simulate(50, 9, structure=structure, group_size=3, noise=0, random_state=1)
    np.testing.assert_array_equal(y, reference.explicit(X)[0][:, effects["index"]].sum(axis=1))
    assert effects[shared].value_counts().tolist() == [1 if structure == "main" else 3] * 4


def test_marker_frequencies():
    X = simulate(100_000, 2, n_groups=0, rho=0.3, frequency=[0.05, 0.7], random_state=2).X
    np.testing.assert_allclose((X > 0).mean(axis=0), [0.05, 0.7], atol=0.005)
