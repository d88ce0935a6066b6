"""--scheduler."""

from collections.abc import Iterator
from contextlib import contextmanager

from cmenet._runtime.errors import InputError
from cmenet._runtime.types import Client


@contextmanager
def connected(address: str | None) -> Iterator[Client | None]:
    if address is None:
        yield None
        return
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs dask. Install it with: pip install 'dask[distributed]'"
        ) from None
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no dask scheduler answers at {address}: {error}") from None
    with client:
        yield client
