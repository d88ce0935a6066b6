"""What a search could have found, and the best pairs that it did not establish."""

import math
from collections import Counter

import numpy as np

from cmenet._findings.candidates import SHORT
from cmenet._findings.control import TIERS
from cmenet._findings.power import POWER
from cmenet._tables.result import TraitResult
from cmenet._tables.words import Row, number, records

MOST_SHOWN = 10
PAIRS_OF = dict(
    zip(TIERS, ["a pair of two loci", "a pair with one locus", "any pair"], strict=True)
)
# By family: what the variance is of, and what a ratio is of.
SCALES = {
    "binomial": ("the variance of being a case (as 0 or 1, in this sample)", "odds ratio"),
    "poisson": ("the variance of the counts", "rate ratio"),
    "cox": ("the variance of the events less those expected", "hazard ratio"),
}


def _percent(share: float) -> str:
    return np.format_float_positional(100 * share, 2, fractional=False, trim="-") + "%"


def _sizes(result: TraitResult) -> list[Row]:
    """Each tier's, in words; any pair first."""
    if result.findings is None or result.findings.detectable is None:
        return []
    units = "in normal scores" if result.facts.ranked else "in the trait's units"
    return [
        {
            "pairs": PAIRS_OF[row["tier"]],
            "is_reached": not math.isnan(row["share"]),
            "share": _percent(row["share"]),
            "size": f"{number(row['difference'])} {units}"
            if math.isnan(row["ratio"])
            else f"a factor of {number(row['ratio'])}",
        }
        for row in records(result.findings.detectable)[::-1]
    ]


def _scales(result: TraitResult) -> tuple[str, str]:
    whole = "the variance of the normal scores" if result.facts.ranked else "the trait's variance"
    return SCALES.get(result.family.name, (whole, "effect"))


def _candidates(result: TraitResult) -> list[Row]:
    if result.findings is None or result.findings.candidates is None:
        return []
    return records(result.findings.candidates)


def _set_aside(candidates: list[Row]) -> str:
    counts = Counter(row["reason"] for row in candidates if row["reason"] != SHORT)
    return "; ".join(f"{reason} ({count})" for reason, count in counts.most_common())


def power_lines(result: TraitResult) -> list[str]:
    """For the summary."""
    sizes, (variance, effect), lines = _sizes(result), _scales(result), []
    if reached := [size for size in sizes if size["is_reached"]]:
        first, *others = reached
        lines.append(
            f"With {POWER:.0%} power, the search finds an interaction that explains {first['share']} "
            f"of {variance}, for {first['pairs']}"
            + "".join(f"; {size['share']} for {size['pairs']}" for size in others)
            + f". If half the samples carry each marker, {first['share']} means that one changes the other's "
            f"{effect} by {first['size']}."
        )
    if missed := [size["pairs"] for size in sizes if not size["is_reached"]]:
        lines.append(
            f"The samples are too few to give {POWER:.0%} power at any size, for {' or '.join(missed)}."
        )
    if candidates := _candidates(result):
        lines.append(f"Candidates, the best pairs that are no findings: {len(candidates)}.")
        if reasons := _set_aside(candidates):
            lines[-1] += f" Set aside among them: {reasons}."
    return lines


def lines_if_empty(result: TraitResult) -> list[str]:
    """For the closing screen, where findings need the room."""
    return power_lines(result) if result.findings and result.findings.established.empty else []


def power_section(result: TraitResult) -> Row:
    """The values of power.html."""
    candidates, (variance, effect) = _candidates(result), _scales(result)
    return {
        "power": {"level": f"{POWER:.0%}", "variance": variance, "effect": effect},
        "detectable": _sizes(result),
        "candidates": candidates[:MOST_SHOWN],
        "n_candidates": len(candidates),
        "set_aside": _set_aside(candidates),
    }
