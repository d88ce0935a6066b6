"""`cmenet discover`."""

import click

from cmenet._cli.folder import FINDING_RESULTS, check_folder, checkpoint_folder, finding_tables
from cmenet._cli.options import Given
from cmenet._cli.output import write_tsv, writing
from cmenet._cli.scheduler import connected
from cmenet._cli.study import given_options, given_study
from cmenet._fitting.discovery import discover_study, plan_discovery
from cmenet._results.verdict import finding_blocks, verdict
from cmenet._results.words import as_text
from cmenet._runtime.progress import log


def run_discover(given: Given) -> None:
    check_folder(given, FINDING_RESULTS)
    options = given_options(given, min_count="auto")
    study, family = given_study(given)
    with connected(given.scheduler) as options.client:
        if given.dry_run:
            plan_discovery(study, family, options)
            return
        with checkpoint_folder(given) as options.checkpoint:
            findings = discover_study(study, family, options, given.error_rate)
            scale = f"Coefficients are in {family.scale} of class {study.case_label!r}."
            click.echo(
                as_text(
                    [[verdict(findings)], *finding_blocks(findings), [scale] * family.two_classes]
                )
            )
            with writing(*(given.out / name for name in FINDING_RESULTS)) as paths:
                for table, path in zip(finding_tables(findings).values(), paths, strict=True):
                    write_tsv(table, path)
    log.info("Wrote %s in %s", ", ".join(FINDING_RESULTS), given.out)
