"""The hubs, in words and plots."""

import pandas as pd

from cmenet._findings.control import wording
from cmenet._findings.hypotheses.forms import INTERVAL
from cmenet._report.drawing import BLUE, LITERAL, SLATE, open_axes, short, stored
from cmenet._report.images import CARD_SIZE, image
from cmenet._runtime.errors import InputError, listing
from cmenet._runtime.types import Axes
from cmenet._tables.findings import Findings
from cmenet._tables.result import TraitResult
from cmenet._tables.words import Row, p_value, records

MOST_CARDS = 12  # hubs.tsv has them all
_WHERE = {
    "additive": "with each copy of {}",
    "dominant": "in carriers of {}",
    "recessive": "in homozygotes for {}",
}


def hub_verdict(findings: Findings) -> list[str]:
    """Nothing, if they were not looked for."""
    if findings.hubs is None:
        return []
    facts, count = findings.facts, len(findings.hubs)
    if not facts.n_hub_tests:
        return ["No marker was tested as a hub, for no polygenic score predicts the trait."]
    found = "none is a hub" if count == 0 else "1 is a hub" if count == 1 else f"{count} are hubs"
    return [
        f"Of the {facts.n_hub_tests:,} markers tested against the polygenic score, {found}, at "
        f"{wording(facts)[0]} of the hubs."
    ]


def _worded(hubs: pd.DataFrame) -> list[Row]:
    rows = records(hubs)
    for row in rows:
        change, margin = row["interaction"], INTERVAL * row["std_error"]
        low, high = abs(change) - margin, abs(change) + margin
        row["title"] = row["marker"] + (f" (near {row['gene']})" if row.get("gene") else "")
        row["change"] = (
            f"the score's effect {'grows' if change > 0 else 'shrinks'} by {abs(change):.1%} of its "
            f"mean ({low:.1%} to {high:.1%}) {_WHERE[row['coding']].format(row['allele'])}"
        )
    return rows


def hub_lines(findings: Findings | None, most: int | None = None) -> list[str]:
    if findings is None or findings.hubs is None:
        return []
    lines = hub_verdict(findings)
    for row in _worded(findings.hubs)[:most]:
        lines.append(f"{row['title']}: {row['change']}; adjusted p {p_value(row['p_adjusted'])}")
        lines += [f"  its strongest partners: {row['partners']}"] * bool(row["partners"])
        lines += [f"  it vanishes on {row['vanishes_on']}"] * row["scale_dependent"]
    return lines


def plot_hub(result: TraitResult, marker: str | None, ax: Axes | None) -> Axes:
    hubs = stored(result.findings and result.findings.hubs, "an analysis of the hubs")
    names = hubs["marker"].tolist()
    if not names or (marker is not None and marker not in names):
        raise InputError(
            f"{marker} is no hub. The hubs are {listing(names)}" if names else "there is no hub"
        )
    number, table = names.index(marker or names[0]), stored(result.tables.hub_slopes, "its slopes")
    own, ax = table[table["hub"] == number], open_axes(ax)
    ax.axhline(1, color=SLATE, linewidth=0.6)
    margins = INTERVAL * own["std_error"]
    ax.errorbar(own["copies"], own["slope"], margins, color=BLUE, marker="o", capsize=3)
    labels = [f"{copies}\nn = {n:,}" for copies, n in own[["copies", "n"]].to_numpy()]
    ax.set_xticks(own["copies"], labels)
    ax.set_xlabel(f"Copies of {short(hubs['allele'][number])} at {short(names[number])}", **LITERAL)
    ax.set(xlim=(-0.4, 2.4), ylabel="The score's slope; 1 in all samples")
    return ax


def hub_section(result: TraitResult, findings: Findings) -> Row:
    """The values of hubs.html."""
    if findings.hubs is None:
        return {}
    rows = _worded(findings.hubs)
    for row in rows[:MOST_CARDS] if result.tables.hub_slopes is not None else []:
        row["image"] = image(plot_hub, result, row["marker"], size=CARD_SIZE)
    return {"hub_verdict": hub_verdict(findings)[0], "hubs": rows[:MOST_CARDS], "n_hubs": len(rows)}
