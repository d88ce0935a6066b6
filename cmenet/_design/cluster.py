"""Scans as tasks on a dask cluster. The residual goes out once a scan, and only candidates return."""

import math
import pkgutil
import socket
from collections import Counter
from collections.abc import Iterable
from concurrent.futures import CancelledError
from typing import TYPE_CHECKING, Any

from cmenet._design.checkpoint import SavedScan
from cmenet._design.markers import MarkerBits, ResidentBits, StreamedBits
from cmenet._design.pair_scan import PairJob
from cmenet._design.scan import ScanJob, ScanResult, count_pairs, merge, strip_width
from cmenet._panel.calls import Calls
from cmenet._panel.coded import CodedCalls
from cmenet._runtime.errors import InputError
from cmenet._runtime.memory import MIB
from cmenet._runtime.progress import Advance, log
from cmenet._runtime.types import Client
from cmenet._version import __version__

if TYPE_CHECKING:
    from distributed import Future

TILE_BYTES = 128 * MIB  # of packed markers in a task, so that a worker needs 0.5 GB a thread
# So that a slow worker holds up no scan for long. With over two, dask also spreads the tasks over
# all workers, and not just those that have the data.
TASKS_A_THREAD = 3
# A cluster that loses its data so often, with no tile done between, is not going to recover.
ATTEMPTS = 4
VERSION = "cmenet:__version__"

Tile = tuple[range, range]
Job = ScanJob | PairJob


def _check_versions(theirs: Iterable[str], ours: str) -> None:
    if others := sorted(set(theirs) - {ours}):
        raise InputError(f"some dask workers have cmenet {', '.join(others)}, but this is {ours}")


def _scan_tile(source: Any, job: Job, tile: Tile, version: str) -> ScanResult:
    _check_versions([pkgutil.resolve_name(VERSION)], version)  # this worker may have joined late
    try:
        return job.scan_tile(source, *tile)
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(
            f"the dask worker on {socket.gethostname()} cannot open {error.filename} "
            f"({error.strerror}). Every node needs the file, or a copy, at that path"
        ) from None


def count_cluster_threads(client: Client) -> int:
    if not (hasattr(client, "submit") and hasattr(client, "scatter")):
        raise InputError(f"client must be a dask.distributed.Client; got {client!r}")
    return max(1, sum(client.nthreads().values()))


def _await_worker(client: Client) -> None:
    """A scatter gives up if no worker runs. A task waits, and wakes an adaptive cluster."""
    if not client.nthreads():
        log.warning("Waiting for the first dask worker")
    try:
        first = client.submit(pkgutil.resolve_name, VERSION, pure=False).result()
        others = client.run(pkgutil.resolve_name, VERSION, on_error="return").values()
        for error in (other for other in others if isinstance(other, ImportError)):
            raise error
    except ImportError as error:
        raise InputError(f"the dask workers cannot import cmenet: {error}") from None
    _check_versions([first, *(other for other in others if isinstance(other, str))], __version__)


class Cluster:
    def __init__(self, client: Client, panel: CodedCalls, bits: MarkerBits) -> None:
        self._client = client
        by_path = not panel.calls.in_memory and panel.calls.shareable
        self._bits = StreamedBits(panel, 0) if by_path else bits
        self._calls, self._by_path = panel.calls, by_path or not isinstance(bits, ResidentBits)
        self._sent: dict[type, Future] = {}  # what each kind of job reads

    def _source(self, job: Job) -> MarkerBits | Calls:
        if isinstance(job, ScanJob):
            return self._bits
        return self._calls if self._by_path else self._calls.copy_in_memory()

    def _tiles(self, job: Job) -> list[Tile]:
        width, n_places = strip_width(self._bits.n_rows), job.n_places
        pairs_a_task = count_pairs(range(job.n_lead), range(n_places)) / (
            TASKS_A_THREAD * count_cluster_threads(self._client)
        )
        side = min(math.sqrt(pairs_a_task), TILE_BYTES / max(job.held_bytes(self._bits.n_rows), 1))
        side = width * max(1, int(side / width))
        tiles = []
        for start in range(0, max(job.n_lead, 1), side):
            lead = range(start, min(start + side, job.n_lead))
            length = max(side, side**2 // max(len(lead), 1))
            tiles += [(lead, lead)] * bool(lead)
            tiles += [
                (lead, range(at, min(at + length, n_places)))
                for at in range(lead.stop, n_places, length)
            ]
        return tiles

    def _send(self, value: object) -> "Future":
        """To one worker, from which the others fetch it when they get a tile.

        dask's broadcast fails, or never ends, if a worker retires meanwhile.
        """
        try:
            return self._client.scatter([value], hash=False)[0]
        except KeyError as error:
            raise ConnectionError(f"the worker {error} has left") from None

    def scan(self, job: Job, saved: SavedScan, advance: Advance) -> ScanResult:
        """dask reruns the tasks of a worker that dies. Data that dies with it is sent again here."""
        from distributed import as_completed

        found: list[ScanResult] = []
        left = set()

        def collect(tile: Tile, result: ScanResult) -> None:
            found[:] = [merge([*found, result], job.top)]
            left.discard(tile)
            advance(count_pairs(*tile))

        if not self._sent:
            _await_worker(self._client)
        tiles = self._tiles(job)
        for tile in tiles:
            left.add(tile)
            if (result := saved.get(tile)) is not None:
                collect(tile, result)
        failures = Counter[int]()  # by how many tiles were left
        while True:
            futures: dict[Future, Tile] = {}
            try:
                if left and type(job) not in self._sent:
                    self._sent[type(job)] = self._send(self._source(job))
                sent_job = self._send(job) if left else None
                for tile in filter(left.__contains__, tiles):
                    futures[
                        self._client.submit(
                            _scan_tile,
                            self._sent[type(job)],
                            sent_job,
                            tile,
                            __version__,
                            pure=False,
                        )
                    ] = tile
                for future in as_completed(futures, loop=self._client.loop):
                    collect(futures[future], saved.put(futures[future], future.result()))
                    del futures[future]
                break
            except (CancelledError, ConnectionError, OSError) as error:
                failures[len(left)] += 1
                if failures[len(left)] == ATTEMPTS:
                    raise
                log.warning("The cluster lost data (%r), which is being sent again", error)
                self._sent = {}
                _await_worker(self._client)
            finally:
                if futures:
                    self._client.cancel(list(futures))
        return found[0]
