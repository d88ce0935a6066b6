"""The variant table of a genotype file, with a name of its own for each variant."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from cmenet._panel.calls import variant_table
from cmenet._runtime.types import ArrayLike

_NO_ALLELE = ["0", "."]
_CHROMOSOME_NUMBERS = {
    "X": "23",
    "Y": "24",
    "XY": "25",
    "PAR1": "25",
    "PAR2": "25",
    "MT": "26",
    "M": "26",
}


def site_name(chrom: str, position: int | str, first: str, second: str) -> str:
    """The alleles are sorted, so that the name survives their being swapped."""
    return ":".join([chrom, str(position), *sorted([first, second])])


def listed_id(name: str) -> str:
    """The ID in the file, of a variant that was renamed for sharing it."""
    parts = name.rsplit(":", 4)
    return parts[0] if len(parts) == 5 else name


def name_variants(
    ids: ArrayLike, chrom: ArrayLike, position: ArrayLike, first: ArrayLike, second: ArrayLike
) -> pd.DataFrame:
    """A variant with no ID is named for its site; one with a shared ID has its site appended."""
    alleles = [pd.Series(values, dtype=object).str.upper() for values in (first, second)]
    first, second = (
        values.mask(values.isin(_NO_ALLELE), "").to_numpy(object, copy=True) for values in alleles
    )
    second[first == second] += "(2)"
    table = variant_table(
        np.array(ids, object),
        chrom=np.array(chrom, object),
        position=position,
        first=first,
        second=second,
    )
    unnamed = table["name"].isin([".", ""])
    renamed = unnamed | table["name"].duplicated(keep=False)
    if renamed.any():
        table.loc[renamed, "name"] = [
            ("" if bare else f"{row.name}:")
            + site_name(row.chrom, row.position, row.first, row.second)
            for row, bare in zip(table[renamed].itertuples(), unnamed[renamed], strict=True)
        ]
        copy = table.groupby("name").cumcount()
        table.loc[copy > 0, "name"] += "#" + (copy[copy > 0] + 1).astype(str)
    return table


def chromosome_code(name: str) -> str:
    code = name.upper().removeprefix("CHR")
    return _CHROMOSOME_NUMBERS.get(code, code.lstrip("0") or "0")


def chromosome_codes(entries: Iterable[object]) -> set[str]:
    """From entries such as "1-4,22,X"."""
    codes = set()
    for part in ",".join(map(str, entries)).replace(",", " ").split():
        low, _, high = map(chromosome_code, part.partition("-"))
        if "-" in part and low.isdecimal() and high.isdecimal() and int(high) < 10_000:
            codes |= set(map(str, range(int(low), int(high) + 1)))
        else:
            codes.add(chromosome_code(part))
    return codes
