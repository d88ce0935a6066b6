"""The tiles of a scan. The data alone fixes them, so any machine can finish what another began."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from cmenet._runtime.types import Item

# Pairs times rows: about a second, beside which a tile's overhead is nothing.
LEAST_TILE_WORK = 2e11
MOST_TILES = 1024  # about; enough for a large cluster, and few enough to save each one


class Tile(NamedTuple):
    """The pairs of a place in `lead` and a later one in `others`, which is `lead` or lies after it."""

    lead: range
    others: range


class ArrayPart(NamedTuple):
    """One job of an array, from 1. It takes every nth tile, for a tile's cost rises along the grid."""

    number: int
    n_parts: int

    def of(self, tiles: Sequence[Item]) -> Sequence[Item]:
        return tiles[self.number - 1 :: self.n_parts]

    @staticmethod
    def number_of(place: int, n_parts: int) -> int:
        """Of the job that has the tile at this place in the grid."""
        return place % n_parts + 1


def split(places: range, step: int) -> list[range]:
    return [places[start : start + step] for start in range(0, len(places), step)]


def count_pairs(lead: range, others: range) -> int:
    """Of a place in `lead` and a later one in `others`."""
    before, shared = (
        len(range(lead.start, min(lead.stop, end))) for end in (others.start, others.stop)
    )
    first = max(lead.start, others.start)
    return before * len(others) + sum(
        range(others.stop - first - (shared - before), others.stop - first)
    )


def grid(n_lead: int, n_places: int, n_rows: int, width: int) -> list[Tile]:
    """Tiles of about equal area that hold each pair with a place below `n_lead` once, row by row.

    They are squares, or else as much longer as the lead is short. Their sides are multiples of `width`.
    """
    n_pairs = count_pairs(range(n_lead), range(n_places))
    area = max(LEAST_TILE_WORK / max(n_rows, 1), n_pairs / MOST_TILES)
    side = width * math.ceil(math.sqrt(area) / width)
    rows = split(range(n_lead), side)
    length = side * max(side // max(n_lead, 1), 1)
    columns = rows + split(range(n_lead, n_places), length)
    return [
        Tile(lead, others) for at, lead in enumerate(rows or [range(0)]) for others in columns[at:]
    ]
