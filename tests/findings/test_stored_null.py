"""The null model never changes, and opens on another machine as it was."""

import shutil

import numpy as np
import pandas as pd
import pytest

from cmenet import InputError, Panel, discover
from cmenet._findings.genome.terms import count_terms
from cmenet._findings.null import fitting
from cmenet._findings.null.covariates import prepare_trait
from cmenet._findings.null.null_model import fit_null
from cmenet._findings.null.stored import read_arrays, restore_null, write_null
from cmenet._runtime.workers import Workers
from cmenet._scan.checkpoint import digest
from tests.support import release
from tests.support.cohorts import as_trait, pairs, populations
from tests.support.null_models import genome_of, pair_test, response_of, trait_of
from tests.support.paths import RELEASED


def study(family):
    """With axes of ancestry, loci, a locus that acts differently in one group, and a pair."""
    rng = np.random.default_rng(0)
    X, group = populations(rng, 1500)
    eta = 0.4 * X[:, 5] + X[:, 5] * (group == 1) + 1.5 * (X[:, 30] > 0) * (X[:, 150] > 0)
    return X, as_trait(family, eta - eta.mean() + X @ rng.normal(0, 0.05, X.shape[1]), rng)


def state_of(null):
    model = null.model
    parts = [*vars(model).values(), *model.fit, *vars(model.fixed).values(), model.polygenic.ratio]
    arrays = [part for part in parts if isinstance(part, np.ndarray | float)]
    return digest(
        [*arrays, *model.fit.coef, model.inflation, null.loci, null.haplotypes, null.products]
    )


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_search_leaves_the_null_model_as_it_was(route, family, monkeypatch):
    seen = []
    monkeypatch.setattr(
        fitting,
        "fit_null",
        lambda *given: seen.append(null := fit_null(*given)) or seen.append(state_of(null)) or null,
    )
    X, y = study(family)
    assert ["x150", "x30"] in pairs(discover(X, y, family=family))
    null, before = seen
    null.model.columns.workers = Workers()  # those of the search have been closed
    larger = null.with_terms(count_terms(np.array([1, 2]))).settled()
    assert larger.model.fixed.rank == null.model.fixed.rank + 2
    assert state_of(null) == before != state_of(larger)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "cox"])
def test_a_stored_model_gives_the_same_findings_to_the_last_digit(
    route, family, tmp_path, saving_always, monkeypatch
):
    X, y = study(family)
    expected = discover(X, y, family=family, checkpoint=tmp_path)
    for path in tmp_path.glob("scans-*"):
        path.unlink()
    monkeypatch.setattr(fitting, "fit_null", None)
    found = discover(X, y, family=family, checkpoint=tmp_path)
    assert len(found) > 0
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


def test_a_machine_whose_sums_differ_takes_the_stored_residual(route, tmp_path, monkeypatch):
    X, y = study("gaussian")
    genome = genome_of(Panel.from_array(X))
    null = fit_null(genome, trait_of(genome, y))
    assert null.loci and null.products and null.trait.n_axes
    write_null(tmp_path / "null.npz", null)
    other, arrays = genome_of(Panel.from_array(X)), read_arrays(tmp_path / "null.npz")
    other.ancestry.axes = other.ancestry.axes * (1 + 1e-6)
    covariates = pd.DataFrame(columns=["covariate", "level", "scale"]).astype({"scale": float})
    trait = prepare_trait(
        other, response_of(y), covariates, np.zeros((0, len(y))), axes=arrays["axes"]
    )
    opened = restore_null(arrays, other, trait)
    np.testing.assert_array_equal(opened.model.residual, null.model.residual)
    assert (opened.loci, opened.products) == (null.loci, null.products)
    assert pair_test(opened, [30, 150]) == pair_test(null, [30, 150])
    assert restore_null(arrays, other, trait_of(other, y + 1)) is None


def test_a_damaged_or_later_file_is_refused(tmp_path, saving_always):
    X, y, _ = release.study()
    discover(X, y, checkpoint=tmp_path)
    whole, arrays = (path := tmp_path / "null.npz").read_bytes(), read_arrays(path)
    middle = len(whole) // 2
    for content in (whole[:middle], whole[:middle] + bytes(500) + whole[middle + 500 :], b""):
        path.write_bytes(content)
        with pytest.raises(InputError, match="null.npz is damaged"):
            discover(X, y, checkpoint=tmp_path)
    for change, words in [
        ({"format_version": 2}, "upgrade"),
        ({"loci": np.array([{}])}, "damaged"),
    ]:
        np.savez(path, **arrays | change)
        with pytest.raises(InputError, match=words):
            discover(X, y, checkpoint=tmp_path)


def test_the_released_files_still_open(route, tmp_path, monkeypatch):
    X, y, covariates = release.study()
    expected = discover(X, y, covariates, checkpoint=tmp_path)
    name = "exact" if route.exact_rows else "large"
    shutil.copy(RELEASED / f"null-v1-{name}.npz", tmp_path / "null.npz")
    monkeypatch.setattr(fitting, "fit_null", None)
    pd.testing.assert_frame_equal(discover(X, y, covariates, checkpoint=tmp_path), expected)
