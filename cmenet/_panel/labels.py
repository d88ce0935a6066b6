"""The values in a column of markers: numbers, or text that is given numbers to stand for it."""

import math
import numbers

import numpy as np
import pandas as pd

from cmenet._runtime.types import Array

MISSING_WORDS = frozenset({"", ".", "na", "n/a", "#n/a", "nan", "<na>", "null", "?", "./.", ".|."})
_TRUTH = {"true": 1.0, "false": 0.0}
# Pairs whose + level is not the later one in alphabetical order.
_UPPER_OF = {
    frozenset(pair): pair[1] for pair in [("low", "high"), ("lo", "hi"), ("l", "h"), ("-", "+")]
}
_FIRST_CODE = 2.0**52  # far from any real call, and its successors are still exact in float64


def parse_number(text: str) -> float | None:
    """The number that `text` spells, or None. Python's `1_0` and `nan` do not count."""
    try:
        value = float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return None
    return None if "_" in text or math.isnan(value) else value


def number_label(value: float) -> str:
    return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)


class Labels:
    """Turns blocks of any values into floats, NaN where missing, and the floats back into text."""

    def __init__(self) -> None:
        self._codes: dict[str, float] = {}
        self._texts: dict[float, str] = {}

    def encode(self, block: Array) -> Array:
        if block.dtype.kind == "b":
            return block.view(np.uint8)
        if block.dtype.kind in "iuf":
            return block
        positions, values = pd.factorize(block.astype(object, copy=False).ravel())
        table = np.array([*map(self._code, values), np.nan])
        return table[positions].reshape(block.shape)

    def _code(self, value: object) -> float:
        if isinstance(value, numbers.Real | np.bool_):
            return float(value)
        text = (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
        if text.lower() in MISSING_WORDS:
            return np.nan
        number = _TRUTH.get(text.lower(), parse_number(text.replace(",", ".")))
        if number is not None:
            return number
        code = self._codes.setdefault(text, _FIRST_CODE + len(self._codes))
        self._texts[code] = text
        return code

    def is_text(self, value: float) -> bool:
        return value in self._texts

    def text(self, value: float) -> str:
        return "" if math.isnan(value) else self._texts.get(value) or number_label(float(value))

    def is_upper(self, value: float, other: float) -> bool:
        """Whether `value` is the + level of its column. `other` is NaN in a constant column."""
        if not self.is_text(value) and not self.is_text(other):
            return value > (0 if math.isnan(other) else other)
        one, two = self.text(value), self.text(other)
        upper = _UPPER_OF.get(frozenset((one.lower(), two.lower())))
        return one.lower() == upper if upper else (one.lower(), one) > (two.lower(), two)
