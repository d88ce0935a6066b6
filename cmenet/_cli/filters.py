"""From the command's options to the filters of a genotype file."""

from collections.abc import Iterable

from cmenet._cli.options import Given
from cmenet._readers.genotypes import Filters


def listed(entries: Iterable[str]) -> list[str]:
    return list(
        dict.fromkeys(
            name.strip() for entry in entries for name in entry.split(",") if name.strip()
        )
    )


def given_filters(given: Given) -> Filters:
    return Filters.read(
        given.extract, given.exclude, given.keep, given.chrom or None, listed(given.id_column)
    )
