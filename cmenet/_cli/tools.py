"""The small commands: import, info, scan and simulate."""

from typing import Any

import click
import numpy as np
import pandas as pd

from cmenet._cli.options import Given
from cmenet._cli.output import check_target, tsv_text, write_tsv, writing
from cmenet._cli.scheduler import connected
from cmenet._cli.study import read_genotypes, read_study
from cmenet._design.effects import count_effects
from cmenet._panel.coding import minor_frequency
from cmenet._panel.panel import code_panel
from cmenet._runtime.errors import listing
from cmenet._runtime.progress import log

FORMATS = {
    "plink": "PLINK",
    "store": "cmenet store",
    "vcf": "VCF",
    "bcf": "BCF",
    "npy": "NumPy array",
    "table": "table",
}


def run_import(given: Given) -> None:
    check_target(given.store, given.force, [given.genotypes])
    genotypes = read_genotypes(given)
    panel = genotypes.panel(given.coding, given.maf)
    for line in panel._describe():
        log.info("%s", line)
    if given.maf:  # otherwise monomorphic variants stay, for a model may ask for them
        common = np.flatnonzero(minor_frequency(genotypes.calls) >= given.maf)
        panel = code_panel(genotypes.calls.select(common), panel._coding, given.maf)
    with writing(given.store) as (path,):
        panel.save(path)
    log.info("Wrote %s", given.store)


def run_info(given: Given) -> None:
    if given.genotypes.suffix == ".json":
        from cmenet._estimators.loading import load

        click.echo(load(given.genotypes).summary())
        return
    genotypes = read_genotypes(given)
    panel, calls = genotypes.panel(given.coding, given.maf), genotypes.calls
    if genotypes.stored is not None:
        calls.verify()
    markers = panel._markers
    frequency = np.quantile(minor_frequency(calls)[markers["column"]], [0, 0.5, 1])
    chromosomes = [name for name in markers["chrom"].unique() if name]
    lines = [
        *panel._describe(),
        f"Format: {FORMATS[genotypes.format]}",
        f"Coding: {panel._coding if (markers['coding'] != '').any() else 'two-valued, taken as they are'}",
        f"Effects: {count_effects(len(markers)):,}",
        f"Sample IDs: {'none' if calls.samples is None else listing(calls.samples['iid'], 4)}",
        f"Chromosomes: {listing(chromosomes, 26) or 'not given'}",
        "Minor allele frequency: least {:.3g}, median {:.3g}, most {:.3g}".format(*frequency),
        *(
            f"{row.name!r} is + where a sample {row.plus}"
            for row in panel.markers.head(3).itertuples()
        ),
    ]
    click.echo("\n".join(lines))


def run_scan(given: Given) -> None:
    from cmenet._estimators.functions import scan

    if given.out is not None:
        check_target(given.out, given.force, [given.genotypes, given.pheno])
    study = read_study(given)
    with connected(given.scheduler) as client:
        options: dict[str, Any] = study.options | {
            "covariates": study.covariates,
            "family": study.family,
            "client": client,
        }
        table = scan(study.panel, study.y, given.top, **options)
    if given.out is None:
        click.echo(tsv_text(table), nl=False)
        return
    with writing(given.out) as (path,):
        write_tsv(table, path)


def run_simulate(given: Given) -> None:
    from cmenet._simulate import simulate

    targets = [given.out / name for name in ("genotypes.csv", "pheno.csv", "truth.tsv")]
    for target in targets:
        check_target(target, given.force)
    X, y, truth = simulate(
        given.samples, given.markers, structure=given.structure, n_groups=given.groups,
        group_size=given.group_size, rho=given.rho, coef=given.coef, random_state=given.seed,
    )  # fmt: skip
    ids = pd.Index([f"s{row + 1}" for row in range(len(y))], name="id")
    with writing(*targets) as (genotypes_path, pheno_path, truth_path):
        pd.DataFrame(X, ids).add_prefix("x").to_csv(genotypes_path)
        pd.DataFrame({"y": y}, ids).to_csv(pheno_path)
        write_tsv(truth, truth_path)
    log.info("Wrote %s in %s", ", ".join(target.name for target in targets), given.out)
