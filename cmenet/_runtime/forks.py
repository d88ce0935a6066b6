"""Whole analyses side by side, each in a process of its own. Small ones keep few threads busy."""

import io
import multiprocessing
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from multiprocessing.connection import Connection

from cmenet._runtime.errors import InputError
from cmenet._runtime.types import Item, Output

CAN_FORK = sys.platform == "linux"  # macOS's libraries do not survive a fork


def _serve(
    function: Callable[[Item], Output],
    items: Sequence[Item],
    pipe: Connection,
    inherited: list[Connection],
) -> None:
    for other in inherited:  # so that a write fails once the parent is gone
        other.close()
    with suppress(BrokenPipeError, KeyboardInterrupt):
        for item in items:
            with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
                result = function(item)
            pipe.send((result, out.getvalue(), err.getvalue()))


def _receive(pipe: Connection) -> Output:  # type: ignore[type-var]
    try:
        result, out, err = pipe.recv()
    except EOFError:
        raise InputError(
            "a process of this run was stopped, perhaps for want of memory. With --memory-limit "
            "the traits are analysed one at a time, and --resume keeps those that are finished"
        ) from None
    print(err, end="", file=sys.stderr, flush=True)
    print(out, end="", flush=True)
    return result


@contextmanager
def in_processes(
    function: Callable[[Item], Output], items: Sequence[Item], count: int
) -> Iterator[Iterator[Output]]:
    """As `map`. What each call prints is shown when its result is taken."""
    if count < 2:
        yield map(function, items)
        return
    context, pipes, children = multiprocessing.get_context("fork"), list[Connection](), []
    try:
        for first in range(count):
            ours, theirs = context.Pipe(duplex=False)
            pipes.append(ours)
            child = context.Process(
                target=_serve, args=(function, items[first::count], theirs, pipes)
            )
            child.start()
            children.append(child)
            theirs.close()
        yield (_receive(pipes[place % count]) for place in range(len(items)))
    except BaseException:
        for child in children:
            child.terminate()
        raise
    finally:
        for pipe in pipes:
            pipe.close()
        for child in children:
            child.join()
