"""The one screen with which an analysis ends: the findings, the warnings, and where the rest is."""

from collections.abc import Sequence
from pathlib import Path

import click

from cmenet._findings.remarks import relatives
from cmenet._report.hubs import hub_lines
from cmenet._report.verdict import additive_part, verdict, worded
from cmenet._tables.findings import Findings
from cmenet._tables.words import Row, as_text, p_value

MOST_ROWS, LINES_A_HUB = 10, 3  # with the lines around them, they fill a terminal of 24


def _cells(row: Row) -> list[str]:
    sure = p_value(row["q_value" if "q_value" in row else "p_adjusted"])
    scale = f"not on {row['other_scale']}" if row["scale_dependent"] else "specific"
    return [row["effect"], row["size"], row["pattern"], sure, scale]


def _table(findings: Findings) -> list[str]:
    if not (rows := worded(findings.established.head(MOST_ROWS))):
        return []
    sure = "q" if "q_value" in rows[0] else "Adjusted p"
    lines = [["Finding", "Coef (95% interval)", "Elsewhere", sure, "Scale"], *map(_cells, rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    more = len(findings.established) - len(rows)
    shown = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
    return shown + [f"... and {more} more"] * bool(more)


def show_closing(
    findings: Findings | None,
    remarks: Sequence[str],
    warnings: Sequence[str],
    out: Path,
    *more: str,
) -> None:
    table, context, places = [], [], [f"Start with the report: {out / 'report.html'}"]
    if findings is not None:
        table = _table(findings)
        context = [additive_part(findings), *relatives(findings.facts.relatedness)]
        places.append(
            f"The findings, with their markers' alleles and sites: {out / 'findings.tsv'}"
        )
    warnings = [f"Warning: {text}" for text in warnings]
    # The pairs have the first claim on the screen.
    hubs = hub_lines(
        findings, (MOST_ROWS - len(table)) // LINES_A_HUB if len(table) < MOST_ROWS else 0
    )
    blocks = [
        [" ".join([verdict(findings), *hubs[:1]])],
        table,
        hubs[1:],
        [*context, *remarks],
        warnings,
        [*places, *more],
    ]
    click.echo("\n" + as_text(blocks))
