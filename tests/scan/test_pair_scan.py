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


@given(*[st.integers(0, 9)] * 4)
def test_pairs_are_counted(a, b, c, d):
    assert count_pairs(range(a, b), range(c, d)) == sum(
        j < k for j in range(a, b) for k in range(c, d)
    )
