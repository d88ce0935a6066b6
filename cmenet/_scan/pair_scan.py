"""The findings' pass over pairs of sites, which scores their interaction under every coding.

Held sites are lists of their carriers' rows; a run of sites is transposed. See docs/architecture.md.
"""

import queue
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from cmenet._core import LIST_PADDING, RUN_WIDTH, Listed, RowGroups, Run, Shortlist
from cmenet._packing import apply_truth_table
from cmenet._panel.bits import BLOCK_BYTES, n_words
from cmenet._panel.calls import Calls
from cmenet._runtime.types import Array
from cmenet._runtime.workers import Workers
from cmenet._scan.job import ScanMemory

N_REGIONS = 64  # a few for each chromosome, so that one strong pair cannot hide all others


@dataclass(frozen=True)
class PairJob:
    """All that a worker needs, beside the calls. The sites are by their place in the scan."""

    levels: Array  # each row's place in `values`, or -1
    values: Array  # that stand for the residual
    variants: Array
    truth: Array  # the tables of a site's wide cut and of its narrow one, which may hold nowhere
    facts: Array  # see Listed
    shares: Array  # of the rows that are in the wide cut
    n_lead: int  # each pair has a site among the first n_lead
    min_count: int
    top: int
    floor: float
    spares_small_cells: bool = False  # see RowGroups

    @property
    def n_places(self) -> int:
        return len(self.variants)

    @property
    def n_rows(self) -> int:
        """Those that are scanned."""
        return int((self.levels >= 0).sum())

    def places(self, pairs: Array) -> tuple[Array, Array]:
        return np.divmod(pairs, self.n_places)

    @property
    def width(self) -> int:
        return RUN_WIDTH

    def kernel(self, calls: Calls, memory: ScanMemory, n_threads: int) -> "PairKernel":
        return PairKernel(self, calls, memory, n_threads)


def read_cuts(calls: Calls, variants: Array, truth: Array) -> tuple[Array, Array | None]:
    """The bits of the wide cuts, and of the narrow ones if there are any."""
    n_cuts = 1 + bool(truth[:, 1].any())
    bits = np.empty((n_cuts, len(variants), n_words(calls.n_samples)), np.uint64)
    step = max(1, BLOCK_BYTES // calls.n_samples)  # an eighth of a block, which stays in the cache
    for start in range(0, len(variants), step):
        part = slice(start, start + step)
        planes = calls.planes(variants[part])
        for cut in range(n_cuts):
            bits[cut, part] = apply_truth_table(planes, truth[part, cut], calls.n_samples)
    return bits[0], bits[1] if n_cuts > 1 else None


class PairKernel:
    """See `Kernel`. The threads' runs and the block share the memory; some threads rest if it is short."""

    parts_at_once = 1

    def __init__(self, job: PairJob, calls: Calls, memory: ScanMemory, n_threads: int) -> None:
        self._job, self._calls = job, calls
        self._groups = RowGroups(job.levels, job.values, job.spares_small_cells)
        self.part_size = int(np.clip(4 * BLOCK_BYTES // calls.n_samples, 32, RUN_WIDTH))
        self.main_scores: dict[int, Array] = {}
        self._held: dict[range, Listed] = {}
        run_bytes = RUN_WIDTH // 8 * (job.n_rows + len(job.levels))  # its bits, and those turned
        least = memory.block_bytes // 4
        available = memory.block_bytes + n_threads * memory.thread_bytes
        n_runs = int(np.clip((available - least) // run_bytes, 1, n_threads))
        self.block_bytes = int(np.clip(available - n_runs * run_bytes, least, memory.block_bytes))
        self._idle = queue.SimpleQueue[Run]()
        for _ in range(n_runs):
            self._idle.put(Run(self._groups))

    def held_bytes(self, part: range) -> float:
        listed = self._groups.n_lines * self._job.shares[part.start : part.stop].sum()
        return 2 * (listed + len(part) * self._groups.n_pieces * (LIST_PADDING + 2))

    def _read(self, places: range) -> tuple[Array, Array | None, Array, int]:
        job, own = self._job, slice(places.start, places.stop)
        return *read_cuts(self._calls, job.variants[own], job.truth[own]), job.facts[own], own.start

    def hold(self, parts: list[range], workers: Workers) -> None:
        lists = workers.map(lambda part: Listed(self._groups, *self._read(part)), parts)
        self._held = dict(zip(parts, lists, strict=True))

    def runs(self, places: range) -> list[range]:
        """A site with a narrow cut takes two columns of a run."""
        runs = []
        while places:
            has_narrow = self._job.truth[places.start : places.stop][:RUN_WIDTH, 1].any()
            runs.append(places[: RUN_WIDTH // (1 + int(has_narrow))])
            places = places[len(runs[-1]) :]
        return runs

    @contextmanager
    def turned(self, run: range) -> Iterator[Run]:
        turned = self._idle.get()
        try:
            turned.turn(*self._read(run))
            yield turned
        finally:
            self._idle.put(turned)

    def shortlist(self) -> Shortlist:
        job = self._job
        return Shortlist(job.top, 0.0, False, N_REGIONS, job.n_places, job.min_count)

    def score(self, parts: list[range], run: Run, shortlist: Shortlist) -> None:
        run.scan(self._held[parts[0]], self._job.floor, shortlist)
