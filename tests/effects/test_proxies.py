"""Proxies from bits that are read on several threads, against a dense matrix."""

import numpy as np

from cmenet import Panel
from cmenet._effects.bit_block import BitBlock
from cmenet._effects.markers import StreamedBits
from cmenet._effects.proxies import LEAST_CORRELATION, proxies
from cmenet._effects.scope import Scope
from cmenet._panel import bits
from cmenet._panel.panel import coded_calls
from cmenet._runtime.workers import start_workers
from tests.support.cohorts import cross


def test_streamed_proxies_are_those_of_the_correlations_and_take_one_reading(monkeypatch):
    X = 2 * cross(np.random.default_rng(0), 640, 4, 30, 0.02) - 1
    rows, every, markers = np.arange(640) % 7 > 0, np.ones(120, bool), np.array([5, 70])
    streamed, read = StreamedBits(coded_calls(Panel.from_array(X)), 40 * 80), []
    reading = streamed.read
    monkeypatch.setattr(streamed, "read", lambda some: read.extend(some) or reading(some))
    monkeypatch.setattr(bits, "BLOCK_BYTES", 3 * 2 * 80)
    with start_workers(3) as workers:
        found = proxies(BitBlock(streamed, workers, Scope(every, every), rows), markers)
    assert sorted(read) == list(range(120))
    for marker, r, (close, own) in zip(
        markers, np.corrcoef(X[rows].T)[markers], found, strict=True
    ):
        assert {marker} < {marker, *close} == set(np.flatnonzero(abs(r) >= LEAST_CORRELATION))
        np.testing.assert_allclose(own, r[close], atol=1e-8)
