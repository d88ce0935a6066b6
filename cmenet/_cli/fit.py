"""`cmenet fit`."""

import shlex

import click

from cmenet._cli.closing import show_closing, where_findings_are
from cmenet._cli.folder import FINDING_RESULTS, finding_figures, finding_tables, later_figures
from cmenet._cli.options import Given
from cmenet._cli.output import write_tsv, writing
from cmenet._cli.study import finding_options, given_options
from cmenet._cli.traits import Job, run_traits
from cmenet._fitting.fit import fit_tuned, plan_tuned
from cmenet._fitting.holdout import split_study, with_tests
from cmenet._fitting.options import TunedOptions, plain_options
from cmenet._results.model import Model
from cmenet._results.model_file import write_model
from cmenet._results.summary import Summary, headline, scale_statements
from cmenet._results.verdict import background_hint
from cmenet._results.words import Row
from cmenet._runtime.memory import release_freed
from cmenet._runtime.progress import log, recording_log

RESULTS = ("model.json", "effects.tsv", "report.html")
STABILITY_RESULTS = ("stability.tsv", "pair_stability.tsv")
PASSED_ON = (
    "selection",
    "search",
    "cv",
    "max_effects",
    "refit",
    "adaptive",
    "stability",
    "background",
)


def _write_results(
    given: Given, job: Job, model: Model, options: TunedOptions, notes: list[str]
) -> None:
    """The report comes last and apart: it is the largest, and can be made again from the model."""
    every_table = {
        **finding_tables(model.findings),
        "effects.tsv": model.effects,
        "stability.tsv": model.tables.stability,
        "pair_stability.tsv": model.tables.pair_stability,
    }
    tables = {name: table for name, table in every_table.items() if table is not None}
    estimator = (
        f"CMENet{'Classifier' * model.family.two_classes}{'Survival' * model.family.timed}CV"
    )
    with writing(*(job.out / name for name in ["model.json", *tables])) as paths:
        write_model(paths[0], model, estimator, plain_options(options, model.family))
        for table, path in zip(tables.values(), paths[1:], strict=True):
            write_tsv(table, path)
    for name in {*every_table, "report.html"} - set(tables):
        (job.out / name).unlink(missing_ok=True)  # an earlier run's would pass for this one's
    release_freed()
    from cmenet._results.report import write_report  # only now, for matplotlib takes memory

    write_report(job.out / "report.html", model, job.study.trait_name or "", given.by_flag(), notes)
    log.info("Wrote %s in %s", ", ".join(["model.json", *tables, "report.html"]), job.out)


def _close(model: Model, job: Job) -> None:
    tested = model.findings is not None
    rest = [
        f"Start with the report: {job.out / 'report.html'}",
        *[where_findings_are(job.out)] * tested,
        f"The penalised model in words: cmenet info {shlex.quote(str(job.out / 'model.json'))}",
    ]
    remarks = [*scale_statements(model), f"The penalised model: {headline(model)}"]
    remarks += background_hint(model.findings)
    show_closing(model.findings, remarks, model.facts.warnings, rest)


def run_fit(given: Given) -> None:
    options = TunedOptions(
        **vars(given_options(given, TunedOptions.min_count))
        | {name: getattr(given, name) for name in PASSED_ON}
        | {"random_state": given.seed, "covariate_penalty": given.covar_penalty},
        **vars(finding_options(given)),
    )

    def fit(job: Job) -> Row:
        study, family, held = job.study, job.family, None
        job.lend(options)
        with recording_log() as notes:
            if given.holdout:
                study, held = split_study(study, family, given.holdout, given.seed)
        if given.dry_run:
            plan_tuned(study, family, options)
            return {}
        model = fit_tuned(study, family, options, None if held else job.shared)
        options.n_jobs = given.n_jobs  # as the model is to record it
        model = model if held is None else with_tests(model, held, options)
        try:
            _write_results(given, job, model, options, job.notes + notes)
        except BaseException:
            click.echo(Summary.of(model))  # all that is left of the work, if the disk is full
            raise
        _close(model, job)
        n_cmes = int(model.effects["condition"].notna().sum())
        selected = {"n_selected_cmes": n_cmes, "n_selected_mains": len(model.effects) - n_cmes}
        return finding_figures(model.findings) | selected | later_figures(model.findings)

    run_traits(given, RESULTS + STABILITY_RESULTS + FINDING_RESULTS, fit)
