"""Shared type names."""

import os
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from distributed import Client as Client
    from matplotlib.axes import Axes as Axes
else:  # both libraries are slow to load, and dask is optional
    Axes = Client = Any

Array = NDArray[Any]
ArrayLike: TypeAlias = Any  # whatever a user may pass as a vector, a matrix or a table
PathLike = str | os.PathLike[str]
Plain: TypeAlias = "bool | int | float | str | list[Plain] | dict[str, Plain] | None"  # as in JSON
RandomState: TypeAlias = "int | np.random.Generator | np.random.RandomState | None"
Size = int | float | str  # bytes, or text such as "2GB"

Item = TypeVar("Item")
Output = TypeVar("Output")
