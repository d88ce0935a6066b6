"""Checks of the values that a user gives for each sample."""

import warnings

import numpy as np
import pandas as pd

from cmenet._runtime.errors import InputError, listing
from cmenet._runtime.types import Array, ArrayLike

LARGEST_VALUE = 1e150  # its square must not overflow


def as_vector(values: ArrayLike, n_rows: int, name: str) -> Array:
    if values is None:
        raise InputError(f"this requires {name} to be passed, but the target {name} is None")
    vector = np.asarray(values)
    if vector.ndim == 2 and vector.shape[1] == 1:
        from sklearn.exceptions import DataConversionWarning  # slow to load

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


def as_numbers(values: ArrayLike, n_rows: int, name: str) -> Array:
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


def as_offset(offset: ArrayLike, n_rows: int) -> Array:
    return as_numbers(np.full(n_rows, offset) if np.ndim(offset) == 0 else offset, n_rows, "offset")


def as_weights(weights: ArrayLike, n_rows: int, name: str = "sample_weight") -> Array:
    values = as_numbers(np.full(n_rows, weights) if np.isscalar(weights) else weights, n_rows, name)
    if (negative := values < 0).any():
        raise InputError(
            f"{name} is negative in {negative.sum():,} rows, first in row {negative.argmax()}"
        )
    if not values.any():
        raise InputError(f"every weight in {name} is zero")
    return values


def as_frame(covariates: ArrayLike, n_rows: int) -> pd.DataFrame:
    """Columns with no names are called c0, c1, ..."""
    if covariates is None:
        return pd.DataFrame(index=pd.RangeIndex(n_rows))
    try:
        frame = pd.DataFrame(covariates).infer_objects().reset_index(drop=True)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"covariates must be a table, with a row for each sample: {error}"
        ) from None
    if len(frame) != n_rows:
        raise InputError(f"covariates has {len(frame):,} rows, but there are {n_rows:,} samples")
    frame = (
        frame.add_prefix("c")
        if frame.columns.equals(pd.RangeIndex(frame.shape[1]))
        else frame.rename(columns=str)
    )
    if frame.columns.has_duplicates:
        raise InputError(
            f"covariates repeats the columns {listing(frame.columns[frame.columns.duplicated()])}"
        )
    return frame
