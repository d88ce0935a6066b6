"""The search of one trait: each kind of hypothesis in turn, and then each finding's form."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cmenet._findings.candidates import PairSearch
from cmenet._findings.control import Control
from cmenet._findings.genome.terms import factors_of, products
from cmenet._findings.hypotheses.base import Coverage, Finding, Hypotheses, kinds_of_hypotheses
from cmenet._findings.hypotheses.forms import Form
from cmenet._findings.hypotheses.pairs import LinkedPair, Pairs
from cmenet._findings.null.leave_region_out import LeaveRegionOut
from cmenet._findings.null.null_model import NullModel
from cmenet._findings.null.products import still_standing
from cmenet._findings.null.shares import Shares, variance_shares
from cmenet._findings.scale import OnThisScale, Scale
from cmenet._findings.search import FindingSearch
from cmenet._model.prepared import Prepared
from cmenet._planning.space import SearchSpace
from cmenet._tables.cuts import FindingEffects


@dataclass(frozen=True)
class SearchOutcome:
    null: NullModel  # with the findings in it
    shares: Shares  # before any finding joined the model
    established: list[tuple[Finding, Form]]
    linked: list[LinkedPair]
    leave_out: LeaveRegionOut
    curve: pd.DataFrame | None  # of the trait against its additive prediction
    screened: bool = False
    pairs: PairSearch | None = None

    def effects(self, data: Prepared) -> FindingEffects:
        named = [(form.effect, found.other_cuts) for found, form in self.established]
        return FindingEffects(data, named)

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


def search_trait(
    null: NullModel, space: SearchSpace, control: Control | None, coverage: Coverage
) -> SearchOutcome:
    """Searches the space's scope, on its rows; or nothing, with no control."""
    fit = null.model.solution()
    shares, leave_out = variance_shares(null, fit), LeaveRegionOut(null.model, fit)
    if control is None or not coverage.pairs:
        return SearchOutcome(null, shares, [], [], leave_out, None)
    scale = Scale(null.model, fit)
    del fit
    least = max(space.scope.min_count, null.model.settings.least_cell)
    scope = replace(space.scope, min_count=least, n_covariates=0)
    space = SearchSpace(space.resources, scope, space.rows)
    kinds = [kind for kind in kinds_of_hypotheses() if kind.is_searched(null, space)]
    accepted, linked = list[tuple[Hypotheses, Finding]](), list[LinkedPair]()
    screened, pairs = False, None
    for kind in kinds:
        hypotheses = kind(null, space, coverage, [found for _, found in accepted])
        findings = FindingSearch(hypotheses, control, len(kinds), scale).run()
        accepted += [(hypotheses, found) for found in findings]
        null = hypotheses.null
        if isinstance(hypotheses, Pairs):
            linked, screened = hypotheses.linked, hypotheses.were_screened
            pairs = hypotheses
    if accepted:
        leave_out = LeaveRegionOut(null.model, fit := null.model.solution())
        null = replace(null, products=still_standing(null.model, fit, null.products))
    adjusted = control.adjusted(np.array([found.expected for _, found in accepted]))
    judged = [
        OnThisScale(found.term, found.cuts, found.statistic.size, found.needed, found.beside_curve)
        for _, found in accepted
    ]
    scales = scale.vanishing(null, judged, in_turn=True)
    established = [
        (replace(found, vanishes_on=name), hypotheses.describe(found, null, leave_out))
        for (hypotheses, found), rate, name in zip(accepted, adjusted, scales, strict=True)
        if rate <= control.rate * (1 + 1e-9)
    ]
    linked, searched = _significant(linked, len(kinds), control.rate), None
    if pairs is not None:
        # Under a false discovery rate, each finding lets the next have a larger E.
        next_rate = control.adjusted(np.append(np.zeros(len(established)), 1.0))[-1]
        of_pairs = [
            (found, rate <= control.rate * (1 + 1e-9))
            for (hypotheses, found), rate in zip(accepted, adjusted, strict=True)
            if hypotheses is pairs
        ]
        searched = PairSearch(
            pairs,
            math.log(control.rate / next_rate / len(kinds)),
            len(kinds),
            [found for found, stands in of_pairs if stands],
            [found for found, stands in of_pairs if not stands],
            linked,
        )
    return SearchOutcome(
        null,
        shares,
        established,
        linked,
        leave_out,
        scale.curve,
        screened,
        searched,
    )
