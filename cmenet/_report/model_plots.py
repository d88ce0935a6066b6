"""The plots of the penalised model. Each draws on `ax`, and returns it."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cmenet._penalised.model import Model
from cmenet._report.drawing import (
    BLUE,
    GREY,
    LITERAL,
    ORANGE,
    SLATE,
    Style,
    open_axes,
    short,
    stored,
)
from cmenet._runtime.types import Axes

MOST_LABELS, MOST_ARROWS = 6, 25  # what stays legible


def _of_tuned(table: pd.DataFrame | None) -> pd.DataFrame:
    return stored(table, "a tuned model, such as that of CMENetCV")


def _log_scale(ax: Axes, *names: str) -> None:
    """Plain labels at 1, 2 and 5, for the default ones collide on a short axis."""
    from matplotlib import ticker

    for name in names:
        ax.set(**{f"{name}scale": "log"})
        axis = getattr(ax, f"{name}axis")
        narrow = np.ptp(np.log10(axis.get_view_interval())) < 2.5
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if narrow else (1,)))
        axis.set_major_formatter("{x:.2g}")
        axis.set_minor_formatter(ticker.NullFormatter())


def plot_path(model: Model, ax: Axes | None) -> Axes:
    path, ax = _of_tuned(model.tables.path), open_axes(ax)
    penalties = np.unique(_of_tuned(model.tables.path_penalties)["penalty"])
    # The stepwise search may have swapped these for other forms, so they are named in their own right.
    largest = (
        path["coef"]
        .astype(float)  # version 1 stored an empty column as text
        .abs()
        .groupby(path["index"])
        .sum()
        .nlargest(MOST_LABELS)
        .index.to_numpy(np.int64)
    )
    names, lines = model.numbering.table(largest, model.parent_names)["effect"], {}
    ax.plot(penalties, np.zeros(len(penalties)), color=GREY, linewidth=0.7)
    for index, points in path.groupby("index"):
        coef = points.groupby("penalty")["coef"].first().reindex(penalties, fill_value=0)
        style: Style = {"color": f"C{(largest == index).argmax()}", "linewidth": 1.8, "zorder": 3}
        (lines[index],) = ax.plot(
            penalties, coef, **style if index in largest else {"color": GREY, "linewidth": 0.7}
        )
    ax.axvline(model.penalty.total, color="black", linestyle=":", linewidth=1)
    ax.set(
        xlabel="λs + λc (dotted: the model's)", ylabel="Coefficient", title="A path of the search"
    )
    _log_scale(ax, "x")
    ax.invert_xaxis()
    if lines:
        labels = [" " + short(name, 56) for name in names]  # a leading _ would hide one
        below: Style = {
            "loc": "upper center",
            "bbox_to_anchor": (0.5, -0.25),
        }  # long names would hide lines
        legend = ax.legend([lines[i] for i in largest], labels, fontsize=7, frameon=False, **below)
        for text in legend.get_texts():
            text.set(**LITERAL)
    return ax


def plot_cv(model: Model, ax: Axes | None) -> Axes:
    tried, ax = _of_tuned(model.tables.search), open_axes(ax)
    validated = tried["mean_error"].notna().any()
    column, label = ("mean_error", "Validation error") if validated else ("ebic", "Extended BIC")
    best = tried.groupby(["lambda_sibling", "lambda_cousin"])[column].min().dropna().reset_index()
    dots = ax.scatter(
        best["lambda_sibling"], best["lambda_cousin"], c=best[column], s=60, cmap="viridis_r"
    )
    ax.scatter(
        *model.penalty[:2], marker="*", s=200, color="crimson", edgecolor="white", label="Chosen"
    )
    ax.figure.colorbar(dots, ax=ax, label=label)
    _log_scale(ax, "x", "y")
    ax.set(
        xlabel="λs (siblings)",
        ylabel="λc (cousins)",
        title=f"{label} of the settings tried",
    )
    ax.legend(loc="lower right")  # framed, or its star would pass for a setting
    return ax


def plot_network(model: Model, ax: Axes | None) -> Axes:
    cmes, ax = model.strongest_first().dropna(subset="condition"), open_axes(ax)
    shown = cmes.head(MOST_ARROWS)
    title = (
        "From condition to parent: solid at +, dashed at −"
        if len(cmes)
        else "No conditional effect"
    )
    ax.set_title(
        title + f"\n(the {len(shown)} strongest of {len(cmes)})" * (len(shown) < len(cmes)),
        fontsize=10,
    )
    ax.set_axis_off()
    if cmes.empty:
        return ax
    shown = shown.assign(coef=shown["coef"] * model.units[shown.index])
    if "condition2" in shown:
        second = shown.dropna(subset="condition2")
        shown = pd.concat(
            [shown, second.assign(condition=second["condition2"], level=second["level2"])]
        )
    names, ends = np.unique(shown[["condition", "parent"]].to_numpy(str), return_inverse=True)
    sources, targets = ends.reshape(-1, 2).T
    links = sparse.csr_matrix((np.ones(len(shown)), (sources, targets)), shape=(len(names),) * 2)
    cluster = connected_components(links, directed=False)[1]
    # Two columns, with linked markers near each other. A marker with both roles is in both.
    heights = []
    for x, members, align in [(0, np.unique(sources), "right"), (1, np.unique(targets), "left")]:
        members = members[np.argsort(cluster[members], kind="stable")]
        heights.append(
            dict(zip(members.tolist(), (np.arange(len(members)) + 0.5) / len(members), strict=True))
        )
        for member, y in heights[-1].items():
            ax.plot(x, y, "o", color=SLATE, markersize=5)
            ax.text(
                x + (0.04 if x else -0.04),
                y,
                short(names[member]),
                ha=align,
                va="center",
                fontsize=8,
                **LITERAL,
            )
    for source, target, level, coef in zip(
        sources, targets, shown["level"], shown["coef"].abs(), strict=True
    ):
        arrow = {
            "arrowstyle": "-|>",
            "color": ORANGE if level == "+" else BLUE,
            "shrinkA": 4,
            "shrinkB": 4,
        }
        arrow |= {
            "linestyle": "-" if level == "+" else "--",
            "linewidth": 0.6 + 1.8 * coef / shown["coef"].abs().max(),
        }
        ax.annotate("", (1, heights[1][target]), (0, heights[0][source]), arrowprops=arrow)
    ax.set(xlim=(-1.2, 2.2), ylim=(1, 0))
    return ax
