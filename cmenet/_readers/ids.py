"""Sample IDs: which columns hold them, and how two lists of them are matched."""

from collections.abc import Callable, Collection

import numpy as np
import pandas as pd

from cmenet._readers.rows import Table
from cmenet._runtime.errors import InputError, listing
from cmenet._runtime.progress import log
from cmenet._runtime.types import Array

# The likeliest first. R and pandas leave the header of their row names empty.
ID_HEADERS = (
    "iid", "id", "eid", "sampleid", "sample", "samplename", "individual", "subject", "subjectid",
    "taxa", "accession", "strain", "line", "name", "run", "", "unnamed0",
)  # fmt: skip


def plain(header: str) -> str:
    return "".join(character for character in header.lower() if character.isalnum())


def id_columns(table: Table, not_ids: Collection[str]) -> tuple[int | None, int | None]:
    """The places of the columns that are headed as family IDs and as sample IDs."""
    places: dict[str, int] = {}
    for place, header in enumerate(table.header):
        name = plain(header)
        anywhere = name in ID_HEADERS[:5] or name == "fid"
        if header not in not_ids and (
            anywhere or (place < 2 and name) or (place == 0 and not header)
        ):
            places.setdefault(name, place)
    return places.get("fid"), next((places[name] for name in ID_HEADERS if name in places), None)


def _has_families(samples: pd.DataFrame) -> bool:
    return not samples["fid"].isin(["", "0"]).all()


def _keys(samples: pd.DataFrame, with_families: bool) -> pd.Index:
    # With one sample a family, as in most biobanks, the family adds nothing.
    keys = samples["iid"].to_numpy(object)
    if with_families:
        families = samples["fid"].to_numpy(object)
        differ = families != keys
        keys = keys.copy()
        keys[differ] = families[differ] + " " + keys[differ]
    return pd.Index(keys, dtype=object, copy=False)


def _refuse_duplicates(keys: pd.Index, source: str, place: Callable[[int], str]) -> None:
    if keys.has_duplicates:
        second = int(keys.duplicated().argmax())
        first = int((keys == keys[second]).argmax())
        raise InputError(
            f"{source}: duplicate sample ID {keys[second]!r}, in {place(first)} and {place(second)}"
        )


def match_ids(
    samples: pd.DataFrame, source: str, others: pd.DataFrame, other_source: str, lines: Array
) -> Array:
    """For each sample, its row in `others`, or -1."""
    with_families = _has_families(samples) and _has_families(others)
    keys, other_keys = _keys(samples, with_families), _keys(others, with_families)
    _refuse_duplicates(keys, source, lambda row: f"sample {row + 1}")
    _refuse_duplicates(other_keys, other_source, lambda row: f"line {lines[row]}")
    rows = other_keys.get_indexer(keys)
    if (rows < 0).all() and _has_families(others) and not _has_families(samples):
        pasted = pd.Index(others["fid"] + "_" + others["iid"])  # as PLINK writes them in a VCF
        rows = pasted.get_indexer(keys) if pasted.is_unique else rows
        if (rows >= 0).any():
            log.info("The sample IDs of %s are matched as FID_IID", source)
    if (rows < 0).all():
        raise InputError(
            f"{source} and {other_source} have no sample ID in common. The first has "
            f"{listing(keys[:4], 3)}; the second has {listing(other_keys[:4], 3)}"
        )
    _warn_of_near_misses(keys[rows < 0], other_keys.delete(rows[rows >= 0]), other_source)
    return rows


def _warn_of_near_misses(unmatched: pd.Index, unused: pd.Index, other_source: str) -> None:
    if len(unmatched) and len(unused):
        loose = {key.lower().lstrip("0").removesuffix(".0"): key for key in unused[:10_000]}
        near = [
            (key, loose.get(key.lower().lstrip("0").removesuffix(".0")))
            for key in unmatched[:10_000]
        ]
        for key, other in [pair for pair in near if pair[1] is not None][:1]:
            log.warning(
                "IDs are text, so %r does not match %r of %s. Did a spreadsheet change them?",
                key,
                other,
                other_source,
            )


def listed_samples(samples: pd.DataFrame, entries: list[list[str]]) -> Array:
    """Flags the samples named by entries of one word (IID) or more (FID and IID)."""
    flags = samples["iid"].isin([entry[0] for entry in entries if len(entry) == 1]).to_numpy()
    pairs = pd.DataFrame(
        [entry[:2] for entry in entries if len(entry) > 1], columns=["fid", "iid"], dtype=object
    )
    with_families = _has_families(samples) and _has_families(pairs)
    return flags | np.asarray(_keys(samples, with_families).isin(_keys(pairs, with_families)))
