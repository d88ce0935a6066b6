"""The regional plots of a finding."""

import numpy as np
import pandas as pd

from cmenet._report.drawing import BLUE, GREEN, LITERAL, ORANGE, SLATE, open_axes, short
from cmenet._report.images import image
from cmenet._runtime.types import Axes
from cmenet._tables.result import TraitResult
from cmenet._tables.words import Row

SIZE, GENE_HEIGHT = (5.2, 2.9), 0.9  # inches
R2_EDGES = [0.2, 0.4, 0.6, 0.8]
R2_COLOURS = {"< 0.2": "#b9c1cc", "0.2": BLUE, "0.4": GREEN, "0.6": ORANGE, "≥ 0.8": "#c0262d"}
GENE_ROWS, ROW_HEIGHT = 4, 0.13  # the second as a share of the plot's height
CHARACTER = 0.014  # of the plot's width, in a gene's name


def _draw_genes(genes: pd.DataFrame, unit: float, ax: Axes) -> None:
    """Below zero, in their order, each in the first row that has room for it and its name."""
    (left, right), top = ax.get_xlim(), ax.get_ylim()[1]
    rows: list[list[tuple[float, float]]] = [[] for _ in range(GENE_ROWS)]
    for gene in genes.itertuples():
        name = short(gene.gene, 18)
        label = {"+": f"{name}→", "-": f"←{name}"}.get(gene.strand, name)
        start, end = max(gene.start / unit, left), min(gene.end / unit, right)
        half = (len(label) + 1) * CHARACTER * (right - left) / 2
        middle = min(max((start + end) / 2, left + half), right - half)
        low, high = min(start, middle - half), max(end, middle + half)
        for number, taken in enumerate(rows):
            if all(high < first or last < low for first, last in taken):
                taken.append((low, high))
                y = -top * ROW_HEIGHT * (number + 1)
                ax.plot([start, end], [y, y], color=SLATE, linewidth=2.5)
                ax.text(
                    middle, y, label, ha="center", va="bottom", size=7, style="italic", **LITERAL
                )
                break
    ax.axhline(0, color=SLATE, linewidth=0.5)
    ax.set_yticks([tick for tick in ax.get_yticks() if 0 <= tick <= top])
    ax.set_ylim(-top * ROW_HEIGHT * (sum(map(bool, rows)) + 0.4), top)


def plot_region(region: pd.DataFrame, genes: pd.DataFrame | None, title: str, ax: Axes) -> Axes:
    ax, chrom = open_axes(ax), region["chrom"].iloc[0]
    is_mapped = isinstance(chrom, str)
    unit = 1e6 if is_mapped and region["position"].max() >= 1e6 else 1
    along, height = region["position"].to_numpy() / unit, region["log_p"].to_numpy()
    lead, classes = region["is_lead"].to_numpy(), np.digitize(region["r2"], R2_EDGES)
    for number, (label, colour) in enumerate(R2_COLOURS.items()):
        own = (classes == number) & ~lead
        label = f"r² {label}" if number == 0 else label
        ax.plot(along[own], height[own], "o", color=colour, markersize=4, label=label)
    ax.plot(along[lead], height[lead], "D", color="#6b2fa0", markeredgecolor="white", markersize=8)
    ax.legend(
        loc="lower center", bbox_to_anchor=(0.5, 0.98), ncols=len(R2_COLOURS), frameon=False,
        fontsize=8, handletextpad=0, columnspacing=0.8,
    )  # fmt: skip
    ax.set_title(title, fontsize=10, pad=20, **LITERAL)
    ax.set_ylim(0, 1.1 * max(height.max(), 1))
    ax.set_xlim(ax.get_xlim())
    ax.ticklabel_format(axis="x", style="plain", useOffset=False)
    ax.locator_params(axis="x", nbins=5, integer=unit == 1)
    ax.set_ylabel("Interaction: −log₁₀ p")
    place = f"Chromosome {short(chrom, 20)}{' (Mb)' * (unit > 1)}" if is_mapped else None
    ax.set_xlabel(place or "Markers, in the order of the columns", **LITERAL)
    if genes is not None and len(genes):
        _draw_genes(genes, unit, ax)
    return ax


def regional_images(result: TraitResult, row: Row) -> Row:
    """The values of regions.html, for a finding's card."""
    regions, genes, plots = result.tables.regions, result.tables.genes, []
    if regions is None or result.findings is None:
        return {}
    found = result.findings.established
    number = ((found["effect"] == row["effect"]) & (found["index"] == row["index"])).argmax()
    for role, region in regions[regions["finding"] == number].groupby("role", sort=False):
        own = (
            None if genes is None else genes[(genes["finding"] == number) & (genes["role"] == role)]
        )
        title = short(row[role]) + (
            f" ({short(gene, 18)})" if (gene := row.get(f"{role}_gene")) else ""
        )
        size = SIZE[0], SIZE[1] + GENE_HEIGHT * (genes is not None)
        plots.append(
            {"marker": row[role], "image": image(plot_region, region, own, title, size=size)}
        )
    return {"regions": plots, "has_genes": genes is not None}
