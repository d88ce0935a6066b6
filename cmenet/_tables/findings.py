"""The findings of one trait, as they are published and stored."""

from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

ESTABLISHED, LINKED, NOT_ESTABLISHED = "established", "linked", "not established"


class Relatedness(NamedTuple):
    n_copies: int  # samples that have the same genotypes as another
    n_families: int  # by which a test sums its variance
    inflation: float | None  # by which each χ² is divided; None if the sites are too few to tell


@dataclass(frozen=True)
class FindingFacts:
    error_rate: float
    loci_share: float
    polygenic_share: float
    exact: bool  # whether the mixed model was decomposed, or approximated for a large cohort
    # The share of the variance that the additive model predicts and the penalised fit does not.
    additive_left: float = 0.0
    searched: str = "pairs of markers"
    findings_share: float | None = None
    covariate_share: float | None = None  # of the whole variance; the others are of what it leaves
    n_axes_found: int | None = None  # of ancestry; None in a model that did not look for any
    n_axes_used: int = 0
    sex_source: str | None = None  # if sex was added to the covariates
    is_fdr: bool = False  # whether the error rate is a false discovery rate
    wording: list[str] = field(default_factory=list)  # the control's guarantee and promise
    every_coding: bool = False  # whether pairs were tested under others than the panel's
    screened: bool = False  # whether pairs with no locus were first scored on part of the samples
    n_copies: int = 0  # these three are as in Relatedness
    n_families: int = 0
    inflation: float | None = None
    saddlepoint: bool = False  # False in a model whose test took the larger of two variances
    with_pairs: bool = True  # whether they were searched
    n_hub_tests: int = 0  # the markers that were tested against a score
    score_share: float = 0.0  # of the variance that the covariates leave, in that score
    is_score_given: bool = False

    @property
    def relatedness(self) -> Relatedness:
        return Relatedness(self.n_copies, self.n_families, self.inflation)


@dataclass(frozen=True)
class Findings:
    established: pd.DataFrame
    linked: pd.DataFrame
    loci: pd.DataFrame
    facts: FindingFacts
    products: pd.DataFrame | None = None  # of loci with covariates
    hubs: pd.DataFrame | None = None  # None if they were not looked for
    candidates: pd.DataFrame | None = None  # the best pairs that are no findings
    detectable: pd.DataFrame | None = None  # for each `tier`, the `share` found with 80% power

    @property
    def n_specific(self) -> int:
        """The findings that hold on every scale that was tried."""
        return int((~self.established["scale_dependent"]).sum())
