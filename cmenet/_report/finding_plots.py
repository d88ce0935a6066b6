"""The plots of the findings: where they lie, whether the test is calibrated, and what they explain."""

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from cmenet._findings.calibration import ANY_PAIR, UNADJUSTED, WITH_A_LOCUS
from cmenet._findings.hypotheses.forms import INTERVAL
from cmenet._findings.statistics import log_p_value
from cmenet._report.drawing import (
    BLUE,
    GREEN,
    GREY,
    LITERAL,
    ORANGE,
    SLATE,
    Style,
    open_axes,
    short,
    stored,
)
from cmenet._runtime.errors import InputError
from cmenet._runtime.types import Array, Axes
from cmenet._tables.cuts import OUTSIDE
from cmenet._tables.findings import Findings
from cmenet._tables.result import TraitResult
from cmenet._tables.words import marker_roles, records

NEEDS = "a model with findings, fitted with an error_rate and stored with the tables of its plots"
MOST_NUMBERED = 15  # arcs; more numbers would hide them
ARC_POINTS, NUMBER_SIZE = 61, (0.022, 0.13)  # the second in the units of the map
LEAST_P = 1e-300
CHARACTER = 0.009  # of the map's width, for a chromosome's name
SERIES: dict[str, Style] = {
    UNADJUSTED: {"label": "Any pair, with no additive model", "color": GREY, "marker": "x"},
    ANY_PAIR: {"label": "Any pair", "color": BLUE, "marker": "o"},
    WITH_A_LOCUS: {"label": "Pairs with a locus", "color": ORANGE, "marker": "^"},
}


def _findings(result: TraitResult) -> Findings:
    if result.findings is None:
        raise InputError(f"this plot needs {NEEDS}")
    return result.findings


def _depth(p_value: Array) -> Array:
    """From 0 to -1, by the log of -log p, so that one huge locus does not flatten the rest."""
    return -np.log(np.maximum(-np.log10(np.maximum(p_value, LEAST_P)), 1)) / np.log(300)


def _arc(one: float, other: float) -> Array:
    """Its points, as rows."""
    angle, height = np.linspace(0, np.pi, ARC_POINTS), 0.15 + 1.25 * abs(one - other) ** 0.7
    across = (one + other + (one - other) * np.cos(angle)) / 2
    return np.column_stack([across, height * np.sin(angle)])


def _free_point(points: Array, taken: list[Array]) -> Array:
    """The highest that no other number covers, or else the highest."""
    points = points[np.argsort(-points[:, 1], kind="stable")]
    covered = (np.abs(points[:, None] - np.reshape(taken, (-1, 2))) < NUMBER_SIZE).all(axis=2)
    return points[covered.any(axis=1).argmin()]


def _draw_findings(result: TraitResult, places: pd.Series, ax: Axes) -> None:
    taken, numbers = list[Array](), {name: marker for marker, name in enumerate(result.names)}
    box = {"boxstyle": "circle,pad=0.15", "facecolor": "white", "edgecolor": ORANGE}
    for number, row in enumerate(records(_findings(result).established), 1):
        parts = [numbers[row[role]] for role in marker_roles(row)]
        if row["index"] != OUTSIDE:  # the columns of an array may share a name
            parts = result.numbering.parts(np.array([row["index"]]))[0].tolist()
        first, *others = (places[part] for part in dict.fromkeys(parts) if part in places.index)
        pin = np.linspace([first, 0], [first, 0.6], ARC_POINTS)  # with an exposure or a slope
        for points in [_arc(first, other) for other in others] or [pin]:
            ax.plot(*points.T, color=ORANGE, linewidth=1.6 if number <= MOST_NUMBERED else 0.6)
            if number <= MOST_NUMBERED:
                taken.append(_free_point(points, taken))
                x, y = taken[-1]
                ax.text(x, y, str(number), ha="center", va="center", fontsize=8, bbox=box)


def _name_loci(genes: pd.Series, at: Array, depths: Array, ax: Axes) -> None:
    """The surest first, each under its locus, unless it would run into another name."""
    taken: list[tuple[float, float, float]] = []
    for gene, x, y in zip(genes, at, depths, strict=True):
        if isinstance(gene, str) and len(taken) < MOST_NUMBERED:
            half = CHARACTER * len(label := short(gene, 14)) / 2
            if all(abs(x - u) > half + its or abs(y - v) > NUMBER_SIZE[1] for u, v, its in taken):
                taken.append((x, y, half))
                ax.text(
                    x, y - 0.04, label, ha="center", va="top", size=7, style="italic", **LITERAL
                )


def _draw_chromosomes(spans: Array, ax: Axes) -> None:
    """One line and one patch for all, since a draft genome has thousands."""
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    broken = np.column_stack([spans, np.full(len(spans), np.nan)]).ravel()
    ax.plot(broken, 0 * broken, color=SLATE, linewidth=4, solid_capstyle="butt", zorder=3)
    corners = np.stack(np.broadcast_arrays(spans[1::2, [0, 0, 1, 1]], [0, 1, 1, 0]), axis=-1)
    bands = Path.make_compound_path_from_polys(corners)
    ax.add_artist(
        PathPatch(bands, transform=ax.get_xaxis_transform(), color="#f1f3f6", linewidth=0, zorder=0)
    )


def plot_genome(result: TraitResult, ax: Axes | None) -> Axes:
    findings, chromosomes = _findings(result), stored(result.tables.chromosomes, NEEDS)
    places, ax = stored(result.tables.places, NEEDS), open_axes(ax)
    _draw_chromosomes(chromosomes[["start", "end"]].to_numpy(float), ax)
    ticks, reached = {}, -1.0
    for name, start, end in chromosomes.itertuples(index=False):
        label, middle = short(name, 12), (start + end) / 2
        if middle - CHARACTER * len(label) / 2 > reached:
            ticks[middle], reached = label, middle + CHARACTER * len(label) / 2
    ax.set_xticks(list(ticks), list(ticks.values()), fontsize=8, **LITERAL)
    ax.set_xlabel("Chromosome" if any(ticks.values()) else "Markers, in the order of the columns")
    at = places.drop_duplicates("name").set_index("name")["place"][findings.loci["marker"]]
    depths = _depth(findings.loci["p_value"].to_numpy(float))
    ax.vlines(at, 0, depths, color=BLUE, linewidth=0.8)
    ax.plot(at, depths, "o", color=BLUE, markersize=3.5)
    if "gene" in findings.loci:
        _name_loci(findings.loci["gene"], at.to_numpy(), depths, ax)
    _draw_findings(result, places.drop_duplicates("marker").set_index("marker")["place"], ax)
    powers = np.array([3, 10, 30, 100, 300])
    ax.set_yticks(_depth(10.0**-powers), list(map(str, powers)), fontsize=8)
    top = max(0.15, ax.dataLim.y1 + 0.12) if len(findings.established) else 0.15
    margin = 0.2 if "gene" in findings.loci else 0.08
    ax.set(xlim=(-0.015, 1.015), ylim=(min(depths.min(initial=0), -0.5) - margin, top))
    ax.set_ylabel("Loci: −log₁₀ p", loc="bottom", color=BLUE)
    ax.spines[["left", "bottom"]].set_visible(False)
    ax.tick_params(length=0)
    return ax


def plot_qq(result: TraitResult, ax: Axes | None) -> Axes:
    table, ax = stored(result.tables.calibration, NEEDS), open_axes(ax)
    ax.set(xlabel="Expected −log₁₀ p", ylabel="Observed −log₁₀ p")
    if table.empty:
        ax.text(0.5, 0.5, "No unlinked pair could be tested", ha="center", transform=ax.transAxes)
        return ax
    for name, style in SERIES.items():
        if len(z := np.sort(table["z"][table["pairs"] == name].to_numpy(float))[::-1]):
            expected = -np.log10(np.arange(1, len(z) + 1) / (len(z) + 1))
            ax.plot(expected, -log_p_value(z) / np.log(10), linestyle="", markersize=3, **style)
    count = table["pairs"].value_counts().max()
    ranks = np.unique(np.geomspace(1, count, 60).round())
    expected = -np.log10(ranks / (count + 1))
    band = (-np.log10(betaincinv(ranks, count + 1 - ranks, tail)) for tail in (0.025, 0.975))
    ax.fill_between(expected, *band, color="#e8ecf1", linewidth=0, zorder=0)
    ax.plot(expected[[0, -1]], expected[[0, -1]], color=SLATE, linewidth=0.8)
    ax.legend(frameon=False, fontsize="small", loc="upper left")
    return ax


def plot_scale(result: TraitResult, ax: Axes | None) -> Axes:
    curve, ax = stored(result.tables.scale_curve, NEEDS), open_axes(ax)
    ends = curve["predicted"].min(), curve["predicted"].max()
    ax.plot(ends, ends, color=GREY, linewidth=0.8, label="If the scale were additive")
    ax.errorbar(
        curve["predicted"], curve["observed"], INTERVAL * curve["std_error"],
        color=BLUE, marker="o", markersize=3, label="Observed, with 95% intervals",
    )  # fmt: skip
    ax.set(xlabel="Predicted by the additive model", ylabel="The trait's mean")
    ax.legend(frameon=False, fontsize="small", loc="upper left")
    return ax


def plot_variance(result: TraitResult, ax: Axes | None) -> Axes:
    facts, ax = _findings(result).facts, open_axes(ax)
    shares = {
        "Additive loci": (facts.loci_share, BLUE),
        "Polygenic": (facts.polygenic_share, GREEN),
        **({} if facts.findings_share is None else {"Findings": (facts.findings_share, ORANGE)}),
    }
    shares["Unexplained"] = max(1 - sum(share for share, _ in shares.values()), 0), GREY
    values, colours = zip(*shares.values(), strict=True)
    bars = ax.barh(list(shares), 100 * np.array(values), color=colours, height=0.6)
    ax.bar_label(bars, [f"{share:.1%}" for share in values], padding=3, fontsize="small")
    left = " that the covariates leave" * (not result.covariates.empty)
    scale = f", in {result.family.scale}" * bool(result.family.scale)
    ax.set(xlim=(0, 115), xticks=range(0, 101, 25), xlabel=f"% of the variance{left}{scale}")
    ax.invert_yaxis()
    return ax
