"""Checks of the per-sample arguments of `fit`."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import DataConversionWarning

from cmenet._panel.panel import Panel
from cmenet._runtime.errors import InputError, listing
from cmenet._runtime.types import Array

LARGEST_VALUE = 1e150  # its square must not overflow


def _aligned(values: Any, ids: list[str] | None, name: str) -> Any:
    if ids is None or not isinstance(values, pd.Series | pd.DataFrame):
        return values
    if isinstance(values.index, pd.RangeIndex | pd.MultiIndex):
        return values
    labels = values.index.astype(str)
    found = pd.Index(ids).isin(labels)
    if labels.tolist() == ids or (values.index.inferred_type != "string" and not found.all()):
        return values
    if not found.all():
        raise InputError(
            f"the index of {name} lacks the sample IDs {listing(np.array(ids)[~found])}"
        )
    if labels.has_duplicates:
        raise InputError(
            f"the index of {name} repeats the IDs {listing(labels[labels.duplicated()])}"
        )
    return values.iloc[labels.get_indexer(ids)]


def aligned(X: Any, **arguments: Any) -> list[Any]:
    """If X is a Panel with sample IDs, pandas objects indexed by them are put in its order."""
    indexed = any(isinstance(argument, pd.Series | pd.DataFrame) for argument in arguments.values())
    ids = X.sample_ids if indexed and isinstance(X, Panel) else None
    return [_aligned(argument, ids, name) for name, argument in arguments.items()]


def as_vector(values: Any, n_rows: int, name: str) -> Array:
    if values is None:
        raise InputError(f"this requires {name} to be passed, but the target {name} is None")
    vector = np.asarray(values)
    if vector.ndim == 2 and vector.shape[1] == 1:
        message = f"A column-vector {name} was passed when a 1d array was expected"
        warnings.warn(message, DataConversionWarning, stacklevel=4)
        vector = vector[:, 0]
    if vector.shape != (n_rows,):
        raise InputError(
            f"{name} must have one value for each of the {n_rows:,} samples, but has shape {vector.shape}"
        )
    absent = (
        pd.isna(vector) | np.ma.getmaskarray(values).ravel()
        if np.ma.isMA(values)
        else pd.isna(vector)
    )
    if absent.any():
        raise InputError(
            f"{name} is missing (NaN) in {absent.sum():,} rows, first in row {absent.argmax()}. "
            "It is never imputed: leave those rows out"
        )
    return vector


def as_numbers(values: Any, n_rows: int, name: str) -> Array:
    vector = as_vector(values, n_rows, name)
    if vector.dtype.kind in "cmM":
        raise InputError(f"{name} must hold real numbers, not {vector.dtype}")
    try:
        numbers = vector.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from None
    unusable = ~(np.abs(numbers) < LARGEST_VALUE)
    if unusable.any():
        row = unusable.argmax()
        raise InputError(
            f"{name} must be finite and below {LARGEST_VALUE:g}, but row {row} is {numbers[row]}"
        )
    return numbers


def as_offset(offset: Any, n_rows: int) -> Array | float:
    if offset is None:
        return 0.0
    return as_numbers(np.full(n_rows, offset) if np.ndim(offset) == 0 else offset, n_rows, "offset")
