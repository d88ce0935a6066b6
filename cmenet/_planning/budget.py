"""How a memory limit is shared out, and how much work a fit has. See docs/large-data.md."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from cmenet._effects.scope import Scope
from cmenet._panel.bits import BLOCK_BYTES, n_words
from cmenet._panel.coded import CodedCalls
from cmenet._runtime.errors import InputError
from cmenet._runtime.memory import (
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
SPARSE_ROOM = 4 * MIB  # what a thread touches of `sparse_room` in sparse.h
SLACK = 40 * MIB  # the allocator's leftovers, and libraries that load later
# Measured peaks: vectors of n floats for a fit and for each solver, and a solver's Gram rows.
VECTORS, VECTORS_A_SOLVER, POOL_BYTES = 12, 5, 12 * MIB
# A slope's values and its curves, with their copies; and a point of a partial likelihood, twice.
VECTORS_A_SLOPE, VECTORS_OF_RISK = 16, 16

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
    n_serial: float = 0  # all else, which takes one thread, in products of a marker and a vector
    is_weighted: bool = False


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


def plan_memory(panel: CodedCalls, demand: Demand) -> Budget:
    """Takes the fixed needs from the limit. The rest holds the panel if it can, and a scan's block."""
    (n, p), marker_bytes = panel.shape, 8 * n_words(len(panel))
    if not panel.calls.in_memory or demand.memory_limit is not None:
        release_freed()
    strip = strip_width(n) * (marker_bytes + 200)
    n_vectors = VECTORS + demand.work.n_vectors + VECTORS_A_SOLVER * demand.work.n_solvers
    of_thread = 2 * strip + SPARSE_ROOM + 8 * n + 3 * min(BLOCK_BYTES, strip)
    fixed = (
        resident_size() + SLACK + 200 * p + 8 * n * n_vectors
        + demand.work.n_solvers * (POOL_BYTES + 64 * p)
        + demand.n_threads * of_thread
    )  # fmt: skip
    bits = 0 if panel.shared_bits() is not None else p * marker_bytes
    block = min(
        LARGEST_BLOCK, (demand.scope.scan_order()[1] + strip_width(n)) * (marker_bytes + 200)
    )
    limit = default_limit() if demand.memory_limit is None else parse_size(demand.memory_limit)
    least = fixed + 2 * strip
    if limit < least and demand.memory_limit is not None:
        raise InputError(
            f"a memory limit of {show_size(limit)} is too small for {n:,} samples and {p:,} markers on "
            f"{demand.n_threads} threads; the smallest that would do is {math.ceil(least / MIB) + 8}MiB"
        )
    spare = max(limit, least) - fixed
    # LAPACK's peak, which ends before any scan.
    decomposing = 3 * 8 * demand.work.decomposed_side**2
    calls = 2 * len(panel.calls.variants) * marker_bytes * bool(demand.work.n_analyses)
    holds_calls = 0 < calls <= min(SMALL_CALLS, spare / 8) and not panel.calls.in_memory
    if bits == 0 or (bits + block <= spare and (demand.work.n_scans or bits <= SMALL_CALLS)):
        bits += calls * holds_calls
        block = min(block, spare - bits)
        peak = fixed + bits + max(block, min(decomposing, spare - bits))
        tight = 2 * (fixed + bits + block) > limit
        return Budget(True, block, peak, tight, spare - bits, holds_calls, of_thread)
    block = min(spare, LARGEST_BLOCK)
    tight = 2 * (fixed + block) > limit or bits + block > spare
    if spare < LARGEST_BLOCK:  # the block then takes all that there is
        block = max(block - demand.n_threads * keep_little_freed(), block // 4, 2 * strip)
    return Budget(False, block, fixed + block, tight, spare, False, of_thread)
