"""How two lists of sample IDs are matched. Each is a table with the text columns fid and iid."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from cmenet._runtime.errors import InputError
from cmenet._runtime.types import Array

NO_FAMILY = ("", "0")
NEAR_MISSES_TRIED = 10_000  # a change of spelling that is worth a word shows among so many
_SEPARATORS = re.compile(r'[\s,;"]+')


class IdList(NamedTuple):
    """Sample IDs, and the words for them in an error."""

    samples: pd.DataFrame
    source: str
    place: Callable[[int], str]


class Match(NamedTuple):
    rows: Array  # for each sample, its row in the other list, or -1
    keys: pd.Index  # the IDs as they were compared
    other_keys: pd.Index
    pasted: bool  # whether one side's were written as FID_IID

    def near_miss(self) -> tuple[str, str] | None:
        """An unmatched ID on each side, if two differ only in spelling, as 007 and 7 do."""
        unmatched = self.keys[self.rows < 0][:NEAR_MISSES_TRIED]
        if len(unmatched) == 0:
            return None
        unused = {loosely(key): key for key in self.other_keys.delete(self.rows[self.rows >= 0])}
        return next(
            ((key, unused[loosely(key)]) for key in unmatched if loosely(key) in unused), None
        )


def pasted_samples(names: list[str]) -> pd.DataFrame:
    """From IDs of one word. PLINK writes a sample with no family of its own as ID_ID."""
    halves = [name[: len(name) // 2] for name in names]
    if all(half and name == f"{half}_{half}" for name, half in zip(names, halves, strict=True)):
        names = halves
    return pd.DataFrame({"fid": "", "iid": names}, dtype=object)


def loosely(key: str) -> str:
    """An ID without what a spreadsheet may change."""
    return key.strip().lower().removesuffix(".0").lstrip("0")


def has_families(samples: pd.DataFrame) -> bool:
    return any(family not in NO_FAMILY for family in samples["fid"].to_numpy(object))


def _has_relatives(samples: pd.DataFrame) -> bool:
    """Whether the family IDs say more than the samples' own."""
    return not (samples["fid"].isin(NO_FAMILY) | (samples["fid"] == samples["iid"])).all()


def _keys(samples: pd.DataFrame, with_families: bool) -> pd.Index:
    # With one sample a family, as in most biobanks, the family adds nothing.
    keys = samples["iid"].to_numpy(object)
    if with_families:
        families = samples["fid"].to_numpy(object)
        differ = families != keys
        keys = keys.copy()
        keys[differ] = families[differ] + " " + keys[differ]
    return pd.Index(keys, dtype=object, copy=False)


def _pasted(samples: pd.DataFrame) -> pd.Index:
    """As PLINK writes them in a VCF. A sample with no family is its own."""
    families, own = (samples[name].to_numpy(object) for name in ("fid", "iid"))
    return pd.Index(np.where(families == "", own, families) + "_" + own, dtype=object)


def _spellings(one: pd.DataFrame, other: pd.DataFrame) -> Iterator[tuple[pd.Index, pd.Index, bool]]:
    """The ways in which two lists may name the same samples, the likeliest first."""
    with_families = has_families(one) and has_families(other)
    own, other_own = _keys(one, False), _keys(other, False)
    if with_families and (_has_relatives(one) or _has_relatives(other)):
        # Where only one side knows of families, they serve only to tell equal IDs apart.
        both = _has_relatives(one) and _has_relatives(other)
        if both or own.has_duplicates or other_own.has_duplicates:
            yield _keys(one, True), _keys(other, True), False
            return
    yield own, other_own, False
    yield own, _pasted(other), True
    yield _pasted(one), other_own, True


def _refuse_duplicates(keys: pd.Index, listed: IdList, others: pd.Index) -> None:
    """Those that the other list lacks are in no one's way."""
    if keys.has_duplicates and (again := keys.duplicated() & keys.isin(others)).any():
        second = int(again.argmax())
        first = int((keys == keys[second]).argmax())
        raise InputError(
            f"{listed.source}: duplicate sample ID {keys[second]!r}, "
            f"in {listed.place(first)} and {listed.place(second)}"
        )


def share_an_id(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    return any(keys.isin(others).any() for keys, others, _ in _spellings(one, other))


def match_ids(one: IdList, other: IdList) -> Match:
    """By the first spelling under which the two share an ID. Duplicates are then an error."""
    unmatched = None
    for keys, other_keys, pasted in _spellings(one.samples, other.samples):
        if len(keys) and np.array_equal(keys, other_keys) and len(set(keys.tolist())) == len(keys):
            return Match(np.arange(len(keys)), keys, other_keys, pasted)
        if keys.isin(other_keys).any():
            _refuse_duplicates(keys, one, other_keys)
            _refuse_duplicates(other_keys, other, keys)
            return Match(other_keys.get_indexer_for(keys), keys, other_keys, pasted)
        unmatched = unmatched or Match(np.full(len(keys), -1), keys, other_keys, False)
    assert unmatched is not None
    return unmatched


def listed_samples(samples: pd.DataFrame, entries: list[list[str]]) -> Array:
    """Flags the samples named by entries of one word (IID) or more (FID and IID)."""
    entries = _rejoined(entries, samples["iid"])
    alone = [entry[0] for entry in entries if len(entry) == 1]
    flags = samples["iid"].isin(alone).to_numpy()
    if alone and not flags.any():
        flags = _pasted(samples).isin(alone)
    pairs = pd.DataFrame(
        [entry[:2] for entry in entries if len(entry) > 1], columns=["fid", "iid"], dtype=object
    )
    for keys, others, _ in _spellings(samples, pairs) if len(pairs) else ():
        if (found := keys.isin(others)).any():
            return flags | found
    return flags


def _rejoined(entries: list[list[str]], ids: pd.Series) -> list[list[str]]:
    """Puts together again the words of IDs that hold spaces or commas."""
    if not _SEPARATORS.search("".join(ids)):
        return entries
    by_words = {tuple(_SEPARATORS.split(name)): name for name in ids}

    def rejoin(entry: list[str]) -> list[str]:
        words = tuple(_SEPARATORS.split(" ".join(entry)))
        for start in range(len(words)):
            if (name := by_words.get(words[start:])) is not None:
                return [" ".join(words[:start]), name] if start else [name]
        return entry

    # An entry of more words that names no such ID is FID, IID and columns that do not count.
    return [
        entry if len(entry) > 2 and " " not in rejoin(entry)[-1] else rejoin(entry)
        for entry in entries
    ]
