"""The one screen with which an analysis ends: the findings, the warnings, and where the rest is."""

from collections.abc import Sequence
from pathlib import Path

import click

from cmenet._results.findings import Findings
from cmenet._results.verdict import additive_part, relatives, verdict, worded
from cmenet._results.words import Row, as_text, p_value

MOST_ROWS = 10  # with the lines around them, they fill a terminal of 24


def _cells(row: Row) -> list[str]:
    sure = p_value(row["q_value" if "q_value" in row else "p_adjusted"])
    scale = f"not on {row['other_scale']}" if row["scale_dependent"] else "specific"
    return [row["effect"], row["size"], row["pattern"], sure, scale]


def _table(findings: Findings) -> list[str]:
    if not (rows := worded(findings.established.head(MOST_ROWS))):
        return []
    sure = "q" if findings.facts.is_fdr else "Adjusted p"
    lines = [["Finding", "Coef (95% interval)", "Elsewhere", sure, "Scale"], *map(_cells, rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    more = len(findings.established) - len(rows)
    shown = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
    return shown + [f"... and {more} more"] * bool(more)


def show_closing(
    findings: Findings | None, remarks: Sequence[str], warnings: Sequence[str], rest: Sequence[str]
) -> None:
    blocks = [
        [verdict(findings)],
        [] if findings is None else _table(findings),
        [
            *(
                []
                if findings is None
                else [additive_part(findings), *relatives(findings.facts.relatedness)]
            ),
            *remarks,
        ],
        [f"Warning: {text}" for text in warnings],
        list(rest),
    ]
    click.echo("\n" + as_text(blocks))


def where_findings_are(out: Path) -> str:
    return f"The findings, with their markers' alleles and sites: {out / 'findings.tsv'}"
