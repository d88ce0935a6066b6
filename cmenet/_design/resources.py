"""What one fit may use: threads, memory, a cluster and a checkpoint."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property

import numpy as np

from cmenet._design.budget import Budget, Demand, plan_memory
from cmenet._design.checkpoint import Checkpoint, SavedScan
from cmenet._design.cluster import Cluster, Job, count_cluster_threads
from cmenet._design.estimate import estimate_seconds
from cmenet._design.markers import MarkerBits, ResidentBits, StreamedBits
from cmenet._design.pair_scan import PairJob, scan_sites
from cmenet._design.scan import ScanJob, ScanResult, count_pairs, lead_blocks, merge, scan_block
from cmenet._design.scope import Limits
from cmenet._panel.calls import Calls
from cmenet._panel.coded import CodedCalls
from cmenet._runtime.memory import release_freed, show_size
from cmenet._runtime.progress import Advance, Progress, log
from cmenet._runtime.types import Array, Client
from cmenet._runtime.workers import Workers, start_workers

LONG_SEARCH = 3600  # seconds: from here a user will want to know of a quicker way
SUGGESTED_PARENTS = 1000  # more than the loci of most traits
SHOWN_SCAN_WORK = 2e11  # pair-rows; shorter scans get no progress bar


@dataclass
class Resources:
    panel: CodedCalls
    bits: MarkerBits
    workers: Workers
    progress: Progress
    budget: Budget
    minor_counts: Array
    cluster: Cluster | None = None
    checkpoint: Checkpoint | None = None
    n_scans: int = 0  # for the solver
    _counting: threading.Lock = field(default_factory=threading.Lock)

    @cached_property
    def calls(self) -> Calls:
        """For the findings, which read each site many times and in any order."""
        return self.panel.calls.copy_in_memory() if self.budget.holds_calls else self.panel.calls

    def scan(self, job: ScanJob) -> ScanResult:
        with self._counting:
            self.n_scans += 1
        with self._stage(job, self.bits.n_rows) as advance:
            return self._saved(job).recall("whole", self._scan_rarest_last, job, advance)

    def scan_pairs(self, job: PairJob) -> ScanResult:
        scan = self.cluster.scan if self.cluster else self._scan_pairs_here
        with self._stage(job, len(job.levels)) as advance:
            return (saved := self._saved(job)).recall("whole", scan, job, saved, advance)

    def _stage(self, job: Job, n_rows: int) -> AbstractContextManager[Advance]:
        n_pairs = count_pairs(range(job.n_lead), range(job.n_places))
        progress = self.progress if n_pairs * n_rows > SHOWN_SCAN_WORK else Progress()
        return progress.stage("Scanning pairs", n_pairs)

    def _saved(self, job: Job) -> SavedScan:
        return SavedScan(self.checkpoint, vars(job).values())

    def _scan_rarest_last(self, job: ScanJob, advance: Advance) -> ScanResult:
        """A pair costs the minor rows of its later marker. The order changes no result."""
        places = np.arange(job.roles.shape[1])
        lead = job.roles[0, : job.n_lead].astype(np.int64)
        places[: job.n_lead] = np.argsort(-self.minor_counts[lead], kind="stable")
        job = replace(job, roles=job.roles[:, places])
        scan = self.cluster.scan if self.cluster else self._scan_here
        found, scores = scan(job, self._saved(job), advance), np.empty(len(places))
        scores[places] = found.all_main_scores()
        return replace(found, main_scores={0: scores})

    def _scan_here(self, job: ScanJob, saved: SavedScan, advance: Advance) -> ScanResult:
        lanes, margins = job.lanes(), dict[range, Array]()
        return self._by_blocks(
            job,
            lead_blocks(job, self.bits.n_rows, self.budget.block_bytes),
            saved,
            lambda lead, others: scan_block(
                self.bits, job, lanes, lead, others, self.workers, advance, margins
            ),
        )

    def _scan_pairs_here(self, job: PairJob, saved: SavedScan, advance: Advance) -> ScanResult:
        """The threads' runs and the block share the memory. Some threads rest if it is short."""
        least = self.budget.block_bytes // 4
        available = self.budget.block_bytes + self.workers.count * self.budget.thread_bytes
        n_runs = int(np.clip((available - least) // job.run_bytes, 1, self.workers.count))
        return self._by_blocks(
            job,
            job.blocks(
                int(np.clip(available - n_runs * job.run_bytes, least, self.budget.block_bytes))
            ),
            saved,
            lambda lead, others: scan_sites(
                self.calls, job, lead, others, self.workers, advance, n_runs
            ),
        )

    def _by_blocks(
        self,
        job: Job,
        blocks: list[range],
        saved: SavedScan,
        scan: Callable[[range, range], ScanResult],
    ) -> ScanResult:
        self.bits.release()  # the cache and the block take turns with the same memory
        found: list[ScanResult] = []
        for lead in blocks:
            self._trim()
            tile = lead, range(lead.start, job.n_places)
            part = saved.recall(tile, scan, *tile) if blocks[1:] else scan(*tile)
            found = [merge([*found, part], job.top)]
        self._trim()
        return found[0]

    @contextmanager
    def lending(self, n_bytes: int) -> Iterator[None]:
        """Scans take smaller blocks for a while, if the limit has not so much to spare."""
        budget = self.budget
        left = max(
            int(min(budget.block_bytes, budget.spare_bytes - n_bytes)), budget.block_bytes // 4
        )
        self.budget = replace(budget, block_bytes=left)
        self.bits.release(left)
        try:
            yield
        finally:
            self.budget = budget
            self.bits.release(budget.block_bytes)

    def _trim(self) -> None:
        if self.budget.tight:
            release_freed()


def announce(panel: CodedCalls, demand: Demand, client: Client | None) -> Budget:
    """Plans the memory, and logs what the work will take."""
    budget, scope = plan_memory(panel, demand), demand.scope
    n_threads = demand.n_threads if client is None else count_cluster_threads(client)
    if not log.isEnabledFor(logging.INFO):
        return budget
    narrow = replace(demand, scope=scope.at_most(Limits(parents=SUGGESTED_PARENTS)))
    seconds, if_narrow = estimate_seconds(panel, [demand, narrow], budget, n_threads)
    log.info(
        "Searching %s effects in %s samples on %d threads: roughly %s and %s, with the panel %s",
        f"{scope.n_effects:,}", f"{len(panel):,}", n_threads,
        timedelta(seconds=max(1, round(seconds))),
        show_size(budget.peak_bytes), "in memory" if budget.resident else "streamed",
    )  # fmt: skip
    if seconds > LONG_SEARCH and narrow.scope.n_effects < scope.n_effects:
        log.info(
            "With max_parents=%d (--max-parents) it would take roughly %s",
            SUGGESTED_PARENTS,
            timedelta(seconds=round(if_narrow)),
        )
    return budget


@contextmanager
def open_resources(
    panel: CodedCalls, budget: Budget, n_threads: int, client: Client | None, verbose: bool
) -> Iterator[Resources]:
    with start_workers(n_threads) as workers:
        bits = (
            ResidentBits(panel.all_bits(workers), len(panel))
            if budget.resident
            else StreamedBits(panel, budget.block_bytes)
        )
        cluster = None if client is None else Cluster(client, panel, bits)
        try:
            yield Resources(
                panel, bits, workers, Progress(verbose), budget, panel.minor_counts(), cluster
            )
        finally:
            bits.release()
