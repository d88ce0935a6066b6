"""The cells of a CME by genotype: up to nine, within its four."""

from collections.abc import Iterator

import numpy as np

from cmenet._panel.bits import unpack
from cmenet._panel.calls import ALLELES, DOSAGE
from cmenet._panel.coded import CodedCalls
from cmenet._panel.coding import Marker, meaning
from cmenet._runtime.types import Array
from cmenet._tables.cells import Cell
from cmenet._tables.details import least_shown

NO_CALL = -1


def _copies(panel: CodedCalls, marker: int) -> Array:
    """Of the + allele, in each sample."""
    planes = panel.calls.planes(panel.columns[[marker]])[:, 0]
    plus, minus = unpack(planes, len(panel))[:: 1 if panel.truth[marker, 0] else -1]
    return np.where(plus | minus, 1 + plus.view(np.int8) - minus.view(np.int8), NO_CALL)


def _label(marker: Marker, copies: int) -> str:
    if marker.kind == ALLELES:
        return "/".join([marker.minus] * (2 - copies) + [marker.plus] * copies)
    if marker.kind == DOSAGE:
        return ["no copy", "1 copy", "2 copies"][copies]
    return meaning(marker, copies > 0)


def _safe(cells: list[Cell], n_rows: int, least: int) -> list[Cell]:
    """Those parts of a cell of `n_rows` that may be shown. What they leave of it could be had by
    subtraction, so that too must be nothing, or large enough."""
    shown = [cell for cell in cells if len(cell.rows) >= max(least, 1)]
    shown.sort(key=lambda cell: (len(cell.rows), cell.rows[0]))
    left = n_rows - sum(len(cell.rows) for cell in shown)
    return shown[1:] if 0 < left < least else shown


def genotype_cells(
    panel: CodedCalls, parent: int, condition: int, four: list[Cell]
) -> Iterator[Cell]:
    """Their levels are the copies of the + allele. A sample with a missing call is in none."""
    one, two = panel.markers.iloc[[parent, condition]].itertuples()
    of_parent, of_condition = _copies(panel, parent), _copies(panel, condition)
    for (effect, _, _), _, rows in four:
        here, there = of_parent[rows], of_condition[rows]
        parts = [
            Cell(
                (effect, str(j), str(k)),
                (_label(one, j), _label(two, k)),
                rows[(here == j) & (there == k)],
            )
            for j, k in np.ndindex(3, 3)
        ]
        yield from _safe(parts, len(rows), least_shown(len(panel)))
