"""The limits that a job's scheduler or container sets, in cgroups of version 1 or 2."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

MEMBERSHIP, ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _words(path: Path) -> list[str]:
    try:
        with open(path) as file:
            return file.read().split()
    except OSError:
        return []


def _folders(controller: str, membership: Path, root: Path) -> Iterator[Path]:
    """Of this process's group and those above it."""
    for line in _words(membership):
        controllers, _, name = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            group = Path(name.lstrip("/"))
            for base in dict.fromkeys([controllers, controller if controllers else ""]):
                yield from (root / base / folder for folder in (group, *group.parents))


def cgroup_limit(membership: Path = MEMBERSHIP, root: Path = ROOT) -> float:
    """Of memory, in bytes. Above `memory.high` a job is not killed, but all but stopped."""
    limits = [math.inf]
    for folder in _folders("memory", membership, root):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            limits += map(int, filter(str.isdecimal, _words(folder / name)))
    return min(limits)


def cgroup_cpus(membership: Path = MEMBERSHIP, root: Path = ROOT) -> float:
    """The quota of processor time, in whole CPUs."""
    limits = [math.inf]
    for folder in _folders("cpu", membership, root):
        old = _words(folder / "cpu.cfs_quota_us") + _words(folder / "cpu.cfs_period_us")
        with suppress(ValueError, ZeroDivisionError):
            quota, period = map(int, _words(folder / "cpu.max") or old)
            limits += [math.ceil(quota / period)] * (quota > 0)
    return min(limits)
