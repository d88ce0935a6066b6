"""run.json and run.log: how a folder of results was made. See docs/formats.md."""

import hashlib
import threading
from collections.abc import Sequence
from concurrent.futures import Future
from datetime import UTC, datetime
from pathlib import Path

import click

from cmenet._cli.options import WORDS, Given
from cmenet._cli.output import writing
from cmenet._runtime.errors import InputError
from cmenet._runtime.files import read_document, reading_fields, write_document
from cmenet._runtime.types import Plain
from cmenet._runtime.workers import count_threads
from cmenet._tables.words import Row, printable, versions

FORMAT_VERSION = 1
RECORD, LOG = "run.json", "run.log"
QUICK_BYTES = 2**26  # a file that is hashed in a moment
# These change no result of a trait. Files count by their digests, wherever they lie.
INCIDENTAL = (
    "--trait", "--out", "--force", "--resume", "--threads", "--memory-limit", "--scheduler",
    "--prepare", "--parallel",
    "genotypes", "--pheno", "--covar", "--sample", "--map", "--sex",
)  # fmt: skip


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def _describe(path: Path) -> dict[str, Plain]:
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return {"path": str(path), "bytes": path.stat().st_size, "sha256": digest}


def _describe_into(futures: dict[Path, Future[dict[str, Plain]]]) -> None:
    for path, future in futures.items():
        try:
            future.set_result(_describe(path))
        except Exception as error:  # for the thread that waits
            future.set_exception(error)


class Recorder:
    def __init__(self, given: Given) -> None:
        context = click.get_current_context()
        self._given, self._options, self._started = given, given.by_flag(), _now()
        self._command, self._name = context.meta[WORDS], context.command.name
        self._digests: dict[Path, Future[dict[str, Plain]]] = {}
        self._defaults = {
            flag.opts[0]: flag.default
            for flag in context.command.params
            if type(flag.default) in (int, float, str)
        }

    def begin_digests(self) -> None:
        """One SHA-256 cannot be shared among threads, so large files are read beside the other work."""
        self._digests = {path: Future() for path in self._given.inputs()}
        has_threads, large = count_threads(getattr(self._given, "n_jobs", 1)) > 1, {}
        for path, future in self._digests.items():
            if has_threads and path.stat().st_size > QUICK_BYTES:
                large[path] = future
            else:
                future.set_result(_describe(path))
        if large:  # as a daemon, so that a run that fails ends at once
            threading.Thread(target=_describe_into, args=[large], daemon=True).start()

    @property
    def inputs(self) -> list[dict[str, Plain]]:
        if not self._digests:
            self.begin_digests()
        return [future.result() for future in self._digests.values()]

    def write(self, folder: Path, outcome: Row, lines: Sequence[str]) -> None:
        content = {
            "command": self._command,
            "action": self._name,
            "options": self._options,
            "outcome": outcome,
            "inputs": self.inputs,
            "versions": versions(),
            "started": self._started,
            "finished": _now(),
        }
        with writing(folder / RECORD, folder / LOG) as (record, text):
            write_document(record, "run", FORMAT_VERSION, content)
            text.write_text("".join(printable(line) + "\n" for line in lines), encoding="utf-8")

    def finished(self, folder: Path, trait: str) -> Row | None:
        """The outcome, if the folder holds this very analysis."""
        if not (path := folder / RECORD).exists():
            return None
        stored = read_document(path, "run", FORMAT_VERSION)
        with reading_fields(path):
            # A flag that a later release adds does not, at its default, make this another run.
            before = self._defaults | stored["options"]
            names = sorted({*before, *self._options} - set(INCIDENTAL))
            changed = [name for name in names if before.get(name) != self._options.get(name)]
            digests = (
                [file["sha256"] for file in files] for files in (stored["inputs"], self.inputs)
            )
            changed += ["the input files"] * (next(digests) != next(digests))
            changed += ["the trait"] * (stored["outcome"]["trait"] != trait)
            changed += ["the command"] * (stored["action"] != self._name)
        if not changed:
            return stored["outcome"]
        if self._given.force:
            return None
        raise InputError(
            f"{folder} holds another run: it differs in {', '.join(changed)}. Use --force to overwrite it"
        )
