"""What a run of several traits writes beside their folders: one table of findings, and an index."""

from pathlib import Path
from urllib.parse import quote

import pandas as pd

from cmenet._cli.output import write_tsv, writing
from cmenet._readers.results import read_results
from cmenet._results.across_traits import across_traits, recurring_pairs
from cmenet._results.words import Row, records, template
from cmenet._runtime.progress import log
from cmenet._runtime.types import Array

TRAITS, FINDINGS, INDEX = OVERVIEW = "traits.tsv", "findings.tsv", "index.html"
MOST_SHOWN = 50  # findings; the table has them all


def _link(out: Path, row: Row) -> str | None:
    names = [f"{row.get('folder')}/{name}" for name in ("report.html", FINDINGS)]
    return next((quote(name) for name in names if "folder" in row and (out / name).exists()), None)


def write_overview(out: Path, rows: list[Row], correlations: Array, guarantee: str) -> None:
    """`rows` are the traits' outcomes. Their findings are read back, for a resume has no others."""
    tables = {
        row["trait"]: read_results(out / row["folder"] / FINDINGS)
        for row in rows
        if "n_findings" in row
    }
    searched = [row["trait"] in tables for row in rows]
    findings, n_effective = across_traits(tables, correlations[searched][:, searched])
    page = template(INDEX).render(
        traits=rows,
        links={row["trait"]: _link(out, row) for row in rows},
        n_searched=len(tables),
        n_effective=n_effective,
        guarantee=guarantee,
        n_findings=len(findings),
        findings=records(findings.head(MOST_SHOWN)),
        recurring=recurring_pairs(findings),
    )
    names = [TRAITS, INDEX, *[FINDINGS] * bool(tables)]
    with writing(*(out / name for name in names)) as paths:
        write_tsv(pd.DataFrame(rows, dtype=object), paths[0])
        paths[1].write_text(page, encoding="utf-8")
        if tables:
            write_tsv(findings, paths[2])
    if not tables:
        (out / FINDINGS).unlink(missing_ok=True)  # an earlier run's would pass for this one's
    log.info("Wrote %s in %s", ", ".join(names), out)
