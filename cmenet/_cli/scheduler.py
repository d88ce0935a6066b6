"""--scheduler."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from cmenet._runtime.errors import InputError


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs dask. Install it with: pip install 'dask[distributed]'"
        ) from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no dask scheduler answers at {address}: {error}") from None
    with client:
        yield client
