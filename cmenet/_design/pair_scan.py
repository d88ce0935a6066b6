"""The findings' pass over pairs of sites, which scores their interaction under every coding.

A block of sites is held as lists of their rows; the sites after them stream past in runs. As in
scan.py, neither the blocks nor the threads change what is found.
"""

import itertools
import queue
from dataclasses import dataclass

import numpy as np

from cmenet._core import LIST_PADDING, RUN_WIDTH, Listed, RowGroups, Run, Shortlist
from cmenet._design.scan import ScanResult, count_pairs, merge
from cmenet._packing import apply_truth_table
from cmenet._panel.bits import BLOCK_BYTES, n_words
from cmenet._panel.calls import Calls
from cmenet._runtime.progress import Advance
from cmenet._runtime.types import Array
from cmenet._runtime.workers import Workers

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

    def held_bytes(self, n_rows: int) -> float:
        return 2 * self.n_rows * float(self.shares[: self.n_lead].mean())

    def scan_tile(self, calls: Calls, lead: range, others: range) -> ScanResult:
        return scan_sites(calls, self, lead, others, Workers(), lambda amount: None)

    @property
    def run_bytes(self) -> int:
        """What a thread holds of a run: its bits, and those turned."""
        return RUN_WIDTH // 8 * (self.n_rows + len(self.levels))

    def blocks(self, block_bytes: int) -> list[range]:
        groups = RowGroups(self.levels, self.values)
        sizes = 2 * (groups.n_lines * self.shares + groups.n_pieces * (LIST_PADDING + 2))
        number = np.cumsum(sizes[: self.n_lead]) // max(block_bytes, 1)
        edges = [*np.unique(number, return_index=True)[1].tolist(), self.n_lead]
        return list(itertools.starmap(range, itertools.pairwise(edges)))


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


def _runs(job: PairJob, places: range) -> list[range]:
    """The longest tasks first."""
    runs = []
    while places:
        has_narrow = job.truth[places.start : places.stop][:RUN_WIDTH, 1].any()
        runs.append(places[: RUN_WIDTH // (1 + int(has_narrow))])
        places = places[len(runs[-1]) :]
    return runs[::-1]


def scan_sites(
    calls: Calls,
    job: PairJob,
    lead: range,
    others: range,
    workers: Workers,
    advance: Advance,
    n_runs: int = 1,
) -> ScanResult:
    """The pairs of a site in `lead` and a later one in `others`, as for `scan_block`.

    At most `n_runs` threads work at once.
    """
    groups = RowGroups(job.levels, job.values, job.spares_small_cells)

    def read(places: range) -> tuple[Array, Array | None, Array, int]:
        part = slice(places.start, places.stop)
        return *read_cuts(calls, job.variants[part], job.truth[part]), job.facts[part], part.start

    step = int(np.clip(4 * BLOCK_BYTES // calls.n_samples, 32, RUN_WIDTH))
    parts = [lead[start : start + step] for start in range(0, len(lead), step)]
    held = workers.map(lambda places: Listed(groups, *read(places)), parts)
    runs, idle = _runs(job, others), queue.SimpleQueue[tuple[Run, Shortlist]]()
    for _ in range(max(1, min(n_runs, len(runs)))):
        shortlist = Shortlist(job.top, 0.0, False, N_REGIONS, job.n_places, job.min_count)
        idle.put((Run(groups), shortlist))

    def visit(places: range) -> None:
        run, shortlist = idle.get()
        try:
            run.turn(*read(places))
            for part, listed in zip(parts, held, strict=True):
                if part.start < places.stop:
                    workers.check()
                    run.scan(listed, job.floor, shortlist)
                    advance(count_pairs(part, places))
        finally:
            idle.put((run, shortlist))

    workers.map(visit, runs)
    found = [ScanResult(*idle.get()[1].result(), {}) for _ in range(idle.qsize())]
    return merge(found, job.top)
