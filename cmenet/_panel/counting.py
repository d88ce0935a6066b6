"""The threads that count alleles, before a run has its plan."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from contextvars import ContextVar

from cmenet._runtime.memory import MIB, release_freed, spare_bytes
from cmenet._runtime.types import Item, Output
from cmenet._runtime.workers import Workers, count_threads

# A thread holds a block five times over, and malloc may keep some of that when the thread is gone.
BYTES_A_THREAD = 128 * MIB
_allowed = ContextVar[tuple[int | None, str | None]]("allowed", default=(1, None))


@contextmanager
def counting_on(n_jobs: int | None, memory_limit: str | None) -> Iterator[None]:
    """Whatever is counted within may use these. Elsewhere it has one thread."""
    token = _allowed.set((n_jobs, memory_limit))
    try:
        yield
    finally:
        _allowed.reset(token)


def count_blocks(count: Callable[[Item], Output], blocks: Iterable[Item]) -> list[Output]:
    """As `map`, on as many of the allowed threads as the memory has room for."""
    blocks, (n_jobs, memory_limit) = list(blocks), _allowed.get()
    n_threads = min(count_threads(n_jobs), len(blocks))
    if n_threads > 1:
        n_threads = min(n_threads, spare_bytes(memory_limit) // BYTES_A_THREAD)
    if n_threads < 2:
        return list(map(count, blocks))
    with closing(Workers(n_threads)) as workers:
        counts = workers.map(count, blocks)
    release_freed()
    return counts
