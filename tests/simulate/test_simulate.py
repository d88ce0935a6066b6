import numpy as np
import pytest
from bed_reader import open_bed

from cmenet import simulate, simulate_cohort
from tests.support import reference
from tests.support.null_models import counts_of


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


def test_a_cohort_has_linkage_uneven_frequencies_relatives_and_its_stated_variances():
    cohort = simulate_cohort(
        20_000, 200, heritability=0.4, n_cmes=2, cme_share=0.05, family_size=2, random_state=0
    )
    counts, signs = counts_of(cohort.X), cohort.X.to_array()
    frequency, squares = counts.mean(axis=0) / 2, np.corrcoef(counts.T).diagonal(1) ** 2
    assert frequency.min() > 0.015 and np.median(frequency) == pytest.approx(0.1, abs=0.03)
    assert np.delete(squares, np.s_[19::20]).mean() > 0.2 and squares[19::20].max() < 0.002
    assert np.corrcoef(
        counts[::2].ravel() - np.tile(2 * frequency, 10_000), (counts[1::2] - 2 * frequency).ravel()
    )[0, 1] == pytest.approx(0.5, abs=0.02)
    conditional = sum(
        row.coef
        * signs[:, int(row.parent[2:])]
        * (signs[:, int(row.condition[2:])] == int(row.level + "1"))
        for row in cohort.effects.itertuples()
    )
    parts = conditional, cohort.signal - conditional, cohort.y - cohort.signal
    assert [part.var() for part in parts] == pytest.approx([0.1, 0.4, 0.5], abs=0.02)


def test_the_commands_cohort_is_read_by_bed_reader_as_it_was_drawn(run, tmp_path):
    run(
        "simulate",
        "--cohort",
        "-n",
        101,
        "-p",
        60,
        "--cmes",
        0,
        "--untyped",
        0.3,
        "--out",
        tmp_path,
    )
    drawn = counts_of(simulate_cohort(101, 60, n_cmes=0, untyped=0.3, random_state=0).X)
    read = open_bed(tmp_path / "genotypes.bed").read()
    np.testing.assert_array_equal(np.where(read.mean(axis=0) > 1, 2 - read, read), drawn)
