"""How much memory there is, and how much is in use."""

import ctypes
import numbers
import re
import threading
from contextlib import suppress

import psutil

from cmenet._runtime.cgroups import cgroup_limit
from cmenet._runtime.errors import InputError

MIB = 2**20
DEFAULT_SHARE = 0.8  # of what is available: the plan is an estimate, and the system needs some
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # of malloc.h
KEPT_BYTES = 8 * MIB  # a vector of a million samples, which is freed and taken again all the time
KEPT_BY_DEFAULT = 64 * MIB  # by glibc, at most
is_own_process = threading.Event()
_SIZE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*(?:([kmgt])(i?))?(b?)\s*", re.IGNORECASE)


def parse_size(size: object) -> int:
    """Bytes, from a number or from text. GB is decimal; GiB and SLURM's plain G are binary."""
    if isinstance(size, numbers.Real) and not isinstance(size, bool) and 0 < float(size) < 2**63:
        return int(float(size))
    match = _SIZE.fullmatch(size) if isinstance(size, str) and len(size) < 30 else None
    if match is None:
        raise InputError(f"memory_limit must be a size such as '2GB' or '512MiB'; got {size!r}")
    base = 1000 if match[4] and not match[3] else 1024
    return int(float(match[1]) * base ** (" kmgt".index(match[2].lower()) if match[2] else 0))


def show_size(size: float) -> str:
    return f"{size / MIB:,.0f} MiB" if size < 10 * 2**30 else f"{size / 2**30:,.0f} GiB"


def default_limit() -> int:
    return int(
        DEFAULT_SHARE * min(cgroup_limit(), psutil.virtual_memory().available + resident_size())
    )


def resident_size() -> int:
    return int(psutil.Process().memory_info().rss)


def release_freed() -> None:
    """glibc keeps freed blocks resident until it is asked to return them."""
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)


def keep_little_freed() -> int:
    """Returns how much freed memory a thread may still keep, which `release_freed` cannot return.

    Lowering that cannot be undone, so it is done only in a process that is the command's own.
    """
    if not is_own_process.is_set():
        return KEPT_BY_DEFAULT
    with suppress(AttributeError, OSError):
        for option in (M_TRIM_THRESHOLD, M_MMAP_THRESHOLD):
            ctypes.CDLL(None).mallopt(option, KEPT_BYTES)
    return 0


def spare_bytes(memory_limit: object) -> int:
    return (default_limit() if memory_limit is None else parse_size(memory_limit)) - resident_size()
