"""The one place where a genome, a trait and its covariates become a null model."""

import pandas as pd

from cmenet._findings.genome.genome import Genome
from cmenet._findings.null.covariates import prepare_trait
from cmenet._findings.null.null_model import NullModel, fit_null
from cmenet._findings.null.stored import read_arrays, restore_null, write_null
from cmenet._findings.remarks import adjustments
from cmenet._model.response import Response
from cmenet._runtime.files import reading_fields
from cmenet._runtime.progress import log
from cmenet._runtime.types import Array
from cmenet._scan.checkpoint import Checkpoint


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
    return null
