"""From the command's options to the filters of a genotype file."""

from collections.abc import Iterable
from dataclasses import replace

from cmenet._cli.options import Given
from cmenet._panel.quality import Quality
from cmenet._readers.filters import Filters, read_entries
from cmenet._study.names import split_names


def listed(entries: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(name for entry in entries for name in split_names(entry)))


def reading_filters(given: Given, filters: Filters) -> Filters:
    """With the options that every command has for reading genotypes."""
    return replace(
        filters,
        keep=None if given.keep is None else read_entries(given.keep),
        remove=None if given.remove is None else read_entries(given.remove),
        hard_call_threshold=given.hard_call_threshold,
        sample_file=given.sample,
        id_headers=listed(given.id_column),
        ploidy=given.ploidy,
        missing_calls=listed(given.missing_genotype),
        markers_in=given.markers_in,
        map_file=given.marker_map,
        sex_file=given.sex,
    )


def given_filters(given: Given) -> Filters:
    filters = Filters.of_lists(given.extract, given.exclude, chrom=given.chrom or None)
    quality = Quality(given.mind, given.geno, given.hwe, given.mac, given.prune_r2)
    return reading_filters(given, replace(filters, quality=quality, coding=given.coding))
