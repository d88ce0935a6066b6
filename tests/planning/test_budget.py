"""Memory limits, and the estimate of time."""

import re
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import cmenet
from cmenet import CMENetClassifierCV, CMENetCV, open_panel, scan
from cmenet._planning import budget, resources
from cmenet._runtime.memory import is_own_process, resident_size
from tests.support.large_study import X, assert_same_model, fit_command, y


@pytest.mark.slow
def test_a_fit_from_disk_is_the_fit_in_memory(large_store, in_memory, starved):
    options = {"covariates": X[:, 7] + np.arange(6000) % 3, "y": y > 0}
    logistic, listed = CMENetClassifierCV().fit(X, **options), scan(X, y)
    starved()
    assert_same_model(CMENetCV().fit(open_panel(large_store), y), in_memory)
    assert_same_model(CMENetClassifierCV().fit(open_panel(large_store), **options), logistic)
    pd.testing.assert_frame_equal(scan(open_panel(large_store), y), listed)


def test_a_limit_that_is_too_small_names_one_that_does(large_store, tmp_path, run):
    command = fit_command(large_store, tmp_path / "out")
    least = re.search(
        r"smallest that would do is (\d+MiB)", run(*command, "--memory-limit", "50MB", status=1)
    )[1]
    assert "Searching 179,700 effects" in run(*command, "--memory-limit", least, "--dry-run")
    assert not (tmp_path / "out").exists()


def test_a_long_search_is_told_of_max_parents(monkeypatch, caplog):
    monkeypatch.setattr(resources, "LONG_SEARCH", 0)
    monkeypatch.setattr(resources, "SUGGESTED_PARENTS", 10)
    with caplog.at_level("INFO", "cmenet"):
        scan(X, y)
    assert "With max_parents=10 (--max-parents) it would take roughly" in caplog.text


@pytest.mark.parametrize("is_own", [False, True])
def test_only_the_command_changes_the_allocator_of_its_process(is_own, large_store, monkeypatch):
    libc = mock.Mock()
    monkeypatch.setattr("cmenet._runtime.memory.ctypes", mock.Mock(CDLL=lambda name: libc))
    monkeypatch.setattr(is_own_process, "is_set", lambda: is_own)
    monkeypatch.setattr(budget, "SMALL_CALLS", 0)
    cmenet.discover(open_panel(large_store), y, memory_limit=resident_size() + 300 * 2**20)
    assert libc.malloc_trim.called and libc.mallopt.called == is_own
