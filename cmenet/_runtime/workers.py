"""The one budget of threads."""

import functools
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager

from threadpoolctl import ThreadpoolController

from cmenet._runtime.cgroups import cgroup_cpus
from cmenet._runtime.errors import InputError, check_count
from cmenet._runtime.types import Item, Output


def count_threads(n_jobs: int | None) -> int:
    """None and -1 mean every CPU that the affinity mask and the cgroup allow; -2, all but one."""
    n_jobs = -1 if n_jobs is None else check_count("n_jobs", n_jobs, -(2**16))
    if n_jobs == 0:
        raise InputError("n_jobs must not be 0; use None for every available CPU")
    if n_jobs > 0:
        return n_jobs
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, int(min(allowed or 1, cgroup_cpus())) + 1 + n_jobs)


class Workers:
    """Runs short tasks on threads that live no longer than one fit, so that a fork finds none.

    A `map` inside a task runs in that task's thread.
    """

    def __init__(self, count: int = 1) -> None:
        self._count = count
        self._executor = ThreadPoolExecutor(count, "cmenet") if count > 1 else None
        self._stopped = threading.Event()
        self._local = threading.local()

    @property
    def count(self) -> int:
        return 1 if getattr(self._local, "in_task", False) else self._count

    def check(self) -> None:
        """Ends a task whose fit has been interrupted."""
        if self._stopped.is_set():
            raise CancelledError

    def map(self, function: Callable[[Item], Output], items: Iterable[Item]) -> list[Output]:
        """The results in the order of the items, whichever thread made them."""
        items = list(items)

        def run(item: Item) -> Output:
            self.check()
            return function(item)

        def run_as_task(item: Item) -> Output:
            self._local.in_task = True
            return run(item)

        if self._executor is None or self.count == 1 or len(items) < 2:
            return [run(item) for item in items]
        return list(self._executor.map(run_as_task, items))

    def close(self) -> None:
        self._stopped.set()
        if self._executor is not None:
            self._executor.shutdown(cancel_futures=True)


@functools.cache
def _find_blas(with_scipy: bool) -> ThreadpoolController:
    """SciPy brings a BLAS of its own, which fits load and scans do not."""
    return ThreadpoolController()


def blas_kernels() -> list[str]:
    libraries = _find_blas("scipy.linalg" in sys.modules).select(user_api="blas").info()
    return sorted({f"{one['internal_api']} {one.get('architecture')}" for one in libraries})


class _SerialBlas:
    """Holds BLAS at one thread while any fit runs, so that its sums keep one order."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock = threading.Lock()
        self._users = 0

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                controller = _find_blas("scipy.linalg" in sys.modules)
                self._limit = controller.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limit.restore_original_limits()


_serial_blas = _SerialBlas()
os.register_at_fork(after_in_child=_serial_blas.reset)


@contextmanager
def start_workers(n_jobs: int | None) -> Iterator[Workers]:
    workers = Workers(count_threads(n_jobs))
    with _serial_blas:
        try:
            yield workers
        finally:
            workers.close()
