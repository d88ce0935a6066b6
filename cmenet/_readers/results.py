"""Tables of results, as cmenet wrote them or as a spreadsheet saved them again."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from cmenet._panel.labels import parse_number
from cmenet._readers.rows import Table
from cmenet._runtime.errors import InputError

NUMBERS = (
    "p_value",
    "p_adjusted",
    "q_value",
    "interaction",
    "std_error",
    "n",
    "listed_interaction",
    "listed_std_error",
)
FLAGS = ("scale_dependent",)
_GUARD = re.compile(r"^'(?=\s*[-+=@])")  # what keeps a spreadsheet from running a name


def read_results(path: Path, names: list[str] | None = None) -> pd.DataFrame:
    """`names` are for a table with no header. The index is the line.

    All but the NUMBERS and FLAGS is text, with None for NA.
    """
    table = Table(path)
    if names is not None:
        table.has_no_header(names)
    rows, header = dict(table), table.header
    if repeated := [name for name in header if name and header.count(name) > 1]:
        raise InputError(f"{path} has more than one column {repeated[0]!r}")

    def cell(line: int, name: str, text: str) -> object:
        if (text := text.strip()) == "NA" or (not text and name in NUMBERS):
            return np.nan if name in NUMBERS else None
        if name not in NUMBERS:
            return text.lower() == "true" if name in FLAGS else _GUARD.sub("", text)
        if (number := parse_number(text.replace(",", "."))) is None:
            raise InputError(f"{path}, line {line}, column {name!r}: {text[:60]!r} is not a number")
        return number

    cells = [
        [cell(line, *named) for named in zip(header, row, strict=False)]
        for line, row in rows.items()
    ]
    frame = pd.DataFrame(cells, pd.Index(list(rows), name="line"), header, dtype=object)
    frame = frame.astype({name: float for name in NUMBERS if name in header})
    return frame.astype({"n": int}) if "n" in header and (frame["n"] % 1 == 0).all() else frame
