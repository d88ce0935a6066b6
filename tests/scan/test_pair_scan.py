"""The findings' scan of pairs, against least squares on an explicit matrix."""

import functools
import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cmenet._panel.bits import pack
from cmenet._panel.calls import MemoryCalls, variant_table
from cmenet._runtime.progress import Progress
from cmenet._runtime.workers import start_workers
from cmenet._scan.driver import Driver
from cmenet._scan.grid import count_pairs
from cmenet._scan.job import ScanMemory
from cmenet._scan.pair_scan import PairJob
from cmenet._scan.threads import scan_tiles

CODINGS = [lambda g: 1.0 * (g > 0), lambda g: 1.0 * (g > 1), lambda g: 1.0 * g]


def safe_z(a, b, y, least, spares_small_cells=False):
    if np.bincount(2 * (a > 0) + (b > 0), minlength=4).min() < least:
        return 0.0
    margins = np.column_stack([np.ones(len(y)), a, b])
    tested = a * b - margins @ np.linalg.lstsq(margins, a * b, rcond=None)[0]
    by_model, sandwich = tested @ tested * np.mean(y**2), tested**2 @ y**2
    if not spares_small_cells:
        return abs(tested @ y) / np.sqrt(max(by_model, sandwich))
    once_fitted = tested**2 @ (y - tested * (tested @ y) / (tested @ tested)) ** 2
    if_independent = np.clip(a.var() * b.var() * (y @ y), by_model / 2, by_model)
    variance = min(by_model + max(sandwich - by_model, 0) / 6, max(once_fitted, if_independent))
    return abs(tested @ y) / np.sqrt(variance)


def job_of(counts, has_three, levels, values, floor, least=2, top=10**6, roles=True):
    p, n = counts.shape
    calls = MemoryCalls("", n, variant_table(["m"] * p), None, pack(counts > 0), pack(counts < 2))
    truth = np.array([[[1, 1, 0, 0], [three, 0, 0, 0]] for three in has_three], bool)
    facts = np.column_stack([1 + 2 * has_three, np.broadcast_to(roles, (p, 2)), np.arange(p) % 64])
    shares = (counts > 0).mean(axis=1)
    return calls, PairJob(
        levels, values, np.arange(p), truth, facts.astype(np.int32), shares, p, least, top, floor
    )


def scanned(calls, job, n_threads=1, block_bytes=2**30):
    with start_workers(n_threads) as workers:
        here = functools.partial(scan_tiles, calls, workers, ScanMemory(block_bytes, 2**20))
        return Driver(here, None, Progress()).scan_pairs(job)


def keys_of(job, found):
    return dict(zip(zip(*job.places(found.effects), strict=True), found.keys, strict=True))


@pytest.mark.parametrize("spares", [False, True])
@settings(max_examples=12)
@given(
    st.integers(0, 2**32), st.sampled_from([50, 513, 3000, 21_000]), st.sampled_from([0, 0.5, 1])
)
def test_each_pair_has_the_z_of_its_best_codings(backend, spares, seed, n, share_of_three):
    rng, p = np.random.default_rng(seed), 14 if n < 5000 else 6
    counts = rng.binomial(2, rng.uniform(0.02, 0.9, (p, 1)), (p, n))
    counts[1] = np.where(rng.random(n) < 0.8, counts[0], counts[1])
    has_three, roles = rng.random(p) < share_of_three, rng.random((p, 2)) < 0.8
    levels, values = rng.choice([-1, 0, 1, 2], n, p=[0.2, 0.6, 0.15, 0.05]), rng.normal(size=3)
    calls, job = job_of(counts, has_three, levels, values, 0.8, roles=roles)
    job = replace(job, spares_small_cells=spares)
    found = keys_of(job, scanned(calls, job))
    y, counts = values[levels[levels >= 0]], counts[:, levels >= 0]
    for j, k in itertools.combinations(range(p), 2):
        codings = itertools.product(
            CODINGS[: 1 + 2 * has_three[j]], CODINGS[: 1 + 2 * has_three[k]]
        )
        z = max(
            safe_z(one(counts[j]), other(counts[k]), y - y.mean(), 2, spares)
            for one, other in codings
        )
        z *= (roles[j] & roles[k, ::-1]).any()
        if abs(z - 0.8) > 0.01:
            assert found.get((j, k), 0) == pytest.approx(z * (z > 0.8), abs=2e-3)


@pytest.mark.parametrize("n_single", [0, 600, 1100])
def test_runs_blocks_and_threads_change_nothing(backend, n_single, request):
    rng, p, n = np.random.default_rng(n_single), 1100, 700
    counts = rng.binomial(2, rng.uniform(0.2, 0.5, (p, 1)), (p, n))
    has_three, levels, values = np.arange(p) >= n_single, rng.integers(4, size=n), np.arange(4.0)
    calls, job = job_of(counts, has_three, levels, values, 3.0, top=300)
    whole = keys_of(job, scanned(calls, job))
    assert len(whole) == 300 and keys_of(job, scanned(calls, job, 3, 150_000)) == whole
    request.getfixturevalue("small_tiles")
    assert (
        keys_of(job, scanned(calls, job, 3, 150_000)) == whole == keys_of(job, scanned(calls, job))
    )
    for j, k in list(whole)[::10]:
        codings = itertools.product(
            CODINGS[: 1 + 2 * has_three[j]], CODINGS[: 1 + 2 * has_three[k]]
        )
        y = levels - levels.mean()
        z = max(safe_z(one(counts[j]), other(counts[k]), y, 2) for one, other in codings)
        assert whole[j, k] == pytest.approx(z, abs=1e-3)


def early_z(a, b, y):
    """As if the sites were independent, unless their cell is over twice as full as that makes it."""
    if min(a.var(), b.var()) == 0:
        return 0.0
    fullness = max(np.mean(a * b) / (2 * a.mean() * b.mean()), 1)
    return abs((a - a.mean()) * (b - b.mean()) @ y) / np.sqrt(
        a.var() * b.var() * (y @ y) * fullness
    )


@settings(max_examples=10)
@given(st.integers(0, 2**32), st.sampled_from([700, 9000]), st.sampled_from([0, 0.5, 1]))
def test_a_scan_in_stages_gives_the_pairs_that_pass_every_stage(backend, seed, n, share_of_three):
    rng, p, floors = np.random.default_rng(seed), 12, (0.7, 0.9)
    counts = rng.binomial(2, rng.uniform(0.03, 0.6, (p, 1)), (p, n))
    counts[1] = np.where(rng.random(n) < 0.8, counts[0], counts[1])
    has_three, levels, values = (
        rng.random(p) < share_of_three,
        rng.integers(-1, 5, n),
        rng.normal(size=(3, 5)),
    )
    values[0, 2:] = values[1, 4:] = np.nan
    calls, whole = job_of(counts, has_three, levels, values[-1], 0.8)
    staged = replace(whole, values=values, early_floors=floors)
    in_one, in_stages = (keys_of(job, scanned(calls, job)) for job in (whole, staged))
    assert in_stages.keys() <= in_one.keys()
    for (j, k), key in in_one.items():
        margins = []
        for own, floor in zip(values, floors, strict=False):
            y = np.append(own, np.nan)[levels]
            a, b, y = counts[j, rows := np.isfinite(y)], counts[k, rows], y[rows] - y[rows].mean()
            codings = itertools.product(*(CODINGS[: 1 + 2 * has_three[site]] for site in (j, k)))
            margins.append(max(early_z(one(a), other(b), y) for one, other in codings) - floor)
        if abs(min(margins)) > 0.01:
            assert in_stages.get((j, k), 0) == pytest.approx(key * (min(margins) > 0), abs=1e-3)


def test_a_scan_in_stages_is_the_same_in_any_runs_blocks_and_threads(backend, request):
    rng, p, n = np.random.default_rng(0), 800, 3000
    counts, values = (
        rng.binomial(2, rng.uniform(0.1, 0.5, (p, 1)), (p, n)),
        np.array([[-2, 2, np.nan, np.nan], [-2, 2, -1, 1]]),
    )
    calls, job = job_of(counts, np.arange(p) >= 300, rng.integers(-1, 4, n), values, 3.0)
    job = replace(job, early_floors=(2.5,))
    whole = keys_of(job, scanned(calls, job))
    request.getfixturevalue("small_tiles")
    assert len(whole) > 500 and keys_of(job, scanned(calls, job, 3, 150_000)) == whole


@given(*[st.integers(0, 9)] * 4)
def test_pairs_are_counted(a, b, c, d):
    assert count_pairs(range(a, b), range(c, d)) == sum(
        j < k for j in range(a, b) for k in range(c, d)
    )
