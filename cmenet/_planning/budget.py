"""How a memory limit is shared out, and how much work a fit has. See docs/large-data.md."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from cmenet._effects.scope import Scope
from cmenet._panel.bits import BLOCK_BYTES, n_words
from cmenet._panel.coded import CodedCalls
from cmenet._runtime.errors import InputError
from cmenet._runtime.memory import (
    KEPT_BY_DEFAULT,
    MIB,
    default_limit,
    keep_little_freed,
    parse_size,
    release_freed,
    resident_size,
    show_size,
)
from cmenet._runtime.types import Size
from cmenet._scan.effect_scan import strip_width

LARGEST_BLOCK = 512 * MIB  # a larger one would save next to no packing
SMALL_CALLS = 128 * MIB  # a larger panel has long records, which are quick to read in any order
HELD_SHARE = 1 / 3  # of the spare memory: the most that the calls may take, so as to be read once
ANALYSIS_BYTES = 96 * MIB  # what the large route holds during a scan, with a full null model
SPARSE_ROOM = 4 * MIB  # what a thread touches of `sparse_room` in sparse.h
SLACK = 40 * MIB  # the allocator's leftovers, and libraries that load later
# Measured peaks: vectors of n floats for a fit and for each solver, and a solver's Gram rows.
VECTORS, VECTORS_A_SOLVER, POOL_BYTES = 12, 5, 12 * MIB
# A slope's values and its curves, with their copies; and a point of a partial likelihood, twice.
VECTORS_A_SLOPE, VECTORS_OF_RISK = 16, 16
# An analysis ends before any solver starts. It has the vectors of a null model and of a test, and
# the hubs' score: half a vector for each of its segments, of which there are 24 at most.
VECTORS_OF_ANALYSIS, SCORE_SEGMENTS = 20, 24
VECTORS_A_THREAD = 4  # beyond the first, in an analysis; and as many again if each has its own test
TEST_BYTES = 16 * MIB  # the blocks of a test's columns; and later matplotlib, with one figure
GRAM_COPIES = 12  # of the covariates' Gram matrix, while a test decomposes it
EXACT_COPIES = 4  # of the covariates, on the exact route: weighted, and rotated, for two models

LIKELIHOOD_FACTOR = 4  # how many more products a likelihood takes than least squares
SCANS = 10  # a solver makes about this many if few effects are found


class Work(NamedTuple):
    n_solvers: int = 1
    n_scans: float = SCANS  # of all pairs, in all
    n_passes: float = 0  # over single markers
    decomposed_side: int = 0  # of the matrix that the findings' exact route may decompose
    n_vectors: int = 0  # of n floats, beyond those of every fit
    n_analyses: int = 0  # of the findings, or of a background
    n_pair_scans: float = 0  # the findings' own
    scanned_share: float = 1.0  # of the rows, in those
    every_coding: bool = False
    n_site_products: float = 0  # of a site and a vector, in the null model
    n_test_products: float = 0  # the full tests, in products of a marker and a vector
    n_loci: int = 0
    n_serial: float = 0  # all else, which takes one thread, in products of a marker and a vector
    is_weighted: bool = False
    n_covariates: int = 0  # their columns


@dataclass(frozen=True)
class Demand:
    """What a fit needs, beside the panel."""

    scope: Scope
    work: Work
    n_threads: int
    memory_limit: Size | None


@dataclass(frozen=True)
class Budget:
    resident: bool  # whether all the bits are held in memory
    block_bytes: int  # for the packed markers during a scan, and for cached markers between scans
    peak_bytes: int
    tight: bool
    spare_bytes: float = math.inf  # what the limit leaves beside the bits and the solvers
    holds_calls: bool = False  # in memory, for the findings
    thread_bytes: int = 0  # each thread's own, beside the block


def _analysis_bytes(panel: CodedCalls, work: Work, n_threads: int) -> int:
    """What an analysis holds at its peak, beside the panel, the covariates and a scan."""
    n_chromosomes = panel.markers["chrom"].nunique()
    n_segments = min(n_chromosomes, SCORE_SEGMENTS) if n_chromosomes > 1 else SCORE_SEGMENTS
    n_vectors = VECTORS_OF_ANALYSIS + n_segments // 2 + VECTORS_A_THREAD * (n_threads - 1)
    n_vectors += EXACT_COPIES * work.n_covariates * bool(work.decomposed_side)
    return 8 * len(panel) * n_vectors + TEST_BYTES


def _checked_limit(memory_limit: Size | None, least: int, panel: CodedCalls, n_threads: int) -> int:
    """In bytes. Only one that the user gave is refused."""
    if memory_limit is None:
        return max(default_limit(), least)
    if (limit := parse_size(memory_limit)) < least:
        n, p = panel.shape
        raise InputError(
            f"a memory limit of {show_size(limit)} is too small for {n:,} samples and {p:,} markers on "
            f"{n_threads} threads; the smallest that would do is {math.ceil(least / MIB) + 8}MiB"
        )
    return limit


def spare_for_tests(
    panel: CodedCalls, work: Work, n_threads: int, memory_limit: Size | None
) -> float:
    """What the limit leaves beside a null model and tests of given interactions, one on each thread."""
    if memory_limit is not None:
        release_freed()
    n, p = panel.shape
    of_thread = 8 * n * VECTORS_A_THREAD + 8 * GRAM_COPIES * work.n_covariates**2
    least = (
        resident_size() + SLACK + 400 * p + 8 * n * work.n_vectors
        + _analysis_bytes(panel, work, n_threads) + n_threads * (of_thread + TEST_BYTES // 2)
    )  # fmt: skip
    spare = _checked_limit(memory_limit, least, panel, n_threads) - least
    return max(spare - n_threads * keep_little_freed(), 0) if spare < LARGEST_BLOCK else spare


def plan_memory(panel: CodedCalls, demand: Demand) -> Budget:
    """Takes the fixed needs from the limit. The rest holds the panel if it can, and a scan's block."""
    (n, p), marker_bytes = panel.shape, 8 * n_words(len(panel))
    if not panel.calls.in_memory or demand.memory_limit is not None:
        release_freed()
    strip = strip_width(n) * (marker_bytes + 200)
    work = demand.work
    of_solvers = 8 * n * VECTORS + work.n_solvers * (8 * n * VECTORS_A_SOLVER + POOL_BYTES + 64 * p)
    of_analysis = _analysis_bytes(panel, work, demand.n_threads) if work.n_analyses else 0
    of_thread = 2 * strip + SPARSE_ROOM + 8 * n + 3 * min(BLOCK_BYTES, strip)
    of_scan = demand.n_threads * of_thread
    at_once = max(of_solvers + of_scan, of_analysis)
    if work.n_analyses > 1:  # the background of a fold is found while the solvers stand
        at_once = of_solvers + max(of_scan + 8 * n * VECTORS, of_analysis)
    fixed = (
        resident_size() + SLACK + 200 * p + 8 * n * work.n_vectors + at_once
        + demand.n_threads * 8 * GRAM_COPIES * work.n_covariates**2
    )  # fmt: skip
    bits = 0 if panel.shared_bits() is not None else p * marker_bytes
    block = min(
        LARGEST_BLOCK, (demand.scope.scan_order()[1] + strip_width(n)) * (marker_bytes + 200)
    )
    limit = _checked_limit(demand.memory_limit, fixed + 2 * strip, panel, demand.n_threads)
    spare = limit - fixed
    # LAPACK's peak, which ends before any scan.
    decomposing = 3 * 8 * demand.work.decomposed_side**2
    calls = 2 * len(panel.calls.variants) * marker_bytes * bool(demand.work.n_analyses)
    holds_calls = 0 < calls <= HELD_SHARE * spare and not panel.calls.in_memory
    spare, fixed = spare - calls * holds_calls, fixed + calls * holds_calls
    if bits == 0 or (bits + block <= spare and (demand.work.n_scans or bits <= SMALL_CALLS)):
        block = min(block, spare - bits)
        peak = fixed + bits + max(block, min(decomposing, spare - bits))
        tight = 2 * (fixed + bits + block) > limit
        if limit - peak < demand.n_threads * KEPT_BY_DEFAULT:
            keep_little_freed()
        return Budget(True, block, peak, tight, spare - bits, holds_calls, of_thread)
    block = min(spare, LARGEST_BLOCK)
    tight = 2 * (fixed + block) > limit or bits + block > spare
    if spare < LARGEST_BLOCK:  # the block then takes all that there is
        block = max(block - demand.n_threads * keep_little_freed(), block // 4, 2 * strip)
    return Budget(False, block, fixed + block, tight, spare, holds_calls, of_thread)
