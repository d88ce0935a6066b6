"""The search of one trait: each kind of hypothesis in turn, and then each finding's form."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cmenet._design.design import Design
from cmenet._findings.control import Control
from cmenet._findings.genome.terms import factors_of, products
from cmenet._findings.hypotheses.base import Coverage, Finding, Hypotheses
from cmenet._findings.hypotheses.forms import Form
from cmenet._findings.hypotheses.pairs import LinkedPair, Pairs
from cmenet._findings.hypotheses.slopes import Slopes
from cmenet._findings.hypotheses.triples import Triples
from cmenet._findings.null.additive import Null
from cmenet._findings.null.products import still_standing
from cmenet._findings.null.shares import Shares, variance_shares
from cmenet._findings.null.surroundings import Surroundings
from cmenet._findings.scale import OnThisScale, Scale
from cmenet._findings.search import Search

KINDS: tuple[type[Hypotheses], ...] = Pairs, Slopes, Triples


@dataclass(frozen=True)
class Analysis:
    null: Null
    shares: Shares  # before any finding joined the model
    established: list[tuple[Finding, Form]]
    linked: list[LinkedPair]
    surroundings: Surroundings
    curve: pd.DataFrame | None  # of the trait against its additive prediction
    screened: bool = False

    @property
    def findings_share(self) -> float:
        """Of the variance, in their interactions alone."""
        columns, variance = self.null.model.columns, 0.0
        for found, _ in self.established:
            factors = columns.values(products(factors_of(found.term)))
            variance += found.statistic.estimate**2 * factors.var(axis=1).prod()
        left = 1 - self.shares.loci - self.shares.polygenic
        return float(min(variance / (self.shares.variance or 1), left))


def _significant(linked: list[LinkedPair], n_kinds: int, rate: float) -> list[LinkedPair]:
    """Each pair once, with its E over all the kinds."""
    listed: dict[bytes, LinkedPair] = {}
    for pair in linked:
        if (log_expected := pair.log_expected + math.log(n_kinds)) <= math.log(rate):
            listed.setdefault(pair.markers.tobytes(), pair._replace(log_expected=log_expected))
    return list(listed.values())


def analyse(null: Null, design: Design, control: Control | None, coverage: Coverage) -> Analysis:
    """Searches the design's scope, on its rows; or nothing, with no control."""
    model, fit = null.model, null.model.solution()
    shares, around = variance_shares(null, fit), Surroundings(model, fit)
    if control is None:
        return Analysis(null, shares, [], [], around, None)
    scale = Scale(model, fit)
    del fit
    least = max(design.scope.min_count, model.settings.least_cell)
    scope = replace(design.scope, min_count=least, n_covariates=0)
    design = Design(design.resources, scope, design.rows)
    kinds = [kind for kind in KINDS if kind.is_searched(null, design)]
    accepted, linked = list[tuple[Hypotheses, Finding]](), list[LinkedPair]()
    screened = False
    for kind in kinds:
        hypotheses = kind(null, design, coverage, [found for _, found in accepted])
        findings = Search(hypotheses, control, len(kinds), scale).run()
        accepted += [(hypotheses, found) for found in findings]
        if isinstance(hypotheses, Pairs):
            linked, screened = hypotheses.linked, hypotheses.were_screened
    if accepted:
        around = Surroundings(model, fit := model.solution())
        null.products[:] = still_standing(model, fit, null.products)
    adjusted = control.adjusted(np.array([found.expected for _, found in accepted]))
    judged = [
        OnThisScale(found.term, found.cuts, found.statistic.size, found.needed, found.beside_curve)
        for _, found in accepted
    ]
    scales = scale.vanishing(null, judged, in_turn=True)
    established = [
        (replace(found, vanishes_on=name), hypotheses.describe(found, around))
        for (hypotheses, found), rate, name in zip(accepted, adjusted, scales, strict=True)
        if rate <= control.rate * (1 + 1e-9)
    ]
    return Analysis(
        null,
        shares,
        established,
        _significant(linked, len(kinds), control.rate),
        around,
        scale.curve,
        screened,
    )
