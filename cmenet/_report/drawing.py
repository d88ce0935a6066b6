"""What the plots share."""

from typing import Any

import pandas as pd

from cmenet._runtime.errors import InputError
from cmenet._runtime.types import Axes
from cmenet._tables.words import printable

Style = dict[str, Any]  # matplotlib's keywords
LITERAL: Style = {"parse_math": False, "usetex": False}  # a $ in a name is a $
BLUE, ORANGE, GREEN, GREY, SLATE = "#1f6fb2", "#d9730d", "#2b8a5e", "#aab2bd", "#55606e"
LONGEST_NAME = 30  # what stays legible in a figure's width


def short(name: str, most: int = LONGEST_NAME) -> str:
    name = printable(name)
    return name if len(name) <= most else f"{name[: most // 2]}…{name[-(most // 2 - 1) :]}"


def open_axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def add_legend(ax: Axes, title: str) -> None:
    """Above the axes, where it hides no point."""
    labels = ax.get_legend_handles_labels()[1]
    in_a_row = sum(map(len, labels)) <= LONGEST_NAME
    legend = ax.legend(
        title=title,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=max(len(labels) * in_a_row, 1),
        frameon=False,
        fontsize="small",
        title_fontsize="small",
    )
    for text in [*legend.get_texts(), legend.get_title()]:
        text.set(**LITERAL)


def stored(table: pd.DataFrame | None, needs: str) -> pd.DataFrame:
    if table is None:
        raise InputError(f"this plot needs {needs}")
    return table
