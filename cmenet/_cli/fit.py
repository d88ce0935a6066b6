"""`cmenet fit`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from cmenet._cli.holdout import add_inference, split_study
from cmenet._cli.options import Given
from cmenet._cli.output import check_target, remove_empty, write_tsv, writing
from cmenet._cli.scheduler import connected
from cmenet._cli.study import read_study
from cmenet._design.checkpoint import MANIFEST, remove_checkpoint
from cmenet._estimators.tuned import CMENetClassifierCV, CMENetCV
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


def _write_results(given: Given, model: Any, notes: list[str]) -> None:
    release_freed()
    from cmenet._results.report import write_report  # only now, for matplotlib takes memory

    tables = {"effects.tsv": model.effects_}
    if given.stability:
        tables |= {"stability.tsv": model.stability_, "pair_stability.tsv": model.pair_stability_}
    with writing(*(given.out / name for name in ["model.json", "report.html", *tables])) as paths:
        model.save(paths[0])
        options = {
            name.replace("_", "-"): value
            for name, value in vars(given).items()
            if value is not False
        }
        write_report(paths[1], model._fitted, given.trait, options, notes)
        for table, path in zip(tables.values(), paths[2:], strict=True):
            write_tsv(table, path)
    for name in set(STABILITY_RESULTS) - set(tables):  # an earlier run's would pass for this one's
        (given.out / name).unlink(missing_ok=True)


def run_fit(given: Given) -> None:
    targets = [given.out / name for name in RESULTS + STABILITY_RESULTS]
    for target in targets:
        check_target(
            target, given.force or given.dry_run, [given.genotypes, given.pheno, given.covar]
        )
    if (given.out / "checkpoint" / MANIFEST).exists() and not (
        given.resume or given.force or given.dry_run
    ):
        raise InputError(
            f"{given.out} holds an unfinished run; use --resume to go on, or --force to start anew"
        )
    with recording_log() as notes:
        study, held = read_study(given), None
        if given.holdout:
            study, held = split_study(study, given.holdout, given.seed)
    options = study.options | {name: getattr(given, name) for name in PASSED_ON}
    options |= {"random_state": given.seed, "covariate_penalty": given.covar_penalty}
    model = (
        CMENetClassifierCV(**options)
        if study.family == "binomial"
        else CMENetCV(family=study.family, **options)
    )
    with connected(given.scheduler) as model.client:
        if given.dry_run:
            model._task(study.panel, study.y, study.covariates, study.offset, study.groups)
            return
        with _checkpoint(given) as model.checkpoint:
            model.fit(
                study.panel, study.y, study.covariates, groups=study.groups, offset=study.offset
            )
            if held is not None:
                add_inference(model, held)
            _write_results(given, model, notes)
    click.echo(model.summary())
    log.info("Wrote %s in %s", ", ".join(RESULTS), given.out)
