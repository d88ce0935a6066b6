"""`cmenet discover`."""

import click

from cmenet._cli.closing import show_closing, where_findings_are
from cmenet._cli.folder import FINDING_RESULTS, finding_figures, finding_tables, later_figures
from cmenet._cli.options import Given
from cmenet._cli.output import write_tsv, writing
from cmenet._cli.study import finding_options, given_options
from cmenet._cli.traits import Job, run_traits
from cmenet._fitting.discovery import discover_study, plan_discovery
from cmenet._results.verdict import covariate_products, finding_blocks, risk_advice, verdict
from cmenet._results.words import Row, as_text
from cmenet._runtime import defaults
from cmenet._runtime.cautions import collecting_cautions
from cmenet._runtime.progress import log


def run_discover(given: Given) -> None:
    options, wanted = given_options(given, defaults.TUNED_MIN_COUNT), finding_options(given)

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
        try:
            with writing(*(job.out / name for name in FINDING_RESULTS)) as paths:
                for table, path in zip(finding_tables(findings).values(), paths, strict=True):
                    write_tsv(table, path)
        except BaseException:
            # All that is left of the work, if the disk is full.
            click.echo(as_text([[verdict(findings)], *finding_blocks(findings, family), scale]))
            raise
        log.info("Wrote %s in %s", ", ".join(FINDING_RESULTS), job.out)
        with collecting_cautions() as cautions:
            remarks = scale + risk_advice(family) + covariate_products(findings)
            show_closing(findings, remarks, cautions, [where_findings_are(job.out)])
        return finding_figures(findings) | later_figures(findings)

    run_traits(given, FINDING_RESULTS, discover)
