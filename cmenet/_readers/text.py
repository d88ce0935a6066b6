"""The one place where a user's bytes become lines of text."""

import codecs
import gzip
import importlib
import io
import itertools
import threading
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import ModuleType
from typing import IO, Any

from cmenet._runtime.errors import InputError
from cmenet._runtime.limits import MAX_LINE_CHARACTERS
from cmenet._runtime.progress import log

GZIP, ZSTD = b"\x1f\x8b", b"\x28\xb5\x2f\xfd"
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_fallback = threading.local()


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    _fallback.used = True
    return error.object[error.start : error.end].decode("cp1252", "backslashreplace"), error.end


codecs.register_error("cmenet-1252", _as_windows_1252)


def require(module: str, extra: str, path: Path) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{path} can only be read with {module}, of cmenet's '{extra}' extra. Install it with: "
            f"pip install {module}   (or pip install '.[{extra}]' in cmenet's folder)"
        ) from None


def first_bytes(path: Path, count: int = 32) -> bytes:
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not an ordinary file")
    with path.open("rb") as handle:
        return handle.read(count)


def encoding_of(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for offset, encoding in [(1, "utf-16-le"), (0, "utf-16-be")]:
        if len(start) >= 4 and 2 * start[offset::2].count(0) > len(start) // 2 > 4 * start[
            1 - offset :: 2
        ].count(0):
            return encoding
    return "utf-8-sig"


@contextmanager
def open_text(path: Path) -> Iterator[IO[str]]:
    """Undoes compression and encoding, and makes every line end a newline."""
    magic = first_bytes(path)
    damage: tuple[type[Exception], ...] = (EOFError, zlib.error, gzip.BadGzipFile, UnicodeError)
    with ExitStack() as stack:
        stream: Any = stack.enter_context(path.open("rb"))
        if magic.startswith(GZIP):
            stream = stack.enter_context(gzip.GzipFile(fileobj=stream))
        elif magic.startswith(ZSTD):
            zstandard = require("zstandard", "pgen", path)
            damage += (zstandard.ZstdError,)
            stream = io.BufferedReader(
                zstandard.ZstdDecompressor().stream_reader(stream, read_across_frames=True)
            )
        try:
            encoding = encoding_of(stream.peek(256)[:256])
            _fallback.used = False
            errors = "cmenet-1252" if encoding == "utf-8-sig" else "strict"
            yield stack.enter_context(io.TextIOWrapper(stream, encoding, errors))
        except damage as error:
            raise InputError(f"{path} is damaged or cut short: {error}") from None
    if _fallback.used:
        log.warning(
            "%s is not UTF-8, and was read as Windows-1252. If names look wrong, save it as UTF-8",
            path,
        )


def _line_blocks(path: Path) -> Iterator[list[str]]:
    number = 1
    with open_text(path) as text:
        while block := text.read(2**18):
            rest = "" if block.endswith("\n") else text.readline(MAX_LINE_CHARACTERS)
            block += rest
            if "\0" in block:
                number += block.count("\n", 0, block.index("\0"))
                raise InputError(f"{path}, line {number}: this is not text (it has a NUL byte)")
            number += block.count("\n")
            if len(rest) == MAX_LINE_CHARACTERS:
                raise InputError(
                    f"{path}, line {number}: longer than {MAX_LINE_CHARACTERS:,} characters"
                )
            # Joined files can hold more byte-order marks, and DOS ends a file with Ctrl-Z.
            yield block.replace("\ufeff", "").rstrip("\x1a").removesuffix("\n").split("\n")


def read_lines(path: Path) -> Iterator[str]:
    return itertools.chain.from_iterable(_line_blocks(path))
