"""The pass over all pairs of markers.

A block of markers is packed in the residual's order and held; the markers after it stream past in
strips. Each thread keeps its own shortlist, and a total order merges them, so that neither the
blocks nor the threads change what is found.
"""

import math
import queue
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cmenet._core import HELD_MARKERS, Lanes, Shortlist, Strip
from cmenet._design.markers import MarkerBits
from cmenet._panel.bits import unpack
from cmenet._runtime.progress import Advance
from cmenet._runtime.types import Array
from cmenet._runtime.workers import Workers

DEPTHS = (1, 3, 7, 15, 31)  # the sums that one to five carry-save words can hold
NO_WINNER = -1  # in place of the best CME of a region that has none


def lane_depth(n_rows: int) -> int:
    """The deepest lanes whose error bound stays under about one standard error of a score."""
    return max(depth for depth in DEPTHS if depth == 1 or 10 * depth <= math.sqrt(n_rows))


def strip_width(n_rows: int) -> int:
    """Wide enough to repay turning the held markers, and narrow enough to share out and to interrupt."""
    return 64 * int(np.clip(2**19 // n_rows, 2, 8))


@dataclass(frozen=True)
class Candidates:
    """What a scan found. A key is |score| over the effect's entry threshold."""

    cmes: Array  # by falling key
    keys: Array  # theirs; upper bounds unless the scan was exact
    mains: Array  # by falling key
    spread: Array  # the best of each region, so that one tight cluster cannot hide all others
    bound: float  # no effect outside `cmes` and `mains` has a higher key

    @property
    def effects(self) -> Array:
        return np.unique(np.concatenate([self.cmes, self.mains, self.spread]))


@dataclass(frozen=True)
class ScanJob:
    """All that a worker needs, beside the bits. Checkpoints know a scan by these fields, in order."""

    residual: Array  # centred on the rows in use; at most 1 in size
    mask: Array
    roles: Array  # by place in the scan: marker, slope as parent, slope as condition, region
    n_lead: int  # each pair has a marker among the first n_lead
    n_regions: int
    min_count: int
    top: int
    floor: float
    exact: bool

    def lanes(self) -> Lanes:
        rows = np.flatnonzero(unpack(self.mask, len(self.residual)))
        # A plain sort of the residual's leading bits, with the row behind them, beats argsort.
        keys = (self.residual[rows] * 2**30).astype(np.int64)
        keys <<= 32
        keys |= rows
        keys.sort()
        keys &= 2**32 - 1
        return Lanes(self.residual, keys, lane_depth(len(rows)))

    @property
    def n_places(self) -> int:
        return self.roles.shape[1]

    def held_bytes(self, n_rows: int) -> float:
        """For each marker of a block."""
        return n_rows / 8 + 200

    def scan_tile(self, bits: MarkerBits, lead: range, others: range) -> "ScanResult":
        return scan_block(
            bits, self, self.lanes(), lead, others, Workers(), lambda amount: None, {}
        )


def count_pairs(lead: range, others: range) -> int:
    """Of a place in `lead` and a later one in `others`."""
    before, shared = (
        len(range(lead.start, min(lead.stop, end))) for end in (others.start, others.stop)
    )
    first = max(lead.start, others.start)
    return before * len(others) + sum(
        range(others.stop - first - (shared - before), others.stop - first)
    )


@dataclass(frozen=True)
class ScanResult:
    keys: Array  # the best CMEs, in no order
    effects: Array
    region_keys: Array  # the best CME of each region
    region_effects: Array
    main_scores: dict[int, Array]  # |score| of runs of markers, by their first place in the scan

    def all_main_scores(self) -> Array:
        return np.concatenate([self.main_scores[start] for start in sorted(self.main_scores)])


def merge(parts: Sequence[ScanResult], top: int) -> ScanResult:
    if len(parts) == 1:
        return parts[0]
    keys = np.concatenate([part.keys for part in parts])
    effects = np.concatenate([part.effects for part in parts])
    best = np.flatnonzero(keys >= (np.partition(keys, -top)[-top] if len(keys) > top else 0))
    if len(best) > top:
        best = best[np.lexsort((effects[best], -keys[best]))[:top]]
    region_keys = np.array([part.region_keys for part in parts])
    region_effects = np.array([part.region_effects for part in parts])
    winner = np.lexsort((region_effects, -region_keys), axis=0)[0], np.arange(region_keys.shape[1])
    main_scores = {start: run for part in parts for start, run in part.main_scores.items()}
    return ScanResult(
        keys[best], effects[best], region_keys[winner], region_effects[winner], main_scores
    )


def scan_block(
    bits: MarkerBits,
    job: ScanJob,
    lanes: Lanes,
    lead: range,
    others: range,
    workers: Workers,
    advance: Advance,
    margins: dict[range, Array],
) -> ScanResult:
    """The pairs of a marker in `lead` and a later one in `others`; both are places in the scan.

    `others` starts where `lead` does, or after its end. `margins` keeps what need not be summed
    again when a strip is packed for a later block.
    """
    width = strip_width(bits.n_rows)
    main_scores: dict[int, Array] = {}
    room = lanes.room(len(lead))

    def split(places: range, step: int = width) -> list[range]:
        return [places[start : start + step] for start in range(0, len(places), step)]

    def pack(places: range) -> Strip:
        roles = job.roles[:, places.start : places.stop]
        part = room[places.start - lead.start :] if places.start in lead else None
        strip = Strip(
            lanes, bits.read(roles[0].astype(np.int64)), job.mask, roles, margins.get(places), part
        )
        margins[places] = strip.margins
        if lead.start == 0:
            main_scores[places.start] = strip.main_scores
        return strip

    held = dict(zip(split(lead), workers.map(pack, split(lead)), strict=True))
    passing = split(range(max(lead.stop, others.start), others.stop))
    if others.start == lead.start:
        passing += reversed(held)  # the longest tasks first
    shortlists: queue.SimpleQueue[Shortlist] = queue.SimpleQueue()
    for _ in range(max(1, min(workers.count, len(passing)))):
        shortlists.put(
            Shortlist(job.top, job.floor, job.exact, job.n_regions, bits.n_markers, job.min_count)
        )

    def visit(places: range) -> None:
        strip, shortlist = held.get(places) or pack(places), shortlists.get()
        try:
            end = min(lead.stop, places.stop)
            for earlier in split(range(lead.start, end), HELD_MARKERS // width * width):
                workers.check()
                shortlist.scan([held[part] for part in split(earlier)], strip)
                advance(sum(count_pairs(part, places) for part in split(earlier)))
        finally:
            shortlists.put(shortlist)

    workers.map(visit, passing)
    parts = [ScanResult(*shortlists.get().result(), main_scores) for _ in range(shortlists.qsize())]
    return merge(parts, job.top)


def lead_blocks(job: ScanJob, n_rows: int, block_bytes: int) -> list[range]:
    width = strip_width(n_rows)
    step = width * max(1, block_bytes // (width * (n_rows // 8 + 200)))
    return [
        range(start, min(start + step, job.n_lead)) for start in range(0, max(job.n_lead, 1), step)
    ]
