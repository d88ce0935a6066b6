"""How much work an analysis has, for its plan of memory and its estimate of time.

The counts are those of profiles of polygenic traits. None depends on the CPU.
"""

from cmenet._effects.scope import Scope
from cmenet._findings.genome.route import likely_side
from cmenet._findings.hypotheses.base import Coverage
from cmenet._findings.screen import likely_share
from cmenet._findings.settings import Settings
from cmenet._model.response import Response
from cmenet._panel.coded import CodedCalls
from cmenet._planning.budget import LIKELIHOOD_FACTOR, Work

LOCUS_PASSES, POLYGENIC_PASSES = 8, 16  # over all the sites, and over those of the polygenic term
HUB_PASSES, SCORE_PASSES = 2, 8  # likewise
ROWS_A_LOCUS, SITES_A_LOCUS = 500, 30  # at least
TEST_PRODUCTS = 25_000  # for each covariate: some forty full tests
TERM_PRODUCTS = 120_000  # of the null model's terms, with vectors and with each other


def analysis_work(
    panel: CodedCalls, coverage: Coverage | None, scope: Scope, response: Response
) -> Work:
    """With no `coverage`, of the null model alone."""
    (n, p), share = panel.shape, 1.0
    side, n_pairs = likely_side(n, p), scope.scan_work(1)
    every_coding = coverage is not None and coverage.every_coding
    has_pairs = coverage is not None and coverage.pairs
    if coverage is not None and has_pairs and coverage.screen and not side:
        n_tests = n_pairs * (9 if every_coding and panel.calls.counts[:, 1].any() else 1)
        residual = response.least_squares(response.counted(None))[1]
        share = likely_share(residual, n_tests, p, n_pairs * panel.minor_counts().mean() / n)
    repeats = 1 if response.family.quadratic else LIKELIHOOD_FACTOR / 2
    n_products = LOCUS_PASSES * p + repeats * POLYGENIC_PASSES * min(p, Settings.polygenic_sites)
    if coverage is not None and coverage.hubs:
        n_products += HUB_PASSES * p + SCORE_PASSES * min(p, Settings.polygenic_sites)
    return Work(
        n_scans=0,
        decomposed_side=side,
        n_analyses=1,
        n_pair_scans=int(has_pairs),
        scanned_share=share,
        every_coding=every_coding,
        n_site_products=n_products,
        n_test_products=min(TEST_PRODUCTS, 200 * p) * (1 + response.fixed.shape[0]) * has_pairs,
        n_loci=min(n // ROWS_A_LOCUS, p // SITES_A_LOCUS),
        n_serial=repeats * min(TERM_PRODUCTS, 40 * p),
    )
