"""A column of a table, held as a few long strings and parsed a block at a time."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from cmenet._runtime.types import Array

END = "\0"  # between cells: the readers let no file hold it
_PLAIN = b"-+.0123456789eE\0"
_COMMONLY_MISSING = frozenset(["", ".", "NA", "NaN", "nan"])


def _plain_numbers(text: str, cells: list[str]) -> Array | None:
    """Those of `cells`, if `text` has nothing but the characters of numbers."""
    if not text.isascii() or text.encode().translate(None, _PLAIN):
        return None
    try:
        return np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        return None


@dataclass
class TextColumn:
    """A string for each cell would take several times the memory."""

    _blocks: list[str] = field(default_factory=list)

    def extend(self, cells: Iterable[str]) -> None:
        self._blocks.append(END.join(cells))

    def cells(self) -> Array:
        return np.array(END.join(self._blocks).split(END), object)

    def plain_numbers(self) -> Array | None:
        """The values, with NaN where they are missing, if none needs any care; or else None."""
        parts = []
        for block in self._blocks:
            cells = block.split(END)
            if (part := _plain_numbers(block, cells)) is None:
                present = END.join(set(cells) - _COMMONLY_MISSING)
                cells = ["nan" if cell in _COMMONLY_MISSING else cell for cell in cells]
                if (part := _plain_numbers(present, cells)) is None:
                    return None
            parts.append(part)
        values = np.concatenate(parts)
        return None if np.isinf(values).any() else values


def text_column(cells: Iterable[str]) -> TextColumn:
    column = TextColumn()
    column.extend(cells)
    return column
