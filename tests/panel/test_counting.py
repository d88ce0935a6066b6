"""Allele counts on several threads."""

import threading

import numpy as np
import pytest

from cmenet._panel import bits
from cmenet._panel.counting import count_blocks, counting_on
from cmenet._readers.filters import Filters
from cmenet._readers.genotypes import Genotypes
from tests.support.files import cohort, write_bed


def test_threads_count_what_the_matrix_holds(tmp_path, monkeypatch):
    counts, rows = cohort(p=40)[0], np.arange(203) % 5 > 0
    calls = Genotypes.read(write_bed(tmp_path / "g.bed", counts), Filters()).calls
    monkeypatch.setattr(bits, "BLOCK_BYTES", 100)
    with counting_on(3, "1TiB"):
        found = calls.select(rows=rows).counts
    np.testing.assert_array_equal(found.T, [(counts[rows] == k).sum() for k in (2, 1, 0)])


@pytest.mark.parametrize(
    ("n_jobs", "limit", "is_shared"), [(2, "1TiB", True), (1, "1TiB", False), (2, "1MiB", False)]
)
def test_threads_are_started_only_if_allowed_and_there_is_room(n_jobs, limit, is_shared):
    def threads():
        return set(count_blocks(lambda _: threading.get_ident(), range(8)))

    with counting_on(n_jobs, limit):
        assert (threads() != {threading.get_ident()}) == is_shared
    assert threads() == {threading.get_ident()}
