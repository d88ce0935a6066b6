"""The page of several traits."""

import re
from collections.abc import Iterable, Mapping
from urllib.parse import quote

import pandas as pd

from cmenet._findings.tables.across_traits import recurring_pairs
from cmenet._report.templating import template
from cmenet._tables.findings import Findings
from cmenet._tables.words import Row, records

MOST_SHOWN = 50  # findings; the table has them all
LONGEST_FILE_NAME = 60  # characters; a name may have 255 bytes


def file_names(traits: Iterable[str], reserved: Iterable[str] = ()) -> list[str]:
    """A trait's own name where that is harmless, and distinct where case does not count."""
    names, taken = [], set(reserved)
    for trait in traits:
        name = stem = re.sub(r"[^\w.+-]|^[.-]", "_", trait)[:LONGEST_FILE_NAME]
        copy = 1
        while name.casefold() in taken:
            name = f"{stem}_{(copy := copy + 1)}"
        names.append(name)
        taken.add(name.casefold())
    return names


def finding_figures(findings: Findings | None) -> Row:
    """For the table of traits."""
    if findings is None:
        return {}
    first = findings.established.head(1)
    return {
        "n_findings": len(findings.established),
        "best_finding": first["effect"].item() if len(first) else None,
        "best_p_adjusted": float(first["p_adjusted"].item()) if len(first) else None,
        "n_loci": len(findings.loci),
    }


def later_figures(findings: Findings | None) -> Row:
    """The last columns of that table: those before them have a released order."""
    if findings is None:
        return {}
    of_hubs = {} if findings.hubs is None else {"n_hubs": len(findings.hubs)}
    return {"n_specific": findings.n_specific} | of_hubs


def overview_page(
    rows: list[Row],
    links: Mapping[str, str | None],
    findings: pd.DataFrame,
    n_effective: float,
    guarantee: str,
) -> str:
    """`rows` are the traits' figures. `findings` and `n_effective` are as `across_traits` gives them."""
    return template("index.html").render(
        traits=rows,
        links={trait: link and quote(link) for trait, link in links.items()},
        n_searched=sum("n_findings" in row for row in rows),
        n_effective=n_effective,
        guarantee=guarantee,
        n_findings=len(findings),
        findings=records(findings.head(MOST_SHOWN)),
        recurring=recurring_pairs(findings),
    )
