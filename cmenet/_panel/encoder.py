"""From blocks of rows of a table to calls."""

import itertools
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from cmenet._packing import count_bits
from cmenet._panel.bits import all_rows, marker_blocks, n_words, pack, unpack
from cmenet._panel.calls import ALLELES, DOSAGE, LEVELS, SPLIT, MemoryCalls, variant_table
from cmenet._panel.genotype_codes import (
    CODES,
    COUNTED,
    COUNTS,
    OTHER,
    SIGNS,
    Reading,
    code_of,
    read_column,
    read_columns,
)
from cmenet._panel.labels import Labels, number_label
from cmenet._runtime.errors import InputError, listing
from cmenet._runtime.limits import check_shape
from cmenet._runtime.progress import log
from cmenet._runtime.types import Array

BLOCK_CELLS = 2**20  # a block of bytes stays in the second-level cache


def block_rows(n_columns: int) -> int:
    """The height of a block: whole words, and few enough cells to stay in cache."""
    return 64 * max(1, BLOCK_CELLS // (64 * max(1, n_columns)))


N_GENOTYPES = 3
MISSING_CODES = (-9, -127)  # in the integer arrays of pgenlib and of bed-reader


class TableEncoder:
    """Learns each column's values, and keeps a plane of bits for each.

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
        for slot in itertools.count():
            open_columns = left.any(axis=1)
            if not open_columns.any():
                break
            if slot == len(self._values):
                self._values = np.vstack([self._values, np.full(len(self._names), np.nan)])
                self._planes.append([])
            values, planes = self._values[slot], self._planes[slot]
            new = np.flatnonzero(open_columns & np.isnan(values))
            rows = unpack(left[new], len(block)).argmax(axis=1)
            if slot >= N_GENOTYPES:
                self._check_further(new, rows + self._n_rows, block[rows, new].astype(float))
            values[new] = block[rows, new]
            wanted = np.where(np.isnan(values), 0, values).astype(block.dtype)
            hits = pack((block == wanted).T) & left
            hits[wanted != values] = 0
            left ^= hits
            planes.append((self._n_rows // 64, hits))
        self._n_rows += len(block)

    def _cells(self, values: Iterable[float]) -> tuple[str, ...]:
        return tuple(self._labels.text(value) for value in values if value == value)

    def _check_further(self, columns: Array, rows: Array, values: Array) -> None:
        """Beyond three values, a column must spell genotypes, as with a dash or AG beside GA."""
        for column, row, value in zip(
            columns.tolist(), rows.tolist(), values.tolist(), strict=True
        ):
            cells = self._cells([*self._values[:, column], value])
            if all(read_column(code, cells) is None for code in CODES):
                raise self._fourth_value(column, row, value)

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
        """In a column of genotypes, blames the one value of no code, even if it came earlier."""
        cells = self._cells([*self._values[:, column], value])
        strays = (np.flatnonzero([code.read(cell) is None for cell in cells]) for code in CODES)
        slot = next((int(stray[0]) for stray in strays if len(stray) == 1), len(cells))
        if slot < len(cells) - 1:
            start, bits = next(entry for entry in self._planes[slot] if entry[1][column].any())
            row = 64 * start + int(unpack(bits[column], 64 * bits.shape[1]).argmax())
            value, self._values[slot, column] = self._values[slot, column], value
        return self._too_many(column, row, value)

    def _too_many(self, column: int, row: int, value: float) -> InputError:
        seen = [self._labels.text(v) for v in self._values[:, column] if v != value and v == v]
        code = next((v for v in (value, *self._values[:, column]) if v in MISSING_CODES), None)
        return InputError(
            f"{self._where(row, column)}: found "
            f"{self._labels.text(value)!r} as well as {listing(seen)}. A marker has two values, or "
            "is a genotype coded 0/1/2, -1/0/1, A/H/B or as AG, like the others of its table. "
            + (
                "For dosages, give --hard-call-threshold; or else exclude the column"
                if any(0 < v < 2 and v != 1 for v in (value, *self._values[:, column]))
                else "Exclude the column"
            )
            + ", or in Python split it with binarize='median'"
            + ("" if code is None else f". If {code:g} means a missing call, make it NaN")
            + ". For a file, --missing-genotype names a code for no call, --ploidy reads a polyploid's "
            "dosages, and --markers-in rows reads a row for each marker"
        )

    def _whole_plane(self, slot: int) -> Array:
        # Pages of zeros that are never written take no memory.
        plane = np.zeros((len(self._names), n_words(self._n_rows)), np.uint64)
        while self._planes[slot]:
            start, block = self._planes[slot].pop()
            plane[:, start : start + block.shape[1]] = block
        return plane

    def _read_codes(self, planes: list[Array], whole: bool) -> Reading:
        """What each column's values mean, if any has more than two."""
        values = self._values
        counted = (np.isnan(values) | np.isin(values, (0, 1, 2))).all(axis=0) & ~self._split
        many = ~np.isnan(values[2])
        self._refuse_odd_columns(planes, np.isinf(values).any(axis=0))
        if not (many & ~counted).any():
            diploid = counted & many.any()
            return Reading(values, diploid, values >= 1, values <= 1, COUNTED, OTHER)
        _, examples, kinds = np.unique(
            np.nan_to_num(values, nan=np.inf), axis=1, return_index=True, return_inverse=True
        )
        cells = [self._cells(values[:, column]) for column in examples]
        wide = [column for column in cells if len(column) > 2]
        if (code := code_of(wide)) is None:
            fits = [
                np.array([read_column(c, column) is not None for column in cells]) for c in CODES
            ]
            likeliest = max(
                (flags[kinds.ravel()] for flags in fits), key=lambda flags: flags[many].sum()
            )
            odd = many & ~likeliest
            self._refuse_odd_columns(planes, odd if odd.any() else many)
        if code is SIGNS and whole and many.sum() == 1 < len(many):
            self._refuse_odd_columns(planes, many)  # likelier a slip in a table of -1 and +1
        assert code is not None
        reading = read_columns(code, cells, values[:, examples]).of(kinds.ravel())
        if reading.diploid.any() and code is not COUNTS:
            log.warning(
                "%s is read as genotypes coded %s%s",
                self._source,
                code.name,
                ", with 0 the heterozygote. If 0 or -1 means a missing call, make it NA"
                * (code is SIGNS),
            )
        return reading._replace(diploid=reading.diploid & ~self._split)

    def finish(self, samples: pd.DataFrame | None, whole: bool) -> MemoryCalls:
        """`whole` says that these are all the table's markers, and not those of a model."""
        check_shape(self._source, self._n_rows, len(self._names))
        planes = [self._whole_plane(slot) for slot in range(len(self._values))]
        values, diploid, with_first, with_second, first, second = self._read_codes(planes, whole)
        # The other columns have two values at most, in the first slots that hold a call.
        slots = np.argsort(np.isnan(values), axis=0, kind="stable")[:2]
        one, other = np.take_along_axis(values, slots, axis=0)
        upper = np.array(list(map(self._labels.is_upper, one.tolist(), other.tolist())))
        high, low = np.where(upper, one, other), np.where(upper, other, one)
        in_first = np.where(diploid, with_first, values == high)
        in_second = np.where(diploid, with_second, values == low)
        complete = not diploid.any()
        for block in marker_blocks(len(self._names), self._n_rows):
            states = np.stack([plane[block] for plane in planes])
            for plane, members in zip(planes, (in_first, in_second), strict=False):
                plane[block] = np.bitwise_or.reduce(states * members[:, block, None], axis=0)
            called = count_bits(planes[0][block] | planes[1][block])
            complete = complete and bool((called == self._n_rows).all())
        plus, minus = (
            list(map(self._labels.text, level)) for level in np.array([high, low]).tolist()
        )
        for column in np.flatnonzero(self._split).tolist():
            cut = number_label(float(self._cuts[column]))
            plus[column], minus[column] = f"> {cut}", f"<= {cut}"
        of_genotypes = np.where(np.asarray(first) == COUNTED, DOSAGE, ALLELES)
        variants = variant_table(
            self._names,
            kind=np.where(diploid, of_genotypes, np.where(self._split, SPLIT, LEVELS)),
            first=np.where(diploid, first, plus),
            second=np.where(diploid, second, minus),
            cut=self._cuts,
        )
        return MemoryCalls(
            self._source,
            self._n_rows,
            variants,
            samples,
            planes[0],
            None if complete else planes[1],
        )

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
