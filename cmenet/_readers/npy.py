"""NumPy's .npy files, read a block at a time and never unpickled."""

from pathlib import Path
from typing import Any

import numpy as np

from cmenet._panel.arrays import Matrix
from cmenet._panel.calls import Calls
from cmenet._readers.filters import ReadRequest
from cmenet._readers.formats import Format, reads
from cmenet._runtime.errors import InputError
from cmenet._runtime.types import Array


class _Blocks:
    """Maps the file anew for each block, so that the pages read do not stay resident."""

    def __init__(self, path: Path) -> None:
        self._path = path
        whole = self._map()
        self.shape, self.dtype = whole.shape, whole.dtype

    def _map(self) -> Array:
        try:
            return np.load(self._path, mmap_mode="r", allow_pickle=False)
        except Exception as error:  # the header is parsed as Python, and fails in many ways
            raise InputError(
                f"{self._path} is truncated, or not an array of plain values: {error}"
            ) from None

    def __getitem__(self, index: Any) -> Array:
        return np.array(self._map()[index])


@reads("npy", Format("NumPy array", (".npy",), magic=(b"\x93NUMPY",)))
def read_npy(path: Path, request: ReadRequest) -> Calls:
    blocks = _Blocks(path)
    if blocks.dtype.kind not in "biufSU":
        raise InputError(f"{path} holds {blocks.dtype}, and not numbers or text")
    matrix = Matrix(blocks, str(path))
    calls = matrix.calls([f"x{j}" for j in range(matrix.shape[1])])
    calls.named = False
    return calls
