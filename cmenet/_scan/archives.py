"""Versioned NumPy archives of plain arrays."""

import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np

from cmenet._runtime.errors import InputError
from cmenet._runtime.files import atomic_path, check_version, reading_fields
from cmenet._runtime.types import PathLike

StoredArrays = dict[str, Any]


def write_archive(path: PathLike, kind: str, version: int, arrays: Mapping[str, Any]) -> None:
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.savez(file, format=f"cmenet {kind}", format_version=version, **arrays)


def read_archive(path: PathLike, kind: str, newest: int) -> StoredArrays:
    """By name. Nothing is unpickled, and each array is checked against its CRC."""
    try:
        with reading_fields(path), open(path, "rb") as handle:
            file = np.lib.npyio.NpzFile(handle, allow_pickle=False)
            arrays = {name: each if each.ndim else each.item() for name, each in file.items()}
    except (zipfile.BadZipFile, EOFError) as error:
        raise InputError(
            f"{path} is damaged ({error}). Delete it, and it will be made again"
        ) from None
    if str(arrays.get("format")) != f"cmenet {kind}":
        raise InputError(f"{path} is not a cmenet {kind}")
    check_version(path, kind, arrays.get("format_version"), newest)
    return arrays
