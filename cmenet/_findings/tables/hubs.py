"""The hubs as tables. See docs/hubs.md for the columns."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cmenet._findings.control import Control
from cmenet._findings.genome.genome import Genome
from cmenet._findings.hubs.search import Hub, HubOutcome, Slope
from cmenet._findings.hubs.tests import CODINGS
from cmenet._findings.statistics import log_p_value
from cmenet._findings.tables.findings import _site_columns, _stand_ins
from cmenet._tables.details import joined, least_shown
from cmenet._tables.findings import Findings
from cmenet._tables.words import Row

_TYPES = {
    "allele": object, "other_allele": object, "coding": object, "interaction": float, "std_error": float,
    "p_value": float, "p_adjusted": float, "partners": object, "n": int, "interval": object,
    "markers": object, "proxies": object, "scale_dependent": bool, "vanishes_on": object,
    "family": object, "normal_scores": bool,
}  # fmt: skip


def _row(genome: Genome, hub: Hub) -> Row:
    table, test = genome.sites.table, hub.statistic
    own, alike = table.iloc[hub.site], table.iloc[[hub.site, *hub.support[hub.support != hub.site]]]
    return {
        "allele": own["plus"],
        "other_allele": own["minus"],
        "coding": CODINGS[hub.coding],
        "interaction": test.estimate,
        "std_error": test.std_error,
        "p_value": float(np.exp(log_p_value(test.z))),
        "p_adjusted": min(hub.expected, 1),
        "partners": "; ".join(table["variant"].iloc[hub.partners]),
        "n": test.n,
        "interval": f"{own['chrom']}:{alike['position'].min()}-{alike['position'].max()}"
        if own["chrom"]
        else None,
        "markers": joined(alike["variant"].tolist()[1:]),
        "proxies": _stand_ins(genome, alike.index.to_numpy()),
        "scale_dependent": hub.vanishes_on is not None,
        "vanishes_on": hub.vanishes_on,
    }


def _in_order(outcome: HubOutcome) -> list[Hub]:
    return sorted(outcome.hubs, key=lambda hub: (hub.vanishes_on is not None, hub.expected))


def with_hubs(
    findings: Findings, genome: Genome, outcome: HubOutcome, control: Control, of_trait: Row
) -> Findings:
    """The specific ones first. `of_trait` has the cells that all rows share."""
    hubs = _in_order(outcome)
    cells = (_row(genome, hub) | of_trait for hub in hubs)
    rows = [[row[name] for name in _TYPES] for row in cells]
    table = pd.DataFrame(_site_columns(genome, np.array([hub.site for hub in hubs], np.int64)))
    table = table.join(pd.DataFrame(rows, columns=list(_TYPES), dtype=object).astype(_TYPES))
    if control.column is not None:
        table[control.column] = control.adjusted(np.array([hub.expected for hub in hubs]))
    facts = replace(
        findings.facts,
        n_hub_tests=outcome.n_tested,
        score_share=outcome.score_share,
        is_score_given=of_trait["is_score_given"],
    )
    return replace(findings, hubs=table, facts=facts)


def slope_table(genome: Genome, outcome: HubOutcome) -> pd.DataFrame:
    """`hub` is the row of the table of hubs. A genotype of too few samples is left out."""
    rows = [
        (number, *slope)
        for number, hub in enumerate(_in_order(outcome))
        for slope in hub.slopes
        if slope.n >= least_shown(genome.sites.n_rows)
    ]
    types = {"hub": int, **dict(zip(Slope._fields, [int, int, float, float], strict=True))}
    return pd.DataFrame(rows, columns=list(types)).astype(types)
