"""`cmenet fit`."""

import click

from cmenet._cli.options import Given
from cmenet._cli.output import check_target, write_tsv, writing
from cmenet._cli.study import read_study
from cmenet._estimators.tuned import CMENetClassifierCV, CMENetCV
from cmenet._runtime.progress import log

RESULTS = ("model.json", "effects.tsv")
PASSED_ON = ("selection", "search", "cv", "max_effects", "refit", "adaptive")


def run_fit(given: Given) -> None:
    targets = [given.out / name for name in RESULTS]
    for target in targets:
        check_target(target, given.force, [given.genotypes, given.pheno, given.covar])
    study = read_study(given)
    options = study.options | {name: getattr(given, name) for name in PASSED_ON}
    options |= {"random_state": given.seed, "covariate_penalty": given.covar_penalty}
    model = (
        CMENetClassifierCV(**options)
        if study.family == "binomial"
        else CMENetCV(family=study.family, **options)
    )
    model.fit(study.panel, study.y, study.covariates, groups=study.groups, offset=study.offset)
    with writing(*targets) as (model_path, effects_path):
        model.save(model_path)
        write_tsv(model.effects_, effects_path)
    click.echo(model.summary())
    log.info("Wrote %s in %s", ", ".join(RESULTS), given.out)
