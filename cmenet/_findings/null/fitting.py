"""The one place where a genome, a trait and its covariates become a null model."""

from dataclasses import replace

import pandas as pd

from cmenet._findings.genome.genome import Genome
from cmenet._findings.null.covariates import prepare_trait
from cmenet._findings.null.null_model import NullModel, fit_null
from cmenet._findings.null.stored import is_of_exact_route, read_arrays, restore_null, write_null
from cmenet._findings.remarks import adjustments
from cmenet._model.response import Response
from cmenet._runtime.cautions import caution
from cmenet._runtime.errors import InputError
from cmenet._runtime.files import reading_fields
from cmenet._runtime.progress import log
from cmenet._runtime.types import Array
from cmenet._scan.checkpoint import Checkpoint


def _follow_route(genome: Genome, was_exact: bool, checkpoint: Checkpoint) -> None:
    """The saved scans are of the stored model's residual, so more memory must not change the route."""
    if genome.route.exact and not was_exact:
        caution(
            "The mixed model is approximated, as for a large cohort: the run was begun with too "
            "little memory for the exact one"
        )
        genome.route = replace(genome.route, exact=False)
    elif was_exact and not genome.route.exact:
        if checkpoint.is_prepared:
            raise InputError(
                "the null model of --prepare is the exact one, and this step has too little memory for "
                "it. Give it as much as --prepare had; the jobs' tiles are kept"
            )
        log.warning("The checkpoint's null model is the exact one, so its scans are made again")


def null_model_of(
    genome: Genome,
    response: Response,
    covariates: pd.DataFrame,
    slopes: Array,
    groups: Array | None = None,
    checkpoint: Checkpoint | None = None,
) -> NullModel:
    """The arguments are as for `prepare_trait`. A checkpoint gives the model that it holds, or keeps this."""
    genome.choose_route(response.family)
    if checkpoint is not None and (path := checkpoint.null_path).exists():
        arrays = read_arrays(path)
        _follow_route(genome, is_of_exact_route(arrays), checkpoint)
        with reading_fields(path):
            trait = prepare_trait(genome, response, covariates, slopes, groups, arrays["axes"])
            if (null := restore_null(arrays, genome, trait)) is not None:
                log.info("The null model is that of the checkpoint")
                return null
    trait = prepare_trait(genome, response, covariates, slopes, groups)
    for line in adjustments(len(genome.ancestry.axes), trait.n_axes, trait.sex_source):
        log.info("%s", line)
    null = fit_null(genome, trait)
    log.info("Loci in the additive model: %d", len(null.loci))
    if checkpoint is not None and checkpoint.is_due:
        checkpoint.write(lambda: write_null(checkpoint.null_path, null))
    elif checkpoint is not None:
        checkpoint.write_first = lambda: write_null(checkpoint.null_path, null)
    return null
