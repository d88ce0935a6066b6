"""From blocks of rows of a table to calls."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from cmenet._packing import count_bits
from cmenet._panel.bits import all_rows, marker_blocks, n_words, pack, unpack
from cmenet._panel.calls import DOSAGE, LEVELS, SPLIT, MemoryCalls, variant_table
from cmenet._panel.labels import Labels, number_label
from cmenet._runtime.errors import InputError, listing
from cmenet._runtime.limits import check_shape
from cmenet._runtime.types import Array

BLOCK_CELLS = 2**20  # a block of bytes stays in the second-level cache


def block_rows(n_columns: int) -> int:
    """The height of a block: whole words, and few enough cells to stay in cache."""
    return 64 * max(1, BLOCK_CELLS // (64 * max(1, n_columns)))


MISSING_CODES = (-9, -127)  # in the integer arrays of pgenlib and of bed-reader


class TableEncoder:
    """Learns each column's values, up to three, and keeps a plane of bits for each.

    Every block but the last must be a multiple of 64 rows high. `place` describes a row.
    A column with a cut is + above it.
    """

    def __init__(
        self,
        source: str,
        names: Sequence[str],
        labels: Labels,
        place: Callable[[int], str],
        cuts: Array | None = None,
    ) -> None:
        repeated = pd.Index(names)[pd.Index(names).duplicated()]
        if len(repeated):
            raise InputError(f"{source} repeats the marker names {listing(repeated.unique())}")
        self._source, self._names, self._labels, self._place = source, names, labels, place
        self._cuts = np.full(len(names), np.nan) if cuts is None else cuts
        self._split = ~np.isnan(self._cuts)
        self._values = np.full((3, len(names)), np.nan)
        self._planes: list[list[tuple[int, Array]]] = [[], [], []]  # first word, and bits
        self._n_rows = 0

    def add(self, block: Array) -> None:
        """`block` is numeric, with NaN where a call is missing."""
        assert self._n_rows % 64 == 0
        check_shape(self._source, self._n_rows + len(block), len(self._names))
        if self._split.any():
            block = self._cut(block.astype(float))
        if block.dtype.kind == "f":
            left = pack((block == block).T)
        else:
            left = np.tile(all_rows(len(block)), (block.shape[1], 1))
        for values, planes in zip(self._values, self._planes, strict=True):
            open_columns = left.any(axis=1)
            if not open_columns.any():
                break
            new = np.flatnonzero(open_columns & np.isnan(values))
            values[new] = block[unpack(left[new], len(block)).argmax(axis=1), new]
            wanted = np.where(np.isnan(values), 0, values).astype(block.dtype)
            hits = pack((block == wanted).T) & left
            hits[wanted != values] = 0
            left ^= hits
            planes.append((self._n_rows // 64, hits))
        if left.any():
            column = int(left.any(axis=1).argmax())
            row = int(unpack(left[column], len(block)).argmax())
            raise self._fourth_value(column, self._n_rows + row, float(block[row, column]))
        self._n_rows += len(block)

    def _cut(self, block: Array) -> Array:
        split = self._split & np.isfinite(block)
        for column, value in enumerate(np.where(split, block, 0).max(axis=0)):
            if self._labels.is_text(value):
                row = self._n_rows + int((block[:, column] == value).argmax())
                raise InputError(
                    f"{self._where(row, column)}: {self._labels.text(value)!r} is not a number"
                )
        return np.where(split, np.where(block > self._cuts, 1.0, -1.0), block)

    def _where(self, row: int, column: int) -> str:
        return f"{self._source}, {self._place(row)}, column {self._names[column]!r}"

    def _fourth_value(self, column: int, row: int, value: float) -> InputError:
        """In a column of genotypes, blames the value that is no count, even if it came earlier."""
        stray = ~np.isin(self._values[:, column], (0, 1, 2))
        if stray.sum() == 1 and value in (0, 1, 2):
            slot = int(stray.argmax())
            start, bits = next(entry for entry in self._planes[slot] if entry[1][column].any())
            row = 64 * start + int(unpack(bits[column], 64 * bits.shape[1]).argmax())
            value, self._values[slot, column] = self._values[slot, column], value
        return self._too_many(column, row, value)

    def _too_many(self, column: int, row: int, value: float) -> InputError:
        seen = [self._labels.text(v) for v in self._values[:, column] if v != value]
        code = next((v for v in (value, *self._values[:, column]) if v in MISSING_CODES), None)
        return InputError(
            f"{self._where(row, column)}: found "
            f"{self._labels.text(value)!r} as well as {listing(seen)}. A marker has two values, or "
            "is a genotype coded 0/1/2; exclude the column, or split it with binarize='median'"
            + ("" if code is None else f". If {code:g} means a missing call, make it NaN")
        )

    def _whole_plane(self, slot: int) -> Array:
        # Pages of zeros that are never written take no memory.
        plane = np.zeros((len(self._names), n_words(self._n_rows)), np.uint64)
        while self._planes[slot]:
            start, block = self._planes[slot].pop()
            plane[:, start : start + block.shape[1]] = block
        return plane

    def finish(self, samples: pd.DataFrame | None) -> MemoryCalls:
        check_shape(self._source, self._n_rows, len(self._names))
        values = self._values
        planes = [self._whole_plane(slot) for slot in range(3)]
        counted = (np.isnan(values) | np.isin(values, (0, 1, 2))).all(axis=0)
        three = ~np.isnan(values[2])
        self._refuse_odd_columns(planes, three & ~counted | np.isinf(values).any(axis=0))
        dosage = counted & ~self._split & three.any()
        upper = np.array(list(map(self._labels.is_upper, values[0].tolist(), values[1].tolist())))
        by_level = np.array([upper, ~upper, np.zeros_like(upper)])
        in_first = np.where(dosage, values >= 1, by_level)
        in_second = np.where(dosage, values <= 1, ~by_level)
        complete = not three.any()
        for block in marker_blocks(len(self._names), self._n_rows):
            states = np.stack([plane[block] for plane in planes])
            for plane, members in zip(planes, (in_first, in_second), strict=False):
                plane[block] = np.bitwise_or.reduce(states * members[:, block, None], axis=0)
            called = count_bits(planes[0][block] | planes[1][block])
            complete = complete and bool((called == self._n_rows).all())
        plus, minus = (
            list(map(self._labels.text, np.where(upper, *v))) for v in (values[:2], values[1::-1])
        )
        for column in np.flatnonzero(self._split).tolist():
            cut = number_label(float(self._cuts[column]))
            plus[column], minus[column] = f"> {cut}", f"<= {cut}"
        variants = variant_table(
            self._names,
            kind=np.where(dosage, DOSAGE, np.where(self._split, SPLIT, LEVELS)),
            first=np.where(dosage, "counted", plus),
            second=np.where(dosage, "other", minus),
            cut=self._cuts,
        )
        second = None if complete else planes[1]
        return MemoryCalls(self._source, self._n_rows, variants, samples, planes[0], second)

    def _refuse_odd_columns(self, planes: list[Array], odd: Array) -> None:
        """Blames an infinite value, or else the column's rarest."""
        if not odd.any():
            return
        column = int(odd.argmax())
        rows = [np.flatnonzero(unpack(plane[column], self._n_rows)) for plane in planes]
        infinite = np.isinf(self._values[:, column])
        slot = (
            int(infinite.argmax()) if infinite.any() else min((2, 1, 0), key=lambda s: len(rows[s]))
        )
        if infinite.any():
            place = self._where(int(rows[slot][0]), column)
            raise InputError(f"{place}: the value is infinite ({self._values[slot, column]})")
        raise self._too_many(column, int(rows[slot][0]), self._values[slot, column])
