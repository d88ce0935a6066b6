"""Warnings that belong with a result, and so are kept in it as well as shown."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from cmenet._runtime.progress import log

_collected: ContextVar[list[str]] = ContextVar("cautions")
_PACKAGE = str(Path(__file__).parents[1])


@contextmanager
def collecting_cautions() -> Iterator[list[str]]:
    """The cautions of this thread. An inner block shares the list of an outer one."""
    token = _collected.set(_collected.get([]))
    try:
        yield _collected.get()
    finally:
        _collected.reset(token)


def caution(message: str, category: type[Warning] | None = None) -> None:
    """Goes to the log, or with a `category` to Python's warnings. It must hold no sample ID."""
    if message not in (collected := _collected.get([])):
        collected.append(message)
    if category is None:
        log.warning("%s", message)
    else:
        warnings.warn(message, category, stacklevel=_depth_of_caller())


def _depth_of_caller() -> int:
    """So that a warning points to the user's line."""
    frame, depth = inspect.currentframe(), 0
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, depth = frame.f_back, depth + 1
    return depth
