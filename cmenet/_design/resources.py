"""What one fit may use of the machine."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from cmenet._design.markers import MarkerBits, ResidentBits
from cmenet._design.scan import Findings, ScanJob, scan_here
from cmenet._panel.panel import Panel
from cmenet._runtime.progress import Progress, showing_log
from cmenet._runtime.workers import Workers, start_workers

BLOCK_BYTES = 2**28
SHOWN_SCAN_WORK = 2e11  # pair-rows; shorter scans get no progress bar


@dataclass(frozen=True)
class Resources:
    bits: MarkerBits
    workers: Workers
    progress: Progress
    block_bytes: int

    def scan(self, job: ScanJob) -> Findings:
        n_pairs = job.count_pairs(range(job.n_lead), range(job.roles.shape[1]))
        progress = self.progress if n_pairs * self.bits.n_rows > SHOWN_SCAN_WORK else Progress()
        with progress.stage("Scanning all pairs", n_pairs) as advance:
            return scan_here(self.bits, job, self.block_bytes, self.workers, advance)


@contextmanager
def open_resources(panel: Panel, n_jobs: int | None, verbose: bool = False) -> Iterator[Resources]:
    with showing_log(verbose), start_workers(n_jobs) as workers:
        bits = ResidentBits(panel._all_bits(), len(panel))
        yield Resources(bits, workers, Progress(verbose), BLOCK_BYTES)
