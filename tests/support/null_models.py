"""Genomes and null models, made without a search."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cmenet._effects.markers import ResidentBits
from cmenet._findings.genome import terms
from cmenet._findings.genome.genome import Genome
from cmenet._findings.hypotheses.interaction import interaction_test
from cmenet._findings.null.covariates import prepare_trait
from cmenet._findings.null.null_model import NullModel, empty_model
from cmenet._findings.settings import applying, current_settings
from cmenet._model.families import FAMILIES
from cmenet._model.response import Response
from cmenet._panel.bits import unpack
from cmenet._panel.panel import coded_calls
from cmenet._runtime.workers import Workers


def genome_of(panel, **settings):
    coded = coded_calls(panel)
    bits = ResidentBits(coded.all_bits(), len(panel))
    with applying(replace(current_settings(), **settings)):
        return Genome(coded, bits, coded.columns, Workers(), np.inf)


def counts_of(panel):
    """Of the minor allele, for complete genotypes."""
    first, second = unpack(coded_calls(panel).calls.planes(np.arange(panel.shape[1])), len(panel))
    counts = (1.0 + first - second).T
    return np.where(counts.mean(axis=0) > 1, 2 - counts, counts)


def response_of(y, family="gaussian", *covariates):
    return Response(
        np.asarray(y, float), FAMILIES[family], np.array([np.ones(len(y)), *covariates])
    )


def trait_of(genome, *arguments):
    response = response_of(*arguments)
    names = [f"c{k}" for k in range(1, len(response.fixed))]
    covariates = pd.DataFrame({"covariate": names, "level": None, "scale": 1.0})
    return prepare_trait(genome, response, covariates, response.fixed[:0])


def polygenic_null(genome, *arguments):
    """With no locus."""
    trait = trait_of(genome, *arguments)
    return NullModel(empty_model(genome, trait.response).with_polygenic(), trait)


def pair_test(null, pair):
    return interaction_test(null, terms.sign_terms(*pair)[0])
