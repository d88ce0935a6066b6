"""Numbers and names as text."""

import functools
import math
import platform
from contextlib import suppress
from importlib import metadata
from typing import Any

import pandas as pd

from cmenet._core import current_backend
from cmenet._tables.details import EVERY_ROLE
from cmenet._version import __version__

Row = dict[str, Any]  # of a table, by column


def printable(text: object) -> str:
    """Names must not carry control codes to a terminal or into a plot."""
    return "".join(
        character if character.isprintable() else "\N{REPLACEMENT CHARACTER}"
        for character in str(text)
    )


def number(value: float) -> str:
    return "NA" if math.isnan(value) else f"{value:.3g}"


def p_value(value: float) -> str:
    return "NA" if math.isnan(value) else "<1e-300" if value < 1e-300 else f"{value:.2g}"


def records(table: pd.DataFrame) -> list[Row]:
    """Rows in which absent text is None, whichever way pandas holds it."""
    texts = [name for name, column in table.items() if column.dtype.kind == "O"]
    return [
        row | {name: None for name in texts if pd.isna(row[name])}
        for row in table.to_dict("records")
    ]


def marker_roles(row: Row) -> list[str]:
    """Those that a marker fills, in an effect or a finding."""
    return [role for role in EVERY_ROLE if row.get(f"{role}_plus") is not None]


def as_text(blocks: list[list[str]]) -> str:
    return "\n\n".join("\n".join(map(printable, block)) for block in blocks if block)


def first_two(names: str) -> str:
    """Of a list in a table's cell."""
    shown = names.split("; ")
    return "; ".join(shown[:2]) + "; ..." * (len(shown) > 2)


@functools.cache
def _libraries() -> dict[str, str]:
    found = {"Python": platform.python_version()}
    for name in "numpy scipy pandas scikit-learn matplotlib pgenlib bgen cyvcf2".split():  # noqa: SIM905
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def versions() -> dict[str, str]:
    """Of all that can change a result."""
    return {"cmenet": __version__, "kernels": current_backend(), **_libraries()}
