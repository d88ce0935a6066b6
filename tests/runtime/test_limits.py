"""What the machine allows, and what a killed run leaves."""

import signal
import subprocess
import sys

import numpy as np
import pytest

from cmenet._runtime.cgroups import cgroup_cpus, cgroup_limit
from cmenet._runtime.files import atomic_path
from cmenet._runtime.memory import parse_size


@pytest.mark.parametrize(
    ("text", "size"), [("2GB", 2 * 10**9), ("512MiB", 2**29), ("1.5 g", 3 * 2**29), (1000, 1000)]
)
def test_sizes(text, size):
    assert parse_size(text) == size


def test_the_least_cgroup_limit_counts(tmp_path):
    (tmp_path / "job/step").mkdir(parents=True)
    for name, text in [
        ("self", "0::/job/step\n"),
        ("job/memory.max", "1000\n"),
        ("job/step/memory.max", "max\n"),
    ]:
        (tmp_path / name).write_text(text)
    assert cgroup_limit(tmp_path / "self", tmp_path) == 1000
    (tmp_path / "job/step/memory.high").write_text("900\n")
    assert cgroup_limit(tmp_path / "self", tmp_path) == 900


@pytest.mark.parametrize(
    ("files", "cpus"),
    [
        (
            {
                "self": "0::/job/step",
                "job/cpu.max": "250000 100000",
                "job/step/cpu.max": "max 100000",
            },
            3,
        ),
        (
            {
                "self": "4:cpu,cpuacct:/job",
                "cpu/job/cpu.cfs_quota_us": "50000",
                "cpu/job/cpu.cfs_period_us": "100000",
            },
            1,
        ),
        (
            {
                "self": "4:cpu:/job",
                "cpu/job/cpu.cfs_quota_us": "-1",
                "cpu/job/cpu.cfs_period_us": "100000",
            },
            np.inf,
        ),
    ],
)
def test_the_quota_of_the_jobs_own_group_counts(tmp_path, files, cpus):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cgroup_cpus(tmp_path / "self", tmp_path) == cpus


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_killed_import_leaves_nothing_for_long(large_store, tmp_path, run, number):
    program = f"""
import os
from cmenet._cli.main import main
from cmenet._panel import store
store._put_table = lambda *_: os.kill(os.getpid(), {number.value})
main()
"""
    target = tmp_path / "a.h5"
    killed = subprocess.run([sys.executable, "-c", program, "import", large_store, target])
    assert killed.returncode == (-number if number == signal.SIGKILL else 128 + number)
    assert len(list(tmp_path.iterdir())) == 2 * (number == signal.SIGKILL)  # and its lock
    with atomic_path(target) as other:  # a writer that lives
        run("import", large_store, target)
        assert set(tmp_path.iterdir()) == {target, other, other.with_suffix(".lock.partial")}
