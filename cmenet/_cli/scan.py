"""`cmenet scan`."""

import click

from cmenet._cli.options import Given
from cmenet._cli.output import check_target, tsv_text, write_tsv, writing
from cmenet._cli.scheduler import connected
from cmenet._cli.study import given_options, given_study
from cmenet._fitting.scan import scan_study


def run_scan(given: Given) -> None:
    if given.out is not None:
        check_target(given.out, given.force, given.inputs())
    options = given_options(given, min_count=0)
    study, family = given_study(given)
    with connected(given.scheduler) as options.client:
        table = scan_study(study, family, options, given.top)
    if given.out is None:
        click.echo(tsv_text(table), nl=False)
        return
    with writing(given.out) as (path,):
        write_tsv(table, path)
