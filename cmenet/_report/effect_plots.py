"""The plot of one effect: the trait in its cells, their survival curves, or a slope's two lines."""

import numpy as np
import pandas as pd

from cmenet._report.drawing import (
    BLUE,
    GREEN,
    LITERAL,
    ORANGE,
    Style,
    add_legend,
    open_axes,
    short,
    stored,
)
from cmenet._runtime.errors import InputError, suggestion
from cmenet._runtime.types import Axes
from cmenet._tables.result import TraitResult

NEWER = "tables that this model was stored without; fit it again"
# A condition's level, or its copies of the + allele. They differ in more than colour.
STYLES: dict[str, Style] = {
    "-": {"color": BLUE, "linestyle": "--", "marker": "o"},
    "+": {"color": ORANGE, "linestyle": "-", "marker": "o"},
    "0": {"color": BLUE, "linestyle": "--", "marker": "o"},
    "1": {"color": GREEN, "linestyle": "-.", "marker": "s"},
    "2": {"color": ORANGE, "linestyle": "-", "marker": "^"},
}


def plot_effect(
    result: TraitResult,
    effect: str | None,
    ax: Axes | None,
    genotypes: bool = False,
    adjusted: bool = False,
) -> Axes:
    if (cmes := result.conditional_effects()).empty:
        raise InputError("there is no conditional effect to plot")
    if effect is not None and effect not in set(cmes["effect"]):
        raise InputError(
            f"there is no conditional effect {effect!r}; {suggestion(str(effect), cmes['effect'])}"
        )
    row = (cmes if effect is None else cmes[cmes["effect"] == effect]).iloc[0]
    if genotypes:
        if (cells := genotype_cells(result, row["effect"])).empty:
            raise InputError(
                f"{row['effect']!r} has no cells by genotype, which only a pair of markers has"
            )
        _plot_means(result, row, cells, adjusted, ax := open_axes(ax))
    elif result.numbering.is_slope(np.array(row["index"])):
        if adjusted:
            raise InputError("the lines of a slope cannot be adjusted")
        _plot_lines(result, row, ax := open_axes(ax))
    elif result.family.timed and not adjusted:
        _plot_curves(result, row, ax := open_axes(ax))
    else:
        _plot_means(result, row, result.cells(row["effect"]), adjusted, ax := open_axes(ax))
    return ax


def _plot_lines(result: TraitResult, row: pd.Series, ax: Axes) -> None:
    lines, span = stored(result.tables.lines, NEWER), np.array([-2, 2])  # standard deviations
    _, centre, scale = result.slopes[result.slopes["covariate"] == row["parent"]].iloc[0]
    for line in lines[lines["effect"] == row["effect"]].itertuples():
        plus = line.condition_level == "+"
        ax.plot(
            centre + scale * span,
            line.at_centre + line.slope * span,
            color=ORANGE if plus else BLUE,
            linestyle="-" if plus else "--",
            label=short(line.condition_label),
        )
    ax.set_xlabel(short(row["parent"], 50), **LITERAL)
    ax.set_ylabel(f"Fitted {result.family.scale or 'trait'}")
    add_legend(ax, short(row["condition"], 40))


def _plot_curves(result: TraitResult, row: pd.Series, ax: Axes) -> None:
    curves = stored(result.tables.curves, NEWER)
    curves = curves[curves["effect"] == row["effect"]]
    for cell in result.cells(row["effect"]).itertuples():
        curve = curves[
            (curves["parent_level"] == cell.parent_level)
            & (curves["condition_level"] == cell.condition_level)
        ]
        ax.step(
            curve["time"],
            curve["survival"],
            where="post",
            color=ORANGE if cell.condition_level == "+" else BLUE,
            linestyle="-" if cell.parent_level == "+" else "--",
            label=f"{short(cell.parent_label)}; {short(cell.condition_label, 60)}",
        )
    ax.set(xlabel="Time", ylabel="Share with no event yet, unadjusted", ylim=(0, 1.02))
    add_legend(ax, f"{short(row['parent'])}; {short(row['condition'])}")


def genotype_cells(result: TraitResult, effect: str) -> pd.DataFrame:
    """Those that may be shown, of a CME with one condition. Other effects have none."""
    cells = stored(result.tables.genotype_cells, NEWER)
    return cells[cells["effect"] == effect].sort_values(["condition_level", "parent_level"])


def _plot_means(
    result: TraitResult, row: pd.Series, cells: pd.DataFrame, adjusted: bool, ax: Axes
) -> None:
    mean, error = ("adjusted", "adjusted_error") if adjusted else ("mean", "std_error")
    stored(cells.get(mean), NEWER)
    ticks = cells.groupby("parent_level")["parent_label"].first()
    ticks = ticks[[level for level in STYLES if level in ticks]]
    for number, (level, side) in enumerate(cells.groupby("condition_level")):
        ax.errorbar(
            ticks.index.get_indexer(side["parent_level"]) + 0.03 * number,
            side[mean],
            1.96 * side[error],
            label=short(side["condition_label"].iloc[0], 60),
            capsize=4,
            **STYLES[level],
        )
    order = np.arange(len(ticks))
    ax.set_xticks(order, [short(label, 20) for label in ticks], **LITERAL)
    ax.set_xlabel(short(row["parent"], 50), **LITERAL)
    ax.set_xlim(-0.3, len(ticks) - 0.7)
    shown = result.modelled_class
    measure = "Rate of events" if result.family.timed else "Mean of the trait"
    measure = f"Share of {short(shown, 40)}" if shown else measure
    ax.set_ylabel(measure + ", adjusted" * adjusted, **LITERAL)
    add_legend(ax, short(row["condition"], 40))
