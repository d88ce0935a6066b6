"""What a run of several traits writes beside their folders: one table of findings, and an index."""

from pathlib import Path

import pandas as pd

from cmenet._cli.output import write_tsv, writing
from cmenet._findings.tables.across_traits import across_traits
from cmenet._readers.results import read_results
from cmenet._report.overview import overview_page
from cmenet._runtime.progress import log
from cmenet._runtime.types import Array
from cmenet._tables.words import Row

TRAITS, FINDINGS, INDEX = OVERVIEW = "traits.tsv", "findings.tsv", "index.html"


def _link(out: Path, row: Row) -> str | None:
    names = [f"{row.get('folder')}/{name}" for name in ("report.html", FINDINGS)]
    return next((name for name in names if "folder" in row and (out / name).exists()), None)


def write_overview(out: Path, rows: list[Row], correlations: Array, guarantee: str) -> None:
    """`rows` are the traits' outcomes. Their findings are read back, for a resume has no others."""
    tables = {
        row["trait"]: read_results(out / row["folder"] / FINDINGS)
        for row in rows
        if "n_findings" in row
    }
    searched = [row["trait"] in tables for row in rows]
    findings, n_effective = across_traits(tables, correlations[searched][:, searched])
    links = {row["trait"]: _link(out, row) for row in rows}
    page = overview_page(rows, links, findings, n_effective, guarantee)
    names = [TRAITS, INDEX, *[FINDINGS] * bool(tables)]
    with writing(*(out / name for name in names)) as paths:
        write_tsv(pd.DataFrame(rows, dtype=object), paths[0])
        paths[1].write_text(page, encoding="utf-8")
        if tables:
            write_tsv(findings, paths[2])
    if not tables:
        (out / FINDINGS).unlink(missing_ok=True)  # an earlier run's would pass for this one's
    log.info("Wrote %s in %s", ", ".join(names), out)
