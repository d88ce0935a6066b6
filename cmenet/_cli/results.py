"""The files of one trait's results."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from cmenet._cli.options import Given
from cmenet._cli.output import write_tsv, writing
from cmenet._cli.traits import TraitRun
from cmenet._report.images import BYTES_A_PROCESS
from cmenet._runtime.memory import release_freed, spare_bytes
from cmenet._runtime.progress import log
from cmenet._runtime.workers import count_threads
from cmenet._tables.findings import Findings
from cmenet._tables.result import TraitResult
from cmenet._tables.words import Row

REPORT = "report.html"
FINDING_RESULTS = {
    "findings.tsv": "established",
    "hubs.tsv": "hubs",
    "candidates.tsv": "candidates",
    "linked_pairs.tsv": "linked",
    "loci.tsv": "loci",
    "covariate_products.tsv": "products",
}


def finding_tables(findings: Findings | None) -> dict[str, pd.DataFrame | None]:
    return {file: getattr(findings, name, None) for file, name in FINDING_RESULTS.items()}


def write_results(
    given: Given,
    run: TraitRun,
    result: TraitResult,
    files: Mapping[str, pd.DataFrame | Callable[[Path], None] | None],
    notes: list[str],
    of_model: Callable[[Any], Row] = lambda result: {},
) -> None:
    """Each file is a table, or a function that writes it. The report comes last and apart, so that the
    others do not share its fate: it is the largest."""
    wanted = {name: content for name, content in files.items() if content is not None}
    with writing(*(run.out / name for name in wanted)) as paths:
        for content, path in zip(wanted.values(), paths, strict=True):
            content(path) if callable(content) else write_tsv(content, path)
    for name in {*files, REPORT} - set(wanted):
        (run.out / name).unlink(missing_ok=True)  # an earlier run's would pass for this one's
    release_freed()
    from cmenet._report.page import write_report  # only now, for matplotlib takes memory

    trait = run.study.trait_name or ""
    count = min(count_threads(run.n_threads), spare_bytes(given.memory_limit) // BYTES_A_PROCESS)
    write_report(run.out / REPORT, result, trait, given.by_flag(), notes, of_model(result), count)
    log.info("Wrote %s in %s", ", ".join([*wanted, REPORT]), run.out)
