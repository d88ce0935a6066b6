"""Interactions that stand against the best additive model. See docs/testing.md.

The rest of the package imports only this module. A whole analysis is:

    genome = Genome(panel, ...)                  # once for all traits
    null = fit_null(genome, prepare_trait(genome, response, ...))
    analysis = analyse(null, design, FamilyWise(0.05), Coverage())  # or test_jointly(null, terms)
"""

from cmenet._findings.analysis import Analysis, analyse
from cmenet._findings.background import TERM_COLUMNS, Background, fit_background
from cmenet._findings.calibration import ANY_PAIR, UNADJUSTED, WITH_A_LOCUS, calibration_table
from cmenet._findings.control import Control, FalseDiscovery, FamilyWise
from cmenet._findings.genome.genome import Genome, SharedGenome
from cmenet._findings.genome.multiplicity import count_of_correlated
from cmenet._findings.genome.route import LARGE_BYTES, likely_side
from cmenet._findings.genome.sites import NO_SITE
from cmenet._findings.given import GivenTests, interaction_terms, test_jointly
from cmenet._findings.hypotheses.base import Coverage, Finding
from cmenet._findings.hypotheses.forms import INTERVAL, Estimate, Form
from cmenet._findings.hypotheses.pairs import LinkedPair
from cmenet._findings.null.additive import Null, Relatedness, fit_null
from cmenet._findings.null.covariates import Trait, prepare_trait
from cmenet._findings.null.linked import LinkageGivenTrait
from cmenet._findings.null.products import CovariateProduct
from cmenet._findings.scale import A_CURVE
from cmenet._findings.screen import likely_share
from cmenet._findings.settings import Settings, applying
from cmenet._findings.statistics import Statistic, log_p_value

__all__ = [
    "ANY_PAIR",
    "A_CURVE",
    "INTERVAL",
    "LARGE_BYTES",
    "NO_SITE",
    "TERM_COLUMNS",
    "UNADJUSTED",
    "WITH_A_LOCUS",
    "Analysis",
    "Background",
    "Control",
    "CovariateProduct",
    "Coverage",
    "Estimate",
    "FalseDiscovery",
    "FamilyWise",
    "Finding",
    "Form",
    "Genome",
    "GivenTests",
    "LinkageGivenTrait",
    "LinkedPair",
    "Null",
    "Relatedness",
    "Settings",
    "SharedGenome",
    "Statistic",
    "Trait",
    "analyse",
    "applying",
    "calibration_table",
    "count_of_correlated",
    "fit_background",
    "fit_null",
    "interaction_terms",
    "likely_share",
    "likely_side",
    "log_p_value",
    "prepare_trait",
    "test_jointly",
]
