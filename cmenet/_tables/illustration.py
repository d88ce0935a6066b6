"""The tables behind the plot of each selected CME and each finding."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from cmenet._effects.columns import EffectColumns
from cmenet._model.response import Response
from cmenet._runtime.types import Array
from cmenet._study.follow_up import FollowUp
from cmenet._tables.cells import (
    CELL_COLUMNS,
    CURVE_COLUMNS,
    CellMeans,
    cells_of,
    curve_points,
    line_table,
)
from cmenet._tables.cuts import FindingEffects
from cmenet._tables.genotype_cells import genotype_cells
from cmenet._tables.result import Tables

# From an effect's markers to the linear predictor that its cells are adjusted for.
Adjustment = Callable[[Array], Array]


def with_cells(
    tables: Tables,
    selected: Array,
    found: FindingEffects,
    response: Response,
    follow_up: FollowUp | None,
    slopes: Array,
    adjustment: Adjustment,
) -> Tables:
    """With the trait in the cells of each of the `selected` effects and of the findings."""
    panel = found.panel
    numbering = found.numbering
    of_panel = np.append(selected, found.in_panel)
    effects = np.append(found.renumbered(selected), found.effects)
    first = np.sort(np.unique(effects, return_index=True)[1])
    effects, of_panel = effects[first], of_panel[first]
    named = numbering.table(effects, found.names)["effect"].tolist()
    used, rows = numbering.markers(effects), response.counted(None)
    markers = panel.markers.iloc[used]
    columns = EffectColumns(numbering.among(effects, used), panel.bits(used), slopes)
    means, by_genotype, curves = (list[tuple[object, ...]]() for _ in range(3))
    for place, four in cells_of(named, columns, markers, rows):
        effect = effects[place : place + 1]
        eta = adjustment(found.own.markers(of_panel[place : place + 1]))
        cell_means = CellMeans(response, follow_up, eta)
        means += list(map(cell_means, four))
        if numbering.is_cme(effect)[0]:
            parent, condition, _ = numbering.parts(effect)[0].tolist()
            nine = genotype_cells(panel, parent, condition, four)
            by_genotype += list(map(cell_means, nine))
        if follow_up is not None:
            curves += [point for cell in four for point in curve_points(cell, response, follow_up)]
    return replace(
        tables,
        cells=pd.DataFrame(means, columns=CELL_COLUMNS),
        genotype_cells=pd.DataFrame(by_genotype, columns=CELL_COLUMNS),
        curves=None if follow_up is None else pd.DataFrame(curves, columns=CURVE_COLUMNS),
        lines=line_table(named, columns, markers, response) if len(slopes) else None,
    )
