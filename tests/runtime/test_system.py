"""Short reads, mandatory locks, workers that leave, and headers that are too large to parse."""

import fcntl
import os
import pickle
import struct
from concurrent.futures import CancelledError

import numpy as np
import pytest

import cmenet
from cmenet._readers import spool
from cmenet._runtime import limits
from cmenet._runtime.errors import InputError
from cmenet._runtime.files import atomic_path
from cmenet._runtime.workers import start_workers
from tests.support.files import cohort, write_hapmap, write_vcf

COUNTS, _ = cohort()


def test_a_read_that_stops_short_is_taken_up_again(tmp_path, monkeypatch):
    path, preadv = write_vcf(tmp_path / "a.vcf", COUNTS), os.preadv
    expected, calls = cmenet.open_panel(path).to_array(), []

    def short(descriptor, buffers, offset):
        calls.append(offset)
        return preadv(descriptor, [buffers[0][:24]], offset)

    monkeypatch.setattr(spool, "IN_MEMORY_BYTES", 0)
    monkeypatch.setattr(os, "preadv", short)
    panel = cmenet.open_panel(path)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(panel)).to_array(), expected)
    assert calls
    monkeypatch.setattr(os, "preadv", lambda *_: 0)
    with pytest.raises(OSError, match="ends too soon"):
        panel.to_array()


def test_the_file_that_is_written_is_never_the_one_that_is_locked(tmp_path):
    """On an SMB mount a lock bars every other descriptor."""
    with atomic_path(tmp_path / "a.txt") as temporary, temporary.open("wb") as handle:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        handle.write(b"whole")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"whole"]


def test_a_fit_outlives_a_worker_that_leaves_while_data_is_sent(monkeypatch):
    distributed = pytest.importorskip("distributed")
    X, y, _ = cmenet.simulate(200, 12, n_groups=1, random_state=0)
    options = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "n_workers": 2}
    with distributed.Client(**options, dashboard_address=None, threads_per_worker=1) as client:
        failures, send = [KeyError("tcp://127.0.0.1:1")], client.scatter

        def once_too_late(*arguments, **given):
            if failures:
                raise failures.pop()
            return send(*arguments, **given)

        monkeypatch.setattr(client, "scatter", once_too_late)
        found = cmenet.CMENet(client=client).fit(X, y).predict(X)
    assert not failures
    np.testing.assert_array_equal(found, cmenet.CMENet().fit(X, y).predict(X))


def test_the_limit_on_samples_is_named_before_a_header_is_parsed(tmp_path, monkeypatch):
    (tmp_path / "a.bgen").write_bytes(struct.pack("<4I4sI", 20, 20, 1, 10**9, b"bgen", 4))
    paths = write_hapmap(tmp_path / "a.hmp.txt", COUNTS), write_vcf(tmp_path / "a.vcf", COUNTS)
    monkeypatch.setattr(limits, "MAX_SAMPLES", 100)
    for path in (*paths, tmp_path / "a.bgen"):
        with pytest.raises(InputError, match=r"(at most|1 to|over) 100\b"):
            cmenet.open_panel(path)


def test_a_task_that_is_running_ends_when_its_workers_are_closed():
    with start_workers(2) as workers:
        workers.check()
    with pytest.raises(CancelledError):
        workers.check()
