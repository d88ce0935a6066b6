"""One seeded draw of each kind in the batteries of the benchmark `trials`, on real haplotypes."""

import numpy as np
import pytest

from bench.lib.null_traits import NULLS, SMALLER, World
from bench.lib.true_traits import TRUE


@pytest.fixture
def world(data, tmp_path):
    return World(tmp_path, [0], SMALLER)


def rng_of(kind):
    return np.random.default_rng(list(kind.encode()))


@pytest.mark.slow
def test_null_traits_have_few_findings(world):
    """At 5% each, four or more of the 24 kinds have one in 3% of the seeds."""
    with_findings = [
        kind for kind, draw in NULLS.items() if len(draw(world, rng_of(kind)).findings())
    ]
    assert len(with_findings) <= 3, with_findings


@pytest.mark.slow
def test_true_interactions_are_found(world):
    found = {kind: draw(world, rng_of(kind)).share_found() for kind, draw in TRUE.items()}
    assert sum(found.values()) >= len(found) - 2, found
