"""`cmenet discover`."""

import click

from cmenet._cli.closing import show_closing
from cmenet._cli.options import Given
from cmenet._cli.results import FINDING_RESULTS, REPORT, finding_tables, write_results
from cmenet._cli.study import finding_options, given_options
from cmenet._cli.summary_stats import write_summary_stats
from cmenet._cli.traits import TraitRun, run_traits
from cmenet._findings.discovery import analyse_task, plan_discovery
from cmenet._findings.job_array import prepare_array, run_job
from cmenet._findings.remarks import covariate_products
from cmenet._findings.request import checked_request
from cmenet._readers.genes import read_genes
from cmenet._report.empty import lines_if_empty
from cmenet._report.modifiers import modifier_lines
from cmenet._report.overview import finding_figures, later_figures
from cmenet._report.summary import finding_summary
from cmenet._report.verdict import coefficient_units, risk_advice
from cmenet._runtime import defaults
from cmenet._runtime.errors import InputError
from cmenet._scan.grid import ArrayPart
from cmenet._tables.genes import check_genes, with_genes
from cmenet._tables.words import Row, as_text


def _given_part(given: Given) -> ArrayPart | None:
    if given.prepare and given.parallel:
        raise InputError("give --prepare or --parallel, not both: the jobs start when it has ended")
    if given.is_array_step and given.no_pairs:
        raise InputError("a job array shares the scan of pairs, which --no-pairs leaves out")
    part = ArrayPart(*given.parallel) if given.parallel else None
    if part is not None and part.number > part.n_parts:
        raise InputError(f"--parallel K N needs a K from 1 to N; got {part.number} {part.n_parts}")
    return part


def run_discover(given: Given) -> None:
    part = _given_part(given)
    options = given_options(given, defaults.TUNED_MIN_COUNT)
    request = checked_request(finding_options(given), not given.no_pairs, given.summary_stats)
    assert request is not None
    genes = read_genes(given.genes) if given.genes and (part is None or given.dry_run) else None

    def discover(run: TraitRun) -> Row:
        run.lend(options)
        if part is not None and not given.dry_run:
            run_job(run.study, run.family, options, request, part)
            return {}
        check_genes(genes, run.study.genotypes)
        task = plan_discovery(run.study, run.family, options, request)
        if given.dry_run:
            return {}
        if given.prepare:
            prepare_array(task, request, run.shared)
            return {}
        result = with_genes(analyse_task(task, request, run.shared), genes)
        findings, units = result.findings, coefficient_units(result)
        assert findings is not None
        del task
        try:
            write_summary_stats(run.out, result)
            write_results(given, run, result, finding_tables(findings), run.notes)
        except BaseException:
            click.echo(
                as_text([*finding_summary(result), units])
            )  # all that is left, if the disk is full
            raise
        remarks = modifier_lines(result) + lines_if_empty(result)
        remarks += units + risk_advice(run.family) + covariate_products(findings)
        show_closing(findings, remarks, result.facts.warnings, run.out)
        return finding_figures(findings) | later_figures(findings)

    run_traits(given, (*FINDING_RESULTS, REPORT), discover)
