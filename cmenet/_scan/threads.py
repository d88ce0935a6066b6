"""Tiles on the threads of one machine.

As many lead places are held as the memory allows, whichever tiles they are of, and the others stream
past. Each tile has a shortlist for each thread that visits it. A total order merges those, so neither
the memory nor the threads change what is found.
"""

import threading
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from cmenet._core import Shortlist
from cmenet._runtime.memory import release_freed
from cmenet._runtime.progress import Advance
from cmenet._runtime.workers import Workers
from cmenet._scan.effect_scan import EffectJob
from cmenet._scan.grid import Tile, count_pairs, split
from cmenet._scan.job import Collect, Kernel, ScanMemory
from cmenet._scan.pair_scan import PairJob
from cmenet._scan.results import ScanResult, merge

Job = EffectJob | PairJob


def _blocks(kernel: Kernel, tiles: Sequence[Tile]) -> Iterator[dict[range, list[range]]]:
    """The parts that are held together, by the lead of their tiles."""
    block, used = dict[range, list[range]](), 0.0
    for lead in dict.fromkeys(tile.lead for tile in tiles):
        for part in split(lead, kernel.part_size):
            if block and used + kernel.held_bytes(part) > kernel.block_bytes:
                yield block
                block, used = {}, 0.0
            block.setdefault(lead, []).append(part)
            used += kernel.held_bytes(part)
    yield block or {range(0): []}  # with no pairs there are still main effects


class _Sweep:
    def __init__(
        self, job: Job, kernel: Kernel, workers: Workers, advance: Advance, collect: Collect
    ) -> None:
        self._job, self._kernel, self._workers = job, kernel, workers
        self._advance, self._collect, self._lock = advance, collect, threading.Lock()
        self._idle = defaultdict[Tile, list[Shortlist]](list)

    def run(self, block: dict[range, list[range]], tiles: Sequence[Tile]) -> None:
        """Scores the pairs of these tiles that have a place in the block."""
        self._block, visits = block, defaultdict[range, list[Tile]](list)
        for tile in (tile for tile in tiles if tile.lead in block):
            first = min((part.start for part in block[tile.lead]), default=0)
            for run in self._kernel.runs(tile.others):
                visits[run] += [tile] * (run.stop > first)
        self._runs_left = Counter(tile for own in visits.values() for tile in own)
        self._kernel.hold([part for parts in block.values() for part in parts], self._workers)
        longest_first = sorted(filter(visits.get, visits), key=lambda run: -run.start)
        self._workers.map(lambda run: self._visit(run, visits[run]), longest_first)
        self._kernel.hold([], self._workers)

    def _visit(self, run: range, tiles: list[Tile]) -> None:
        """Scores one run against the held parts of each tile. The last run of a tile finishes it."""
        kernel = self._kernel
        with kernel.turned(run) as turned:
            for tile in tiles:
                with self._lock:
                    shortlist = self._idle[tile].pop() if self._idle[tile] else kernel.shortlist()
                parts = [part for part in self._block[tile.lead] if part.start < run.stop]
                for at in range(0, len(parts), kernel.parts_at_once):
                    self._workers.check()
                    kernel.score(some := parts[at : at + kernel.parts_at_once], turned, shortlist)
                    self._advance(count_pairs(range(some[0].start, some[-1].stop), run))
                with self._lock:
                    self._idle[tile].append(shortlist)
                    self._runs_left[tile] -= 1
                    if self._runs_left[tile] == 0:
                        self._finish(tile)

    def _finish(self, tile: Tile) -> None:
        if (parts := self._block[tile.lead]) and parts[-1].stop < tile.lead.stop:
            return  # the next block has more of it
        # The first row of tiles has every run once.
        scores = self._kernel.main_scores.copy() if tile.lead.start == 0 else {}
        own = {start: run for start, run in scores.items() if start in tile.others}
        found = [ScanResult(*shortlist.result(), own) for shortlist in self._idle.pop(tile)]
        self._collect(tile, merge(found, self._job.top))


def scan_tiles(
    source: Any,
    workers: Workers,
    memory: ScanMemory,
    job: Job,
    tiles: Sequence[Tile],
    advance: Advance,
    collect: Collect,
) -> None:
    """`source` is what the job's kernel reads: the markers' bits, or the calls."""
    kernel: Kernel = job.kernel(source, memory, workers.count)
    sweep = _Sweep(job, kernel, workers, advance, collect)
    if memory.tight:
        release_freed()  # of the markers' cache
    for block in _blocks(kernel, tiles):
        sweep.run(block, tiles)
        if memory.tight or len(tiles) > 1:  # a large block leaves much behind
            release_freed()
