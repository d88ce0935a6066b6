"""`cmenet fit`."""

import click

from cmenet._cli.options import Given
from cmenet._cli.output import check_target, write_tsv, writing
from cmenet._cli.study import read_study
from cmenet._estimators.tuned import CMENetCV
from cmenet._runtime.progress import log

RESULTS = ("model.json", "effects.tsv")


def run_fit(given: Given) -> None:
    targets = [given.out / name for name in RESULTS]
    for target in targets:
        check_target(target, given.force, [given.genotypes, given.pheno])
    study = read_study(given)
    passed_on = ("selection", "search", "cv", "max_effects", "refit", "n_jobs")
    model = CMENetCV(
        random_state=given.seed, verbose=True, **{name: getattr(given, name) for name in passed_on}
    )
    model.fit(study.panel, study.y, groups=study.groups)
    with writing(*targets) as (model_path, effects_path):
        model.save(model_path)
        write_tsv(model.effects_, effects_path)
    click.echo(model.summary())
    log.info("Wrote %s in %s", ", ".join(RESULTS), given.out)
