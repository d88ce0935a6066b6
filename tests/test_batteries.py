"""One seeded draw of each kind in the batteries of bench/trials.py, on real haplotypes."""

import importlib
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def bench(data, monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "bench")
    nulls, true = map(importlib.import_module, ["null_traits", "true_traits"])
    return nulls.World(tmp_path, [0], nulls.SMALLER), nulls.NULLS, true.TRUE


def rng_of(kind):
    return np.random.default_rng(list(kind.encode()))


def test_null_traits_have_few_findings(bench):
    """At 5% each, four or more of the 24 kinds have one in 3% of the seeds."""
    world, nulls, _ = bench
    with_findings = [
        kind for kind, draw in nulls.items() if len(draw(world, rng_of(kind)).findings())
    ]
    assert len(with_findings) <= 3, with_findings


def test_true_interactions_are_found(bench):
    world, _, true = bench
    found = {kind: draw(world, rng_of(kind)).share_found() for kind, draw in true.items()}
    assert sum(found.values()) >= len(found) - 2, found
