"""`cmenet discover`."""

import click

from cmenet._cli.folder import FINDING_RESULTS, finding_figures, finding_tables, later_figures
from cmenet._cli.options import Given
from cmenet._cli.output import write_tsv, writing
from cmenet._cli.study import finding_options, given_options
from cmenet._cli.traits import Job, run_traits
from cmenet._fitting.discovery import discover_study, plan_discovery
from cmenet._results.verdict import finding_blocks, verdict
from cmenet._results.words import Row, as_text
from cmenet._runtime.progress import log


def run_discover(given: Given) -> None:
    options, wanted = given_options(given, min_count="auto"), finding_options(given)

    def discover(job: Job) -> Row:
        study, family = job.study, job.family
        job.lend(options)
        if given.dry_run:
            plan_discovery(study, family, options, wanted)
            return {}
        findings = discover_study(study, family, options, wanted, job.shared)
        scale = [
            f"Coefficients are in {family.scale} of class {study.case_label!r}."
        ] * family.two_classes
        scale += [f"Coefficients are in {family.scale}."] * family.timed
        scale += ["Coefficients are in the trait's normal scores."] * study.ranked
        click.echo(as_text([[verdict(findings)], *finding_blocks(findings, family), scale]))
        with writing(*(job.out / name for name in FINDING_RESULTS)) as paths:
            for table, path in zip(finding_tables(findings).values(), paths, strict=True):
                write_tsv(table, path)
        log.info("Wrote %s in %s", ", ".join(FINDING_RESULTS), job.out)
        return finding_figures(findings) | later_figures(findings)

    run_traits(given, FINDING_RESULTS, discover)
