"""How long the work will take, from small tiles of the user's panel timed on the user's CPU."""

import time
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from cmenet._core import HELD_MARKERS, RUN_WIDTH, Columns, Listed, RowGroups, Run, Shortlist, Strip
from cmenet._effects.numbering import Numbering
from cmenet._effects.scope import Limits, Scope
from cmenet._packing import apply_truth_table
from cmenet._panel.bits import all_rows, n_words
from cmenet._panel.coded import CodedCalls
from cmenet._planning.budget import ANALYSIS_BYTES, Budget, Demand
from cmenet._runtime.memory import release_freed
from cmenet._runtime.types import Array
from cmenet._runtime.workers import start_workers
from cmenet._scan.effect_scan import EffectJob, strip_width
from cmenet._scan.grid import count_pairs
from cmenet._scan.job import ScanMemory
from cmenet._scan.pair_scan import N_REGIONS, share_memory

TILE_ROWS, TILE_MARKERS = 2**17, 64  # beyond these rows, time is in proportion to them
MOST_THREADS = 16  # that time tiles at once; more would wait for each other in Python
EIGEN_PRODUCTS = 6  # forming and decomposing a matrix takes as long as so many products with it
# Counts of work, as profiles show them. None depends on the CPU.
PASSES_A_SLOPE, PASSES_OF_TRIPLES, PASSES_OF_WEIGHTS = 4, 40, 4  # in each scan
LOCUS_SCANS = 2  # the second once findings have moved the residual
HELD_A_ROW = 0.6  # bytes of a site that is listed on every row


def _seconds(function: Callable[[], object]) -> float:
    """Of a second call, for the first may wait for memory."""
    function()
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


class _Rates:
    """Seconds of one thread, on all the rows."""

    def __init__(self, panel: CodedCalls) -> None:
        self._panel, self._n = panel, min(len(panel), TILE_ROWS)
        self._scale, self._mask = len(panel) / self._n, all_rows(self._n)
        self._residual = np.random.default_rng(0).normal(size=self._n).clip(-5, 5) / 5
        # A pair costs as its rarer marker, and these are spread as that is.
        ranks = (1 - np.sqrt(np.linspace(0, 1, TILE_MARKERS + 2)[1:-1])) * panel.shape[1]
        self._markers = np.argsort(panel.minor_counts(), kind="stable")[ranks.astype(int)]
        self._variants = panel.columns[self._markers]
        self.read = _seconds(lambda: panel.bits(self._markers)) / TILE_MARKERS
        planes, truth = panel.calls.planes(self._variants), panel.truth[self._markers]
        self.cut = _seconds(lambda: apply_truth_table(planes, truth, len(panel))) / TILE_MARKERS

    def _cut(self, truth: Array, count: int) -> Array:
        bits = apply_truth_table(self._panel.calls.planes(self._variants), truth, len(self._panel))
        return np.repeat(bits[:, : n_words(self._n)] & self._mask, count // TILE_MARKERS, axis=0)

    @cached_property
    def product(self) -> float:
        """Of a marker and a vector."""
        columns = Columns(self._cut(self._panel.truth[self._markers], 256), self._mask, self._n)
        mains = Numbering(256).mains(np.arange(256))
        return self._scale * _seconds(lambda: columns.inner(mains, self._residual[None])) / 256

    @cached_property
    def scan(self) -> tuple[float, float]:
        """To pack a marker, and to score a pair, in the solver's scan."""
        width = strip_width(len(self._panel))
        bits = self._cut(self._panel.truth[self._markers], width)
        roles = np.vstack([np.arange(2 * width), np.ones((2, 2 * width)), np.zeros(2 * width)])
        lanes = EffectJob(self._residual, self._mask, roles, width, 1, 0, 1, 0.0, False).lanes()
        strips = list[Strip]()
        sides = iter(np.split(roles, 2, axis=1))
        packing = _seconds(lambda: strips.append(Strip(lanes, bits, self._mask, next(sides))))
        shortlist = Shortlist(48, 0.0, False, 1, 2 * width, 0)
        held = strips[:1] * min(max(self._panel.shape[1] // width, 1), HELD_MARKERS // width)
        pair = _seconds(lambda: shortlist.scan(held, strips[1])) / (len(held) * width**2)
        return self._scale * packing / width, self._scale * pair

    def pair_scan(self, share: float, every_coding: bool) -> tuple[float, float]:
        """The same for the findings' scan, on this share of the rows."""
        rng, panel = np.random.default_rng(0), self._panel
        used = min(share * len(panel), self._n)
        levels = np.where(rng.random(self._n) < used / self._n, rng.integers(4, size=self._n), -1)
        groups = RowGroups(levels.astype(np.int8), np.linspace(-1, 1, 4))
        truth = panel.truth[self._markers]
        has_three = every_coding and bool(panel.calls.counts[self._variants, 1].any())
        width = RUN_WIDTH // (1 + has_three)
        wide = self._cut(truth ^ truth[:, 3:], width)
        narrow = wide & np.roll(wide, 1, axis=1) if has_three else None
        facts = np.tile(np.array([1 + 2 * has_three, 1, 1, 0], np.int32), (width, 1))
        listed, run = Listed(groups, wide, narrow, facts, 0), Run(groups)
        others = (
            None if cut is None else np.roll(cut, 7, axis=1) & self._mask for cut in (wide, narrow)
        )
        wide, narrow = others  # type: ignore[assignment]
        turning = _seconds(lambda: run.turn(wide, narrow, facts, width))
        shortlist = Shortlist(1, 0.0, False, N_REGIONS, 2 * width, 1)
        scoring = _seconds(lambda: run.scan(listed, 5.0, shortlist))
        scale = share * len(panel) / used
        return self._scale * turning / width, scale * scoring / width**2

    @cached_property
    def cube(self) -> float:
        """Of a product of matrices, for the cube of their side."""
        matrix = np.ones((256, 256))
        return _seconds(lambda: matrix @ matrix.T.copy()) / 256**3


def _scan_seconds(scope: Scope, marker: float, pair: float, held: float) -> float:
    """`held` is how many markers a block holds; the rest are prepared anew for each block."""
    order, n_lead = scope.scan_order()
    n_pairs = count_pairs(range(n_lead), range(len(order)))
    return n_pairs * pair + (len(order) + n_pairs / max(held, 64) * (n_lead > held)) * marker


def _pair_seconds(rates: _Rates, n: int, demand: Demand, budget: Budget, read: float) -> float:
    """Of the findings' scans: of all pairs, which may be screened, and of those with a locus, which are
    not. A thread that has no memory for a run counts as if it worked."""
    work, scope, total = demand.work, demand.scope, 0.0
    block = max(
        min(budget.block_bytes, budget.spare_bytes - ANALYSIS_BYTES), budget.block_bytes / 4
    )
    memory = ScanMemory(int(block), budget.thread_bytes)
    scans = [(scope, work.scanned_share)]
    scans += [(scope.at_most(Limits(parents=work.n_loci)), 1.0)] * LOCUS_SCANS * bool(work.n_loci)
    for own, share in scans:
        turning, pair = rates.pair_scan(share, work.every_coding)
        n_runs, held_bytes = share_memory(
            memory, int(RUN_WIDTH * n * (1 + share) / 8), demand.n_threads
        )
        seconds = _scan_seconds(
            own, turning + read, pair, held_bytes / (n * min(share, HELD_A_ROW))
        )
        total += seconds * demand.n_threads / n_runs
    return total


def _fit_seconds(rates: _Rates, n: int, demand: Demand, budget: Budget, scan_threads: int) -> float:
    """The scans, the passes over single markers and the serial work, each over its threads."""
    work, scope = demand.work, demand.scope
    of_calls = rates.cut if budget.holds_calls else rates.read
    of_bits, scanning, n_passes = of_calls * (not budget.resident), 0.0, work.n_passes
    if work.n_scans:
        packing, pair = rates.scan
        held = budget.block_bytes / (n / 8)
        scanning += work.n_scans * _scan_seconds(scope, packing + of_bits, pair, held)
        n_passes += work.n_scans * (
            PASSES_A_SLOPE * scope.n_slopes
            + PASSES_OF_TRIPLES * (scope.max_conditions > 1)
            + PASSES_OF_WEIGHTS * work.is_weighted
        )
    passing = n_passes * scope.n_mains * (rates.product + of_bits)
    passing += (
        work.n_site_products * (rates.product + of_calls) + work.n_test_products * rates.product
    )
    passing += scope.n_mains * rates.read * budget.holds_calls
    if work.n_pair_scans:
        scanning += _pair_seconds(rates, n, demand, budget, of_calls)
    serial = work.decomposed_side**3 * EIGEN_PRODUCTS * rates.cube
    return (
        scanning / scan_threads
        + passing / demand.n_threads
        + serial
        + work.n_serial * rates.product
    )


def estimate_seconds(
    panel: CodedCalls, demands: Sequence[Demand], budget: Budget, scan_threads: int
) -> list[float]:
    """The threads time their tiles together, for two that share a core slow each other."""

    def estimate(thread: int) -> list[float]:
        rates = _Rates(panel)
        return [_fit_seconds(rates, len(panel), each, budget, scan_threads) for each in demands]

    with start_workers(min(demands[0].n_threads, MOST_THREADS)) as workers:
        estimates = workers.map(estimate, range(workers.count))
    release_freed()
    return np.mean(estimates, axis=0).tolist()
