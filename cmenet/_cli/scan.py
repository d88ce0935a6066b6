"""`cmenet scan`."""

import click
import pandas as pd

from cmenet._cli.options import Given
from cmenet._cli.output import check_target, tsv_text, write_tsv, writing
from cmenet._cli.scheduler import connected
from cmenet._cli.study import given_options, given_studies, study_of
from cmenet._penalised.scan import scan_study
from cmenet._runtime import defaults
from cmenet._runtime.errors import InputError, listing, one_line
from cmenet._runtime.progress import log


def _show(given: Given, table: pd.DataFrame) -> None:
    if given.out is None:
        click.echo(tsv_text(table), nl=False)
        return
    with writing(given.out) as (path,):
        write_tsv(table, path)


def run_scan(given: Given) -> None:
    if given.out is not None:
        check_target(given.out, given.force, given.inputs())
    options = given_options(given, defaults.MIN_COUNT)
    studies, tables, failed = given_studies(given), [], []
    with connected(given.scheduler) as options.client:
        if not studies.are_several:
            study, family = study_of(given, studies, studies.traits[0])
            del studies  # frees the tables' text
            _show(given, scan_study(study, family, options, given.top))
            return
        for trait in studies.traits:
            try:
                table = scan_study(*study_of(given, studies, trait), options, given.top)
                tables.append(table.assign(trait=trait))
            except InputError as error:
                log.error("%r failed: %s", trait, one_line(error))
                failed.append(trait)
    if tables:
        _show(given, pd.concat(tables))
    if failed:
        raise InputError(f"these traits failed, as above: {listing(failed)}")
