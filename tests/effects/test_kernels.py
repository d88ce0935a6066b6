import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit, log_expit

import cmenet
from cmenet import _core
from cmenet._effects import proxies
from cmenet._effects.numbering import Numbering, count_effects
from cmenet._model.families import Gaussian
from cmenet._packing import count_bits, select_rows
from cmenet._panel.bits import pack, unpack
from cmenet._planning.options import Options
from cmenet._planning.space import SearchSpace
from cmenet._planning.task import plan_task
from cmenet._study.arguments import study_to_fit
from tests.support import reference

seeds = st.integers(0, 2**32)
kinds = st.sampled_from(["plain", "heavy", "offset", "tiny", "binary"])


@given(seeds, st.sampled_from([1, 2, 63, 64, 65, 511, 513, 2049, 3073, 6500]), st.integers(1, 5))
def test_products_match_the_explicit_matrix(backend, seed, n, p):
    rng = np.random.default_rng(seed)
    X, rows = reference.random_markers(rng, n, p, rare=True), rng.random(n) < 0.8
    dense = reference.explicit(X)[0] * rows[:, None]
    columns, effects = _core.Columns(pack(X.T > 0), pack(rows), n), np.arange(dense.shape[1])
    vectors, coef, fitted = rng.normal(size=(2, n)), rng.normal(size=len(effects)), np.ones(n)
    columns.add(effects, coef, fitted)
    np.testing.assert_allclose(fitted, 1 + dense @ coef, atol=1e-10)
    np.testing.assert_array_equal(
        columns.counts(effects).T, [(dense > 0).sum(0), (dense < 0).sum(0)]
    )
    np.testing.assert_array_equal(
        columns.gram(effects, effects[::2].copy()), dense.T @ dense[:, ::2]
    )
    np.testing.assert_allclose(columns.inner(effects, vectors), dense.T @ vectors.T, atol=1e-10)
    weighted = columns.gram(effects, effects, vectors[0])
    np.testing.assert_allclose(weighted, dense.T * vectors[0] @ dense, atol=1e-10)


def assert_scan_is_exact(X, y, top):
    found, expected = cmenet.scan(X, y, top=top), reference.scores(X, y)
    tolerance = 1e-9 * np.abs(expected).max() + 1e-15 * np.abs(y).max()
    varying = reference.explicit(X)[0].std(axis=0) > 0
    best = np.sort(np.abs(expected[varying]))[::-1][:top]
    assert found["index"].is_unique
    np.testing.assert_allclose(found["score"], expected[found["index"]], atol=tolerance, rtol=0)
    np.testing.assert_allclose(
        np.pad(found["score"].abs(), (0, len(best) - len(found))), best, atol=tolerance, rtol=0
    )


@given(
    seeds,
    st.sampled_from([2, 7, 64, 100, 1001, 4097, 9000]),
    st.integers(1, 14),
    kinds,
    st.booleans(),
    st.sampled_from([1, 5, 1000]),
)
def test_scan_matches_the_explicit_matrix(backend, seed, n, p, kind, rare, top):
    rng = np.random.default_rng(seed)
    X = reference.random_markers(rng, n, p, rare)
    assert_scan_is_exact(X, reference.random_trait(rng, X, kind), top)


@pytest.mark.parametrize(("n", "p"), [(90, 131), (100_003, 7)])
def test_scan_across_tiles_and_chunks(backend, n, p):
    rng = np.random.default_rng(n)
    X = reference.random_markers(rng, n, p, rare=True)
    assert_scan_is_exact(X, reference.random_trait(rng, X, "heavy"), 40)


def test_scan_when_near_copies_flood_the_shortlist():
    rng = np.random.default_rng(0)
    X = reference.random_markers(rng, 5000, 2)[:, np.arange(24) % 2]
    X[rng.integers(0, 5000, 24), np.arange(24)] *= -1
    assert_scan_is_exact(X, X[:, 0] * (X[:, 1] == 1) + rng.normal(size=5000), 1)


@given(seeds, st.sampled_from([5, 200, 1985, 12_345]), st.sampled_from([1, 3, 7, 15, 31]), kinds)
def test_lane_keys_bound_every_score_from_above(backend, seed, n, depth, kind):
    rng = np.random.default_rng(seed)
    p, X = 6, reference.random_markers(rng, n, 6, rare=True)
    rows = np.flatnonzero((rng.random(n) < 0.9) | (np.arange(n) < 2))
    y = reference.random_trait(rng, X, kind)
    y = (y - y[0]) / (y.std() or 1)
    y -= y[rows].mean()
    # A scan sorts by leading bits only, so the bounds must not rest on the order.
    order = rows[np.argsort(y[rows])] if seed % 4 else rng.permutation(rows)
    lanes = _core.Lanes(y, order, depth)
    roles = np.array([np.arange(p), np.full(p, 0.5), np.full(p, 0.5), np.zeros(p)])
    strip = _core.Strip(lanes, pack(X.T > 0), pack(np.isin(np.arange(n), rows)), roles)
    shortlist = _core.Shortlist(100, 0.0, False, 1, p, 0)
    shortlist.scan([strip], strip)
    keys, effects = shortlist.result()[:2]
    bounds, expected = np.zeros(count_effects(p)), np.abs(reference.scores(X[rows], y[rows]))
    bounds[effects] = keys
    assert (bounds[p:] >= expected[p:] - 1e-12).all()
    np.testing.assert_allclose(strip.main_scores, expected[:p], atol=1e-12)


@settings(max_examples=15)
@given(seeds, st.sampled_from([70, 4200, 9000]), st.sampled_from([1, 3, 7, 15, 31]), kinds)
def test_the_two_loops_give_the_same_keys(backend, seed, n, depth, kind):
    rng = np.random.default_rng(seed)
    sizes = rng.choice([3, 64, 130, 330], 2)
    p = int(sizes.sum())
    y = reference.random_trait(rng, reference.random_markers(rng, n, 3), kind)
    y = (y - y.mean()) / (y.std() or 1)
    flags = rng.random((p, n)) < rng.choice([0, 0.02, 0.1, 0.2, 0.5, 0.9], (p, 1))
    flags[-1] = y > np.median(y)  # fills whole lanes
    roles = np.array([np.arange(p), np.full(p, 0.5), np.full(p, 0.5), np.zeros(p)])
    found = []
    for loop in ("dense", "sparse"):
        lanes = _core.Lanes(y, np.argsort(y), depth, loop)
        strips = [
            _core.Strip(lanes, pack(flags[part]), pack(np.ones(n, bool)), roles[:, part])
            for part in np.split(np.arange(p), sizes[:1])
        ]
        shortlist = _core.Shortlist(count_effects(p), 0.0, False, 1, p, 0)
        shortlist.scan(strips, strips[1])
        keys, effects = shortlist.result()[:2]
        found.append((np.sort(effects), keys[np.argsort(effects)]))
    np.testing.assert_array_equal(*found)


@pytest.mark.slow
@pytest.mark.parametrize("n", [5000, 30_000])
def test_scan_of_many_rare_markers(backend, n):
    X, y, _ = cmenet.simulate_cohort(n, 1100, random_state=n)
    signs, y = X.to_array().astype(np.float32), y - y.mean()
    best = []
    for inside in (np.float32(signs > 0), np.float32(signs < 0)):
        spread = inside.mean(axis=0) - (signs.T @ inside / n) ** 2
        scores = np.abs(signs.T * np.float32(y) @ inside) / n / np.sqrt(spread.clip(1e-9))
        best.append(scores[~np.eye(len(scores), dtype=bool)])
    best.append(np.abs(y @ signs) / n / signs.std(axis=0, dtype=float))
    expected = np.sort(np.concatenate(best))[::-1][:3000]
    np.testing.assert_allclose(cmenet.scan(X, y, top=3000)["score"].abs(), expected, rtol=1e-4)


@pytest.mark.parametrize("count", [1, 8, 9, 17, 32, 70])
def test_an_inner_product_does_not_depend_on_its_batch(backend, count):
    rng = np.random.default_rng(count)
    n, p = 4500, 7
    X, vectors = reference.random_markers(rng, n, p), rng.normal(size=(2, n))
    columns = _core.Columns(pack(X.T > 0), pack(np.ones(n, bool)), n)
    effects = rng.choice(count_effects(p), count)
    alone = np.vstack([columns.inner(effect[None], vectors) for effect in effects])
    np.testing.assert_array_equal(columns.inner(effects, vectors), alone)


@given(seeds, st.integers(1, 1200), st.sampled_from([0.1, 3, 40, 1e4]))
def test_logistic_terms_match_scipy(backend, seed, n, spread):
    rng = np.random.default_rng(seed)
    y, eta, rows = rng.integers(0, 2, n) * 1.0, spread * rng.normal(size=n), rng.random(n) < 0.8
    residual, weights = np.full((2, n), np.nan)
    loss = _core.logistic_terms(y, eta, pack(rows), residual, weights)
    np.testing.assert_allclose(residual, (y - expit(eta)) * rows, rtol=1e-14, atol=5e-16)
    np.testing.assert_allclose(weights, expit(eta) * expit(-eta) * rows, rtol=1e-14, atol=1e-300)
    assert loss == pytest.approx(-log_expit((2 * y - 1) * eta)[rows].sum(), rel=1e-13, abs=1e-12)


def test_equal_columns_are_listed_by_index():
    rng = np.random.default_rng(1)
    x = reference.random_markers(rng, 300, 1)
    found = cmenet.scan(np.hstack([x, x, -x]), x[:, 0] + rng.normal(size=300), top=4)
    assert found["effect"].tolist() == ["x0", "x1", "x2", "x0|x1+"]


@given(seeds, st.integers(1, 300), st.sampled_from([0.02, 0.5, 0.98]))
def test_selecting_rows_of_bits(seed, n, share):
    rng = np.random.default_rng(seed)
    flags, rows = rng.random((3, n)) < 0.5, rng.random(n) < share
    selected = select_rows(pack(flags), pack(rows))
    np.testing.assert_array_equal(unpack(selected, rows.sum()), flags[:, rows])
    np.testing.assert_array_equal(count_bits(selected), flags[:, rows].sum(axis=1))


@pytest.mark.parametrize("p", [2, 32_769, 1_000_000])
def test_effect_indices_round_trip(p):
    last = count_effects(p) - 1
    effects = np.r_[0, p - 1, p, last, np.random.default_rng(0).integers(0, last, 1000)]
    parent, condition, level = Numbering(p).decode(effects)
    assert (parent[3], condition[3], level[3]) == (p - 1, p - 2, -1)
    np.testing.assert_array_equal(Numbering(p).encode(parent, condition, level), effects)


def test_an_unknown_back_end_is_refused():
    with pytest.raises(ValueError, match="not available"):
        _core.use_backend("abacus")


@pytest.mark.parametrize("cells", [10, 10**6])
def test_proxies_match_the_correlation_matrix(monkeypatch, cells):
    monkeypatch.setattr(proxies, "BATCH_CELLS", cells)
    rng = np.random.default_rng(0)
    sources = reference.random_markers(rng, 500, 6)[:, rng.integers(0, 6, 40)]
    X = sources * rng.choice([-1, 1], 40) * np.where(rng.random((500, 40)) < 0.04, -1, 1)
    X[:, 7] = rng.choice([-1, 1], 500)
    markers, r = np.array([39, 7, 0, 12, 0]), np.corrcoef(X.T) - np.eye(40)
    task = plan_task(study_to_fit(X, rng.normal(size=500)), Gaussian(), Options())
    with task.resources() as resources:
        found = proxies.proxies(SearchSpace(resources, task.scope).bits, markers)
    assert [len(close) > 0 for close, _ in found] == [True, False, True, True, True]
    for marker, (close, correlation) in zip(markers, found, strict=True):
        assert set(close) == set(np.flatnonzero(np.abs(r[marker]) >= 0.8))
        np.testing.assert_allclose(correlation, r[marker, close], atol=1e-8)
        assert (np.diff(np.abs(correlation)) <= 0).all()
