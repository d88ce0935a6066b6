"""`cmenet simulate`."""

import click
import pandas as pd
from click.core import ParameterSource

from cmenet._cli.options import Given
from cmenet._cli.output import check_target, write_tsv, writing
from cmenet._panel.panel import coded_calls
from cmenet._runtime import defaults
from cmenet._runtime.errors import InputError
from cmenet._runtime.progress import log
from cmenet._simulate.cohorts import simulate_cohort
from cmenet._simulate.designs import simulate
from cmenet._simulate.plink import write_plink

OF_A_DESIGN = ("structure", "groups", "group_size", "rho", "coef")
OF_A_COHORT = ("cmes", "cme_share", "causes", "heritability", "family_size", "untyped")


def _is_given(name: str) -> bool:
    return click.get_current_context().get_parameter_source(name) is not ParameterSource.DEFAULT


def run_simulate(given: Given) -> None:
    for name in OF_A_DESIGN if given.cohort else OF_A_COHORT:
        if _is_given(name):
            relation = "does not go with" if given.cohort else "needs"
            raise InputError(f"--{name.replace('_', '-')} {relation} --cohort")
    suffixes = ("bed", "bim", "fam") if given.cohort else ("csv",)
    names = [*(f"genotypes.{suffix}" for suffix in suffixes), "pheno.csv", "truth.tsv"]
    for name in names:
        check_target(given.out / name, given.force)
    p = defaults.COHORT_MARKERS if given.cohort and not _is_given("markers") else given.markers
    if given.cohort:
        X, y, truth = simulate_cohort(
            given.samples, p, n_causes=given.causes, heritability=given.heritability,
            n_cmes=given.cmes, cme_share=given.cme_share, family_size=given.family_size,
            untyped=given.untyped, random_state=given.seed,
        )  # fmt: skip
    else:
        X, y, truth = simulate(
            given.samples, p, structure=given.structure, n_groups=given.groups,
            group_size=given.group_size, rho=given.rho, coef=given.coef, random_state=given.seed,
        )  # fmt: skip
    ids = pd.Index([f"s{row + 1}" for row in range(len(y))], name="id")
    with writing(*(given.out / name for name in names)) as (*genotypes, pheno_path, truth_path):
        if given.cohort:
            write_plink(coded_calls(X).calls, *genotypes)
        else:
            pd.DataFrame(X, ids).add_prefix("x").to_csv(genotypes[0])
        pd.DataFrame({"y": y}, ids).to_csv(pheno_path)
        write_tsv(truth, truth_path)
    log.info("Wrote %s in %s", ", ".join(names), given.out)
