"""The one way to run a scan: tile by tile, on threads or on a cluster, past the tiles that are saved."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cmenet._runtime.progress import Advance, Progress
from cmenet._runtime.types import Array
from cmenet._scan.checkpoint import Checkpoint, SavedScan
from cmenet._scan.effect_scan import EffectJob
from cmenet._scan.grid import LEAST_TILE_WORK, ArrayPart, Tile, count_pairs, grid
from cmenet._scan.job import Collect
from cmenet._scan.pair_scan import PairJob
from cmenet._scan.results import ScanResult, merge
from cmenet._scan.threads import Job

RunTiles = Callable[[Job, Sequence[Tile], Advance, Collect], None]


@dataclass(frozen=True)
class Driver:
    run_tiles: RunTiles  # `scan_tiles` with a machine's means, or a cluster's
    checkpoint: Checkpoint | None
    progress: Progress

    def scan_pairs(self, job: PairJob) -> ScanResult:
        return self._recalled(job, lambda: self._by_tiles(job))

    def scan_part(self, job: PairJob, part: ArrayPart) -> int:
        """Saves those of one job's tiles that the checkpoint lacks, and returns their number."""
        saved = SavedScan(self.checkpoint, vars(job).values())
        tiles = part.of(grid(job.n_lead, job.n_places, job.n_rows, job.width))
        left = [tile for tile in tiles if not (saved.has(tuple(tile)) or saved.has("whole"))]

        def collect(tile: Tile, result: ScanResult) -> None:
            saved.put(tuple(tile), result)

        if left:
            n_pairs = sum(count_pairs(*tile) for tile in left)
            with self.progress.stage("Scanning pairs", n_pairs) as advance:
                self.run_tiles(job, left, advance, collect)
        return len(left)

    def scan_effects(self, job: EffectJob, minor_counts: Array) -> ScanResult:
        """A pair costs the minor rows of its later marker, so the rarest are scanned last. That changes
        no result. `minor_counts` has those rows for each marker of the panel."""

        def scan() -> ScanResult:
            places, scores = np.arange(job.n_places), np.empty(job.n_places)
            lead = job.roles[0, : job.n_lead].astype(np.int64)
            places[: job.n_lead] = np.argsort(-minor_counts[lead], kind="stable")
            found = self._by_tiles(replace(job, roles=job.roles[:, places]))
            scores[places] = found.all_main_scores()
            return replace(found, main_scores={0: scores})

        return self._recalled(job, scan)

    def _recalled(self, job: Job, scan: Callable[[], ScanResult]) -> ScanResult:
        saved = SavedScan(self.checkpoint, vars(job).values())
        return saved.get("whole") or saved.put("whole", scan())

    def _by_tiles(self, job: Job) -> ScanResult:
        """The tiles' results, merged. Those that the checkpoint lacks are run, and saved as they come."""
        tiles, found = grid(job.n_lead, job.n_places, job.n_rows, job.width), list[ScanResult]()
        n_pairs = count_pairs(range(job.n_lead), range(job.n_places))
        is_long = n_pairs * job.n_rows > LEAST_TILE_WORK
        in_parts = tiles[1:] or (self.checkpoint is not None and self.checkpoint.parts)
        saved = SavedScan(self.checkpoint if in_parts else None, vars(job).values())

        def collect(tile: Tile, result: ScanResult) -> None:
            found[:] = [merge([*found, saved.put(tuple(tile), result)], job.top)]

        with (self.progress if is_long else Progress()).stage("Scanning pairs", n_pairs) as advance:
            left = []
            for tile in tiles:
                if (result := saved.get(tuple(tile))) is None:
                    left.append(tile)
                else:
                    found[:] = [merge([*found, result], job.top)]
                    advance(count_pairs(*tile))
            if left:
                self.run_tiles(job, left, advance, collect)
        return found[0]
