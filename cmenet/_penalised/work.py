"""How much work a tuned fit has. The counts are those of profiles of polygenic traits."""

from cmenet._effects.scope import Scope
from cmenet._model.response import Response
from cmenet._panel.coded import CodedCalls
from cmenet._penalised.options import TunedOptions
from cmenet._penalised.tuning.folds import count_folds
from cmenet._penalised.tuning.plan import make_plan
from cmenet._penalised.tuning.settings import COSTLY_SCAN
from cmenet._planning.budget import LIKELIHOOD_FACTOR, SCANS, Work
from cmenet._study.study import Study

DEFERRING_SCANS = 1.1  # one to certify, and two of a few parents
DEFERRING_PASSES = 50  # one for each point of its path, and as much again for proxies and Gram rows
SOLVER_PRODUCTS = 60_000  # a solver's own
RISK_SET_FACTOR = 3  # and again for Cox's, whose curvature takes passes over the risk sets


def tuning_work(
    study: Study[CodedCalls],
    options: TunedOptions,
    scope: Scope,
    response: Response,
    analysis: Work,
) -> Work:
    """`analysis` is the work of the findings, or of a null model alone."""
    plan = make_plan(options, scope, response, study.groups)
    n_folds = count_folds(plan.cv, len(study))
    n_searches = 1 + n_folds + options.stability
    defers_scans = plan.search.is_shallow(plan.rule) and scope.scan_work(len(study)) > COSTLY_SCAN
    n_analyses = n_searches if options.background else int(analysis.n_pair_scans)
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
