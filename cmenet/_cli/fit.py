"""`cmenet fit`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from cmenet._cli.options import Given
from cmenet._cli.output import check_target, remove_empty, write_tsv, writing
from cmenet._cli.scheduler import connected
from cmenet._cli.study import given_options, given_study
from cmenet._design.checkpoint import MANIFEST, remove_checkpoint
from cmenet._fitting.fit import fit_tuned, plan_tuned
from cmenet._fitting.holdout import split_study, with_tests
from cmenet._fitting.options import TunedOptions, plain_options
from cmenet._results.model import Model
from cmenet._results.model_file import write_model
from cmenet._results.summary import Summary
from cmenet._runtime.cautions import collecting_cautions
from cmenet._runtime.errors import InputError
from cmenet._runtime.memory import release_freed
from cmenet._runtime.progress import log, recording_log

RESULTS = ("model.json", "effects.tsv", "report.html")
STABILITY_RESULTS = ("stability.tsv", "pair_stability.tsv")
PASSED_ON = ("selection", "search", "cv", "max_effects", "refit", "adaptive", "stability")


@contextmanager
def _checkpoint(given: Given) -> Iterator[Path]:
    """A folder that outlives the run only if that fails with work worth keeping."""
    folder = given.out / "checkpoint"
    made = [parent for parent in folder.absolute().parents if not parent.exists()]
    if not given.resume:
        remove_checkpoint(folder)
    elif not folder.exists():
        log.info("There is no checkpoint in %s, so the fit starts from the beginning", given.out)
    was_there = folder.exists()
    try:
        yield folder
    except BaseException:
        if not was_there and not any(folder.glob("scans-*.json")):
            remove_checkpoint(folder)
            remove_empty(made)
        raise
    remove_checkpoint(folder)


def _write_results(given: Given, model: Model, options: TunedOptions, notes: list[str]) -> None:
    """The report comes last and apart: it is the largest, and can be made again from the model."""
    every_table = {
        "effects.tsv": model.effects,
        "stability.tsv": model.tables.stability,
        "pair_stability.tsv": model.tables.pair_stability,
    }
    tables = {name: table for name, table in every_table.items() if table is not None}
    estimator = "CMENetClassifierCV" if model.family.two_classes else "CMENetCV"
    with writing(*(given.out / name for name in ["model.json", *tables])) as paths:
        write_model(paths[0], model, estimator, plain_options(options, model.family))
        for table, path in zip(tables.values(), paths[1:], strict=True):
            write_tsv(table, path)
    for name in {*every_table, "report.html"} - set(tables):
        (given.out / name).unlink(missing_ok=True)  # an earlier run's would pass for this one's
    release_freed()
    from cmenet._results.report import write_report  # only now, for matplotlib takes memory

    shown = {
        name.replace("_", "-"): value for name, value in vars(given).items() if value is not False
    }
    write_report(given.out / "report.html", model, given.trait, shown, notes)
    log.info("Wrote %s in %s", ", ".join(["model.json", *tables, "report.html"]), given.out)


def run_fit(given: Given) -> None:
    for name in RESULTS + STABILITY_RESULTS:
        check_target(given.out / name, given.force or given.dry_run, given.inputs())
    if (given.out / "checkpoint" / MANIFEST).exists() and not (
        given.resume or given.force or given.dry_run
    ):
        raise InputError(
            f"{given.out} holds an unfinished run; use --resume to go on, or --force to start anew"
        )
    options = TunedOptions(
        **vars(given_options(given, TunedOptions.min_count))
        | {name: getattr(given, name) for name in PASSED_ON}
        | {"random_state": given.seed, "covariate_penalty": given.covar_penalty}
    )
    with collecting_cautions():
        with recording_log() as notes:
            (study, family), held = given_study(given), None
            if given.holdout:
                study, held = split_study(study, family, given.holdout, given.seed)
        with connected(given.scheduler) as options.client:
            if given.dry_run:
                plan_tuned(study, family, options)
                return
            with _checkpoint(given) as options.checkpoint:
                model = fit_tuned(study, family, options)
                model = model if held is None else with_tests(model, held)
                try:
                    _write_results(given, model, options, notes)
                finally:
                    click.echo(Summary.of(model))  # even if the disk is full
