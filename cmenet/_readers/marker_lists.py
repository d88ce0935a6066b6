"""Lists of markers: IDs and regions, typed or in a file, or a BED file."""

import os
from collections.abc import Collection, Iterable
from pathlib import Path

from cmenet._panel.regions import around_regions
from cmenet._readers.intervals import is_bed, read_bed, refuse_plink
from cmenet._readers.text import read_lines
from cmenet._runtime.errors import InputError
from cmenet._runtime.types import PathLike

Names = PathLike | Iterable[object]  # a file of names, or the names themselves


def words_of(line: str) -> list[str]:
    """A region is one word, whatever commas its numbers have."""
    pieces = enumerate(around_regions(line))
    words = (
        word
        for at, piece in pieces
        for word in ([piece] if at % 2 else piece.replace(",", " ").split())
    )
    return [word for word in words if word.strip(";")]


def _lines_of(path: Path) -> list[str]:
    refuse_plink(path)
    if not is_bed(path):
        return list(filter(None, (line.strip().strip('"') for line in read_lines(path))))
    # With dots, so that none is taken for the ID of a marker such as 1:101-200.
    lines = [
        f"{each.chrom}:{each.start}..{each.end}"
        for each in read_bed(path)
        if each.start <= each.end
    ]
    if not lines:
        raise InputError(f"{path} holds no region")
    return lines


class MarkerList:
    """The lines of a file, each a name with spaces or several words; or the items of a list."""

    def __init__(self, source: Names) -> None:
        if not isinstance(source, str | os.PathLike):
            self._words = {str(item): [str(item)] for item in source}
            return
        is_typed = not os.path.exists(text := os.fspath(source)) and around_regions(text)[1:]
        lines = [text] if is_typed else _lines_of(Path(text))
        self._words = {line: words_of(line) for line in lines}

    def names(self) -> frozenset[str]:
        """All that could be a marker's."""
        return frozenset([*self._words, *self.entries()])

    def entries(self, known: Collection[str] = ()) -> list[str]:
        """The IDs and regions. A whole line is one ID if it is `known` as such."""
        lines = ([line] if line in known else words for line, words in self._words.items())
        return list(dict.fromkeys(word for words in lines for word in words))
