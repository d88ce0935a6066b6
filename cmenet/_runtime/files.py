"""Files that appear whole or not at all, and versioned JSON."""

import fcntl
import glob
import json
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from cmenet._runtime.errors import InputError
from cmenet._runtime.progress import log
from cmenet._runtime.types import PathLike

MAX_JSON_BYTES = 2**30  # far above any real model; parsing takes several times the file's size
_being_written: set[Path] = set()  # temporary names, which need no other


def _lock_of(temporary: Path) -> Path:
    """A file of its own, for on an SMB mount a locked file cannot be written by another descriptor."""
    return temporary.with_suffix(".lock.partial")


def _remove_leftovers(target: Path) -> None:
    """Those of a writer that was killed. One that lives holds a lock: an older release on the file."""
    name = glob.escape(target.name[:100])
    for pattern in (f".{name}.????????.partial", f"..{name}.????????.partial.????????.partial"):
        for path in target.parent.glob(pattern):
            try:
                with (lock if (lock := _lock_of(path)).exists() else path).open("rb+") as handle:
                    fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                path.unlink()
                lock.unlink(missing_ok=True)
                log.warning("Removed %s, which a killed run left behind", path)
            except (BlockingIOError, FileNotFoundError):
                pass
            except OSError:
                log.warning("%s may have been left by a killed run; if so, delete it", path)


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """A temporary name beside `path`, renamed to it if the block succeeds."""
    target = Path(os.path.realpath(path))
    is_device = target.exists() and not target.is_file() and not target.is_dir()
    if is_device or target in _being_written:
        yield target  # a device or a pipe must be written to, never replaced
        return
    _remove_leftovers(target)
    temporary = target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:8]}.partial")
    lock = _lock_of(temporary)
    try:
        _being_written.add(temporary)
        with lock.open("xb") as held:
            with suppress(OSError):  # some network file systems have no locks
                fcntl.flock(held, fcntl.LOCK_EX)
            with temporary.open("xb") as handle:
                yield temporary
                os.fsync(handle.fileno())
            temporary.replace(target)
    except OSError as error:
        if error.errno is None or str(error.filename or temporary) not in (
            str(temporary),
            str(lock),
        ):
            raise
        raise OSError(error.errno, os.strerror(error.errno), os.fspath(path)) from error
    finally:
        _being_written.discard(temporary)
        temporary.unlink(missing_ok=True)
        lock.unlink(missing_ok=True)


def check_version(path: PathLike, kind: str, version: object, newest: int) -> None:
    if type(version) is not int or version < 1:
        raise InputError(f"{path} is damaged: it has no valid format version")
    if version > newest:
        raise InputError(
            f"{path} is a {kind} of format version {version}, but this release reads up to "
            f"version {newest}; upgrade cmenet"
        )


def write_document(path: PathLike, kind: str, version: int, content: Mapping[str, object]) -> None:
    document = {"format": f"cmenet {kind}", "format_version": version, **content}
    text = json.dumps(document, indent=1, allow_nan=False)
    with atomic_path(path) as temporary:
        temporary.write_text(text + "\n", encoding="utf-8")


def read_document(path: PathLike, kind: str, newest: int) -> dict[str, Any]:
    if Path(path).stat().st_size > MAX_JSON_BYTES:
        raise InputError(f"{path} is too large to be a cmenet {kind}")
    try:
        document = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a cmenet {kind}: it is not valid JSON ({error})") from None
    if not isinstance(document, dict) or document.get("format") != f"cmenet {kind}":
        raise InputError(f"{path} is not a cmenet {kind}")
    check_version(path, kind, document.get("format_version"), newest)
    return document


@contextmanager
def reading_fields(path: PathLike) -> Iterator[None]:
    """Reports an absent or ill-typed field of a stored file as damage to that file."""
    try:
        yield
    except KeyError as error:
        raise InputError(f"{path} is damaged: it lacks {error}") from None
    except (ValueError, TypeError, IndexError, AttributeError, OverflowError) as error:
        if isinstance(error, InputError) and str(error).startswith(str(path)):
            raise
        raise InputError(f"{path} is damaged: {error}") from None
