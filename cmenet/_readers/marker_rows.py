"""Tables with a row for each marker, and maps that give the markers' sites."""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from cmenet._panel.calls import Calls
from cmenet._panel.chromosomes import chromosome_codes
from cmenet._panel.labels import MISSING_WORDS, parse_number
from cmenet._readers.id_columns import plain
from cmenet._readers.rows import Table, is_value
from cmenet._runtime.cautions import caution
from cmenet._runtime.errors import InputError, listing
from cmenet._runtime.progress import log
from cmenet._runtime.types import Array

UNITS_A_CENTIMORGAN = 10**6  # positions are whole numbers, and this is about right for base pairs
# The headers of what describes a marker, in their plain form.
_MARKER = re.compile(r"(marker|snp|rs|variant|locus|probeset|probe)s?(id|name)?")
_CHROM = re.compile(r"chr(om(osome)?)?|lg|linkagegroup|contig|scaffold")
_POSITION = re.compile(r"(pos(ition)?)(bp)?|bp|physicalpos(ition)?")
_CENTIMORGANS = re.compile(r"(pos(ition)?)?cm")
_OTHER = re.compile(
    r"id|name|alleles?[12ab]?|a[012]|ref|alt|counted|maf|strand|assembly|center|(prot|assay|panel)lsid|"
    r"qccode|qual|filter|info|format|"
)


def _place(pattern: re.Pattern[str], names: list[str]) -> int | None:
    return next((at for at, name in enumerate(names) if pattern.fullmatch(name)), None)


def _describing(header: list[str]) -> list[str]:
    """The leading columns that are no samples. The first never is one."""
    names, patterns = [plain(header[0])], (_MARKER, _CHROM, _POSITION, _CENTIMORGANS, _OTHER)
    for name in map(plain, header[1:]):
        if not any(pattern.fullmatch(name) for pattern in patterns):
            break
        names.append(name)
    return names


def has_marker_rows(table: Table, sample_ids: Collection[str]) -> bool:
    """By where the IDs of the study's samples are, if they are known, and else by the header."""
    if table.map is not None or table.tassel is not None:
        return False
    names, known = _describing(table.header), set(sample_ids)
    across = table.header[len(names) :]
    if _place(_CHROM, names) is not None and _place(_POSITION, names) is not None:
        return True
    if any(known.intersection(table.column(at)[:5]) for at in (0, 1) if _are_names(table, at)):
        return False
    is_named = 2 * len(known.intersection(across)) > min(len(known), len(across))
    return (is_named and len(set(across)) == len(across)) or (
        bool(_MARKER.fullmatch(names[0])) and _are_names(table, 0)
    )


def _are_names(table: Table, place: int) -> bool:
    return len(set(table.column(place))) == len(table.sample)


def positions_of(chrom: Array, numbers: Array, in_centimorgans: bool) -> Array:
    """A genetic map may start below zero."""
    if in_centimorgans:
        least = pd.Series(numbers).groupby(chrom).transform("min").to_numpy()
        numbers = (numbers - np.minimum(least, 0)) * UNITS_A_CENTIMORGAN
    return np.rint(np.clip(numbers, 0, 2**52)).astype(np.int64)


def _without_thousands(texts: list[str]) -> list[str]:
    """If every position is in groups of three digits. One point alone is a decimal point."""
    numbers = [text for text in texts if text.lower() not in MISSING_WORDS]
    marks = r"[,.'\s]" if any(text.count(".") > 1 for text in numbers) else r"[,'\s]"
    is_grouped = all(re.fullmatch(rf"\d{{1,3}}({marks}\d{{3}})*", text) for text in numbers)
    return [re.sub(marks, "", text) for text in texts] if is_grouped else texts


def _sites(source: Path, rows: dict[int, list[str]], names: list[str]) -> pd.DataFrame | None:
    """`rows` are by their lines, and `names` are their first columns' plain headers."""
    if (of_chrom := _place(_CHROM, names)) is None:
        return None
    chrom = np.array([cells[of_chrom].strip() for cells in rows.values()], object)
    in_bases, numbers = _place(_POSITION, names), np.zeros(len(rows))
    if (place := _place(_CENTIMORGANS, names) if in_bases is None else in_bases) is not None:
        texts = [cells[place].strip() for cells in rows.values()]
        texts = texts if in_bases is None else _without_thousands(texts)
        for row, (line, text) in enumerate(zip(rows, texts, strict=True)):
            numbers[row] = parse_number(text.replace(",", ".")) or 0
            if not is_value(text) or np.isinf(numbers[row]):
                raise InputError(
                    f"{source}, line {line}: the position {text[:40]!r} is not a number"
                )
    position = positions_of(chrom, numbers, in_bases is None or bool((numbers % 1).any()))
    return pd.DataFrame(
        {"chrom": np.where(np.isin(chrom, ["NA", "."]), "", chrom), "position": position}
    )


def turn_marker_rows(table: Table) -> pd.DataFrame | None:
    """Gives the table a row for each sample. Returns the sites of the markers, by their names."""
    names = _describing(table.header)
    place = _place(_MARKER, names) or (names.index("id") if "id" in names else 0)
    described = table.turn(place, len(names))
    table.header[0] = "id"
    log.info("%s is read with a row for each marker; --markers-in says otherwise", table.path)
    sites = _sites(table.path, described, names)
    return None if sites is None else sites.set_axis(table.header[1:])


def read_map(path: Path) -> pd.DataFrame:
    """The columns are the marker, its chromosome and its position, unless a header says otherwise."""
    table = Table(path)
    names = list(map(plain, table.header))
    if len(names) < 3:
        raise InputError(f"{path} needs three columns: the marker, its chromosome and its position")
    if _place(_CHROM, names) is None:
        if is_value(table.header[-1]):
            table.has_no_header(table.header)
        is_plink = len(names) == 4 and not _are_names(table, 0)
        names = ["chr", "marker", "cm", "pos"] if is_plink else ["marker", "chr", "pos"]
    rows = dict(table)
    place = _place(_MARKER, names) or (names.index("id") if "id" in names else 0)
    sites = _sites(path, rows, names)
    assert sites is not None
    sites.index = pd.Index([cells[place].strip() for cells in rows.values()], dtype=object)
    if (again := sites.index.duplicated()).any():
        raise InputError(
            f"{path}, line {list(rows)[again.argmax()]}: {listing(sites.index[again][:1])} comes twice"
        )
    return sites


def with_sites(calls: Calls, sites: pd.DataFrame, source: str) -> Calls:
    """Each chromosome's markers then stand together, in the order of their positions."""
    found = sites.reindex(calls.variants["name"])
    if (absent := found["chrom"].isna().to_numpy()).all() and len(absent):
        raise InputError(
            f"{source} has none of the markers of {calls.source}. "
            "If that is a table with a row for each marker, give --markers-in rows"
        )
    if absent.any():
        caution(f"{source} gives no site for the markers {listing(found.index[absent])}")
    calls.variants = variants = calls.variants.assign(
        chrom=np.where(absent, calls.variants["chrom"], found["chrom"]),
        position=np.where(absent, calls.variants["position"], found["position"]).astype(np.int64),
    )
    order = np.lexsort((variants["position"], pd.factorize(chromosome_codes(variants["chrom"]))[0]))
    return calls if (np.diff(order) > 0).all() else calls.select(order)
