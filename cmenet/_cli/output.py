"""Results on disk: never over old ones unasked, and never in part."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pandas as pd

from cmenet._runtime.errors import InputError
from cmenet._runtime.files import atomic_path

_FORMULA = re.compile(r"\s*[=@]|\s*[-+](?![\d.]*$|[\d.]+e[-+]?\d+$)|[\t\r]")


def check_target(path: Path, force: bool, inputs: Sequence[Path] = ()) -> None:
    """Fails now, and not after the work, if `path` cannot or may not be written."""
    if path.is_dir():
        raise InputError(f"{path} is a folder")
    if path.is_file() and any(other.exists() and path.samefile(other) for other in inputs):
        raise InputError(f"{path} is also an input")
    if path.is_file() and not force:
        raise InputError(f"{path} exists; use --force to overwrite it")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not path.exists() and not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(
            f"{path} cannot be written: {folder} is not a folder that you may write to"
        )


@contextmanager
def writing(*paths: Path) -> Iterator[list[Path]]:
    """Temporary names for files in one folder. All appear, or none does, nor a new folder."""
    folder = paths[0].absolute().parent
    made = [parent for parent in (folder, *folder.parents) if not parent.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with ExitStack() as stack:
            yield [stack.enter_context(atomic_path(path)) for path in paths]
    except BaseException:
        remove_empty(made)
        raise


def remove_empty(folders: Sequence[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


def _inert(cell: object) -> object:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def tsv_text(table: pd.DataFrame) -> str:
    texts = {name: column.map(_inert) for name, column in table.items() if column.dtype.kind == "O"}
    return table.assign(**texts).to_csv(sep="\t", index=False, na_rep="NA", lineterminator="\n")


def write_tsv(table: pd.DataFrame, path: Path) -> None:
    path.write_text(tsv_text(table), encoding="utf-8")
