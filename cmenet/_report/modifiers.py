"""The modifiers of a given locus, in words and plots."""

import numpy as np
import pandas as pd
from scipy.special import betaincinv, chdtri

from cmenet._findings.modifiers import ALIASED, FULL, ITSELF, LINKED, QUICK, TOO_FEW
from cmenet._panel.genotype_codes import COUNTED
from cmenet._report.drawing import BLUE, GREY, LITERAL, ORANGE, SLATE, open_axes, short
from cmenet._report.images import image
from cmenet._runtime import defaults
from cmenet._runtime.types import Array, Axes
from cmenet._tables.result import TraitResult
from cmenet._tables.words import Row, p_value, records

MOST_ROWS, MOST_NAMED = 10, 5  # in the table, and in the Manhattan plot
QQ_POINTS = 300
GRID = 1000, 300  # across and up: one point is drawn in each cell, which is about a pixel
GAP, CHARACTER = 0.004, 0.009  # of the map's width: between chromosomes, and for a letter
REASONS = {
    LINKED: "linked to the locus, so that an untyped cause could pass for an interaction",
    TOO_FEW: "with too few samples in a combination of genotypes",
    ALIASED: "whose product cannot be told from the covariates and the markers' own effects",
}


def _locus_row(table: pd.DataFrame) -> Row:
    return records(table[table["test"] == ITSELF])[0]


def effect_meaning(result: TraitResult, locus: str) -> str:
    row, scale = _locus_row(result.modifiers[locus]), result.family.scale
    is_named = row["effect_allele"] and COUNTED not in (row["effect_allele"], row["other_allele"])
    allele = f"allele {row['effect_allele']}" if is_named else "the minor allele"
    units = scale or ("normal scores" if result.facts.ranked else "the trait's units")
    return (
        f"Beta is the change in the effect of one copy of {allele} of {locus}, "
        f"for each copy of the marker's effect allele, in {units}."
    )


def inflation_factor(table: pd.DataFrame) -> float:
    """λ: the median χ² over that of chance (Devlin and Roeder 1999)."""
    return float(((table["beta"] / table["standard_error"]) ** 2).median() / chdtri(1, 0.5))


def _figures(result: TraitResult, locus: str) -> Row:
    table = result.modifiers[locus]
    rate = result.findings.facts.error_rate if result.findings else defaults.ERROR_RATE
    if not (n_tested := int(table["beta"].notna().sum())):
        return {
            "locus": locus,
            "n_tested": 0,
            "lines": [f"No marker could be tested with {locus}."],
        }
    leads = table[table["is_lead"]].sort_values(
        "neg_log_10_p_value", ascending=False, kind="stable"
    )
    level, inflation = rate / n_tested, inflation_factor(table)
    passing = leads[leads["p_value"] <= level]
    count = {0: "no region passes", 1: "1 region passes"}.get(
        len(passing), f"{len(passing):,} regions pass"
    )
    lines = [
        f"Modifiers of {locus}: of {n_tested:,} markers tested, {count} Bonferroni's threshold of "
        f"p = {level:.2g}; λ is {inflation:.2f}."
    ]
    for row in records(leads.head(1)):
        gene = f", near {row['gene']}" if row.get("gene") else ""
        lines.append(f"The best is {row['marker']}{gene}, with p {p_value(row['p_value'])}.")
    return {
        "locus": locus, "n_tested": n_tested, "level": level, "inflation": inflation,
        "leads": leads, "passing": passing, "lines": lines,
    }  # fmt: skip


def modifier_lines(result: TraitResult) -> list[str]:
    """For the summary and the closing screen."""
    return [line for locus in result.modifiers for line in _figures(result, locus)["lines"]]


def _along_genome(table: pd.DataFrame) -> tuple[Array, Array, Array]:
    """Each row's place from 0 to 1 and its chromosome's number; and the chromosomes' names."""
    number, names = pd.factorize(table["chromosome"])
    position = table["base_pair_location"].astype(float)
    if 2 * np.count_nonzero(np.diff(position) > 0) <= len(table):  # no map
        position = pd.Series(np.arange(len(table)), table.index, float)
    within = position - position.groupby(number).transform("min")
    lengths = within.groupby(number).max().to_numpy()
    lengths = lengths + max(min(GAP, 0.2 / len(names)) * lengths.sum(), 1)
    return (within.to_numpy() + (lengths.cumsum() - lengths)[number]) / lengths.sum(), number, names


def plot_manhattan(table: pd.DataFrame, figures: Row, ax: Axes | None) -> Axes:
    (place, number, names), ax = _along_genome(table), open_axes(ax)
    height, needed = table["neg_log_10_p_value"].to_numpy(), -np.log10(figures["level"])
    top, shown = 1.12 * max(np.nanmax(height), needed), np.flatnonzero(~np.isnan(height))
    cells = (place[shown] * GRID[0]).round() * GRID[1] + (height[shown] / top * GRID[1]).round()
    shown = shown[np.unique(cells, return_index=True)[1]]
    ax.figure.set_dpi(130)
    for side, colour in enumerate([BLUE, GREY]):
        own = shown[number[shown] % 2 == side]
        ax.plot(place[own], height[own], "o", color=colour, markersize=2.5, mew=0, rasterized=True)
    ax.axhline(needed, color=ORANGE, linewidth=0.8, linestyle="--")
    ax.axvline(place[(table["test"] == ITSELF).argmax()], color=SLATE, linewidth=0.8, linestyle=":")
    named = list[int]()
    for at in table.index.get_indexer(figures["passing"].index[:MOST_NAMED]):
        ax.plot(place[at], height[at], "o", color=ORANGE, markersize=4)
        if not any(
            abs(place[at] - place[each]) < 0.12 and height[each] - height[at] < top / 15
            for each in named
        ):
            named.append(at)
            label = short(table["marker"].iloc[at], 20)
            ax.text(place[at], height[at] + top / 40, label, ha="center", fontsize=8, **LITERAL)
    ticks, reached = {}, -1.0
    ends = pd.Series(place).groupby(number).agg(["min", "max"]).mean(axis=1)
    for name, middle in zip(map(str, names), ends, strict=True):
        label = short(name, 12) * (name != "0")
        if middle - CHARACTER * len(label) / 2 > reached:
            ticks[middle], reached = label, middle + CHARACTER * len(label) / 2
    ax.set_xticks(list(ticks), list(ticks.values()), fontsize=8, **LITERAL)
    ax.tick_params(axis="x", length=0)
    ax.set_xlabel("Chromosome" if any(ticks.values()) else "Markers, in the order of the columns")
    ax.set(xlim=(-0.01, 1.01), ylim=(0, top), ylabel="−log₁₀ p")
    return ax


def plot_quantiles(table: pd.DataFrame, figures: Row, ax: Axes | None) -> Axes:
    """The best markers one by one, and ever fewer of the rest."""
    observed, ax = np.sort(table["neg_log_10_p_value"].dropna())[::-1], open_axes(ax)
    count = len(observed)
    ranks = np.unique(np.geomspace(1, count, QQ_POINTS).round()).astype(int)
    expected = -np.log10(ranks / (count + 1))
    band = (-np.log10(betaincinv(ranks, count + 1 - ranks, tail)) for tail in (0.025, 0.975))
    ax.fill_between(expected, *band, color="#e8ecf1", linewidth=0)
    ax.plot(expected[[0, -1]], expected[[0, -1]], color=SLATE, linewidth=0.8)
    ax.plot(expected, observed[ranks - 1], "o", color=BLUE, markersize=3)
    ax.text(0.04, 0.92, f"λ = {figures['inflation']:.2f}", transform=ax.transAxes)
    ax.set(xlabel="Expected −log₁₀ p", ylabel="Observed −log₁₀ p")
    return ax


def _scan_values(result: TraitResult, locus: str) -> Row:
    table, figures = result.modifiers[locus], _figures(result, locus)
    counts = table["test"].value_counts()
    values = figures | {
        "untested": [(int(counts[kind]), why) for kind, why in REASONS.items() if kind in counts]
    }
    if not figures["n_tested"]:
        return values
    return values | {
        "meaning": effect_meaning(result, locus),
        "n_full": int(counts.get(FULL, 0)),
        "n_quick": int(counts.get(QUICK, 0)),
        "rows": records(figures["leads"].head(MOST_ROWS)),
        "has_genes": "gene" in table,
        "manhattan": image(plot_manhattan, table, figures, size=(10, 3.2)),
        "qq": image(plot_quantiles, table, figures, size=(4.2, 3.8)),
    }


def modifier_section(result: TraitResult) -> Row:
    """The values of modifiers.html."""
    return {"modifier_scans": [_scan_values(result, locus) for locus in result.modifiers]}
