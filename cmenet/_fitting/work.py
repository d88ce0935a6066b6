"""How much work an analysis has, for its plan of memory and its estimate of time.

The counts are those of profiles of polygenic traits. None depends on the CPU.
"""

from cmenet._design.budget import SCANS, Work
from cmenet._design.scope import Scope
from cmenet._findings import Coverage, Settings, likely_share, likely_side
from cmenet._fitting.options import TunedOptions
from cmenet._model.response import Response
from cmenet._panel.coded import CodedCalls
from cmenet._study.study import Study
from cmenet._tuning.folds import count_folds
from cmenet._tuning.plan import make_plan
from cmenet._tuning.settings import COSTLY_SCAN

DEFERRING_SCANS = 1.1  # one to certify, and two of a few parents
DEFERRING_PASSES = 50  # one for each point of its path, and as much again for proxies and Gram rows
LOCUS_PASSES, POLYGENIC_PASSES = 8, 16  # over all the sites, and over those of the polygenic term
TERM_PRODUCTS = 40_000  # of the null model's terms, with vectors and with each other
SOLVER_PRODUCTS, LIKELIHOOD_FACTOR = 60_000, 4  # a solver's own; and how many more a likelihood has
RISK_SET_FACTOR = 3  # and again for Cox's, whose curvature takes passes over the risk sets


def analysis_work(
    panel: CodedCalls, coverage: Coverage | None, scope: Scope, response: Response
) -> Work:
    """With no `coverage`, of the null model alone."""
    (n, p), share = panel.shape, 1.0
    side, n_pairs = likely_side(n, p), scope.scan_work(1)
    every_coding = coverage is not None and coverage.every_coding
    if coverage is not None and coverage.screen and not side:
        n_tests = n_pairs * (9 if every_coding and panel.calls.counts[:, 1].any() else 1)
        residual = response.least_squares(response.counted(None))[1]
        share = likely_share(residual, n_tests, n_pairs * panel.minor_counts().mean() / n)
    repeats = 1 if response.family.quadratic else LIKELIHOOD_FACTOR / 2
    n_products = LOCUS_PASSES * p + repeats * POLYGENIC_PASSES * min(p, Settings.polygenic_sites)
    return Work(
        n_scans=0,
        decomposed_side=side,
        n_analyses=1,
        n_pair_scans=int(coverage is not None),
        scanned_share=share,
        every_coding=every_coding,
        n_site_products=n_products,
        n_serial=repeats * min(TERM_PRODUCTS, 40 * p),
    )


def tuning_work(
    study: Study[CodedCalls],
    options: TunedOptions,
    coverage: Coverage | None,
    scope: Scope,
    response: Response,
) -> Work:
    plan = make_plan(options, scope, response, study.groups)
    n_folds = count_folds(plan.cv, len(study))
    n_searches = 1 + n_folds + options.stability
    defers_scans = plan.search.is_shallow(plan.rule) and scope.scan_work(len(study)) > COSTLY_SCAN
    n_analyses = n_searches if options.background else int(coverage is not None)
    analysis = analysis_work(study.genotypes, coverage, scope, response)
    of_solver = min(SOLVER_PRODUCTS, 100 * scope.n_mains) * (
        1 if response.family.quadratic else LIKELIHOOD_FACTOR
    )
    of_solver *= RISK_SET_FACTOR if response.family.timed else 1
    return analysis._replace(
        n_solvers=1 + bool(options.stability) + n_folds,
        n_scans=n_searches * (DEFERRING_SCANS if defers_scans else SCANS),
        n_passes=n_searches * DEFERRING_PASSES * defers_scans,
        decomposed_side=analysis.decomposed_side * bool(n_analyses),
        n_analyses=n_analyses,
        n_pair_scans=n_analyses * analysis.n_pair_scans,
        n_site_products=n_analyses * analysis.n_site_products,
        n_serial=n_analyses * analysis.n_serial + n_searches * of_solver,
    )
