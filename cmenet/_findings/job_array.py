"""The steps of a job array that come before the results: its preparation, and each job."""

from dataclasses import fields

from cmenet._findings.discovery import Discovery, scan_identity
from cmenet._findings.genome.genome import SharedGenome
from cmenet._findings.request import SearchRequest
from cmenet._model.families import Family
from cmenet._panel.coded import CodedCalls
from cmenet._planning.budget import Work
from cmenet._planning.options import Options
from cmenet._planning.resources import Resources
from cmenet._planning.task import Task, plan_task
from cmenet._runtime.errors import InputError
from cmenet._runtime.progress import log
from cmenet._scan.grid import ArrayPart
from cmenet._scan.pair_scan import PairJob
from cmenet._scan.results import ScanResult
from cmenet._scan.shared_scan import SharedScan, write_shared_scan
from cmenet._study.study import Study


class _ReachedScan(Exception):
    def __init__(self, job: PairJob) -> None:
        self.job = job


class _UpToTheScan(Resources):
    """Stops the search at its first scan, so that the scan is planned by the code that will use it."""

    def scan_pairs(self, job: PairJob) -> ScanResult:
        raise _ReachedScan(job)


def _first_scan(
    task: Task, resources: Resources, request: SearchRequest, shared: SharedGenome | None
) -> PairJob:
    pairs_alone = request._replace(
        coverage=request.coverage._replace(hubs=False, summary_stats=False)
    )
    held = {field.name: getattr(resources, field.name) for field in fields(resources)}
    try:
        Discovery(task, _UpToTheScan(**held), pairs_alone, shared, False)
    except _ReachedScan as reached:
        return reached.job
    raise InputError("there is no scan of pairs for jobs to share; use --resume for the results")


def prepare_array(task: Task, request: SearchRequest, shared: SharedGenome | None) -> None:
    """Stores the null model and the scan of all pairs, unless the checkpoint has them."""
    with task.resources(must_save=True) as resources:
        checkpoint, identity = resources.checkpoint, scan_identity(task, request)
        assert checkpoint is not None
        if not checkpoint.is_prepared:
            write_shared_scan(checkpoint, _first_scan(task, resources, request, shared), identity)
        log.info(
            "Prepared a scan of %d tiles, for up to that many jobs. Run each with --parallel K N, and "
            "then --resume",
            SharedScan.read(checkpoint, identity).n_tiles,
        )


def run_job(
    study: Study[CodedCalls],
    family: Family,
    options: Options,
    request: SearchRequest,
    part: ArrayPart,
) -> None:
    """Scans and saves one job's tiles. It needs neither the genome nor the null model."""
    work = Work(n_scans=0, n_analyses=1)
    task = plan_task(study, family, options, lambda scope, response: work, announces=False)
    with task.resources(must_save=True, must_exist=True) as resources:
        assert resources.checkpoint is not None
        scan = SharedScan.read(resources.checkpoint, scan_identity(task, request))
        resources.checkpoint.sign(part, scan.stamp)
        n_scanned = resources.scan_part(scan.job, part)
    n_own = len(part.of(range(scan.n_tiles)))
    log.info(
        "Job %d of %d is finished. Its tiles: %d of %d, of which %d were saved before",
        *part, n_own, scan.n_tiles, n_own - n_scanned,
    )  # fmt: skip
