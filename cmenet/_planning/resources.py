"""What one fit may use: threads, memory, a cluster and a checkpoint."""

import functools
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import timedelta

from cmenet._effects.markers import MarkerBits, ResidentBits, StreamedBits
from cmenet._effects.scope import Limits
from cmenet._panel.calls import Calls
from cmenet._panel.coded import CodedCalls
from cmenet._planning.budget import Budget, Demand, plan_memory
from cmenet._planning.estimate import estimate_seconds
from cmenet._runtime.memory import show_size
from cmenet._runtime.progress import Progress, log
from cmenet._runtime.types import Array, Client
from cmenet._runtime.workers import Workers, start_workers
from cmenet._scan.checkpoint import Checkpoint
from cmenet._scan.cluster import Cluster, count_cluster_threads
from cmenet._scan.driver import Driver
from cmenet._scan.effect_scan import EffectJob
from cmenet._scan.grid import ArrayPart
from cmenet._scan.job import ScanMemory
from cmenet._scan.pair_scan import PairJob
from cmenet._scan.results import ScanResult
from cmenet._scan.shared_scan import SharedScan
from cmenet._scan.threads import scan_tiles

LONG_SEARCH = 3600  # seconds: from here a user will want to know of a quicker way
SUGGESTED_PARENTS = 1000  # more than the loci of most traits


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
    prepared: SharedScan | None = None  # until the search comes to it
    n_scans: int = 0  # for the solver
    _counting: threading.Lock = field(default_factory=threading.Lock)

    @property
    def calls(self) -> Calls:
        return self.panel.calls

    def scan(self, job: EffectJob) -> ScanResult:
        with self._counting:
            self.n_scans += 1
        return self._driver(self.bits).scan_effects(job, self.minor_counts)

    def scan_pairs(self, job: PairJob) -> ScanResult:
        return self._driver(self.calls).scan_pairs(job)

    def scan_part(self, job: PairJob, part: ArrayPart) -> int:
        return self._driver(self.calls).scan_part(job, part)

    def as_prepared(self, job: PairJob) -> PairJob:
        """In place of a search's first scan, the one that a job array has made. The two may differ in
        their last digits, and so in the plan of a screen."""
        prepared, self.prepared = self.prepared, None
        if prepared is None:
            return job
        if prepared.stands_for(job):
            return prepared.job
        log.warning("This run plans another scan than the jobs made, and so makes it by itself")
        return job

    def _driver(self, source: MarkerBits | Calls) -> Driver:
        if self.cluster is not None:
            return Driver(self.cluster.scan_tiles, self.checkpoint, self.progress)
        self.bits.release()  # the cache and the block take turns with the same memory
        memory = ScanMemory(self.budget.block_bytes, self.budget.thread_bytes, self.budget.tight)
        here = functools.partial(scan_tiles, source, self.workers, memory)
        return Driver(here, self.checkpoint, self.progress)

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
        given = panel
        if budget.holds_calls:  # the findings read each site many times, and in any order
            panel = replace(panel, calls=panel.calls.copy_in_memory(workers))
        bits = (
            ResidentBits(panel.all_bits(workers), len(panel))
            if budget.resident
            else StreamedBits(panel, budget.block_bytes)
        )
        cluster = None if client is None else Cluster(client, given, bits)
        try:
            yield Resources(
                panel, bits, workers, Progress(verbose), budget, panel.minor_counts(), cluster
            )
        finally:
            bits.release()
