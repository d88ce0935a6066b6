"""`cmenet fit`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from cmenet._cli.options import Given
from cmenet._cli.output import check_target, remove_empty, write_tsv, writing
from cmenet._cli.scheduler import connected
from cmenet._cli.study import read_study
from cmenet._design.checkpoint import MANIFEST, remove_checkpoint
from cmenet._estimators.tuned import CMENetClassifierCV, CMENetCV
from cmenet._runtime.errors import InputError
from cmenet._runtime.progress import log

RESULTS = ("model.json", "effects.tsv")
PASSED_ON = ("selection", "search", "cv", "max_effects", "refit", "adaptive")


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


def run_fit(given: Given) -> None:
    targets = [given.out / name for name in RESULTS]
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
    study = read_study(given)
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
            with writing(*targets) as (model_path, effects_path):
                model.save(model_path)
                write_tsv(model.effects_, effects_path)
    click.echo(model.summary())
    log.info("Wrote %s in %s", ", ".join(RESULTS), given.out)
