"""Tables as plain JSON values, with their types kept and checked."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from types import UnionType
from typing import TYPE_CHECKING, Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Record = TypeVar("Record")
_TYPE_OF_KIND = {"b": "bool", "i": "int", "u": "int", "f": "float"}
_DTYPES = {"bool": bool, "int": "int64", "float": float, "str": object}
_TYPES = {"bool": bool, "int": int, "float": float, "str": str}


def plain_number(value: float) -> float | str:
    """JSON has no infinity or NaN, so they are spelled out."""
    return float(value) if math.isfinite(value) else str(float(value))


def typed(value: Any, kind: type) -> Any:
    if kind is float and (type(value) is int or value in ("inf", "-inf", "nan")):
        return float(value)
    if type(value) is not kind:
        raise TypeError(f"{str(value)[:40]!r} should be of type {kind.__name__}")
    return value


def to_plain_table(table: pd.DataFrame) -> dict[str, Any]:
    columns = {}
    for name, column in table.items():
        kind, values = _TYPE_OF_KIND.get(column.dtype.kind, "str"), column.tolist()
        if kind == "float":
            values = list(map(plain_number, values))
        elif kind == "str":
            values = [None if pd.isna(value) else str(value) for value in values]
        columns[str(name)] = {"type": kind, "values": values}
    return columns


def from_plain_table(columns: Any, required: Mapping[str, type] | None = None) -> pd.DataFrame:
    """Text may be absent (None), except in a `required` column."""
    table, required = {}, required or {}
    for name, kind in required.items():
        if _TYPES[columns[name]["type"]] is not kind:
            raise TypeError(f"the column {name!r} should be of type {kind.__name__}")
    for name, column in columns.items():
        kind, optional = column["type"], column["type"] == "str" and name not in required
        values = [
            None if optional and value is None else typed(value, _TYPES[kind])
            for value in typed(column["values"], list)
        ]
        table[name] = pd.Series(values, dtype=_DTYPES[kind])
    if len({len(column) for column in table.values()}) > 1:
        raise ValueError("the columns of a table differ in length")
    return pd.DataFrame(table)


def plain_values(values: Mapping[str, Any]) -> dict[str, Any]:
    """Keeps numbers, text, and flat lists of them; leaves out objects such as splitters."""
    plain: dict[str, Any] = {}
    for name, value in values.items():
        if isinstance(value, list | tuple | range | np.ndarray | pd.Index | pd.Series):
            items = [item.item() if isinstance(item, np.generic) else item for item in value]
            if all(isinstance(item, str | int) for item in items):
                plain[name] = items
        elif value is None or isinstance(value, str | int | float | np.generic):
            value = value.item() if isinstance(value, np.generic) else value
            plain[name] = plain_number(value) if isinstance(value, float) else value
    return plain


def to_plain_record(record: "DataclassInstance") -> dict[str, Any]:
    return {
        name: plain_number(value) if isinstance(value, float) else value
        for name, value in asdict(record).items()
    }


def from_plain_record(kind: type[Record], values: Any) -> Record:
    """A dataclass, with each field checked against its annotation. One with a default may be absent."""
    values = typed(values, dict)
    return kind(
        **{
            name: _as_annotated(values[name], annotation)
            for name, annotation in get_type_hints(kind).items()
            if name in values
        }
    )


def _as_annotated(value: Any, annotation: Any) -> Any:
    if get_origin(annotation) is list:
        return [_as_annotated(item, get_args(annotation)[0]) for item in typed(value, list)]
    if get_origin(annotation) is UnionType:
        options = get_args(annotation)
        return value if type(value) in options else _as_annotated(value, options[0])
    return typed(value, annotation)
