"""Three markers whose interaction stands against their three pairs."""

import math

import numpy as np

from cmenet._effects.triples import THREE_WAY, triples_around
from cmenet._findings.genome.terms import NO_TERMS, sign_terms
from cmenet._findings.hypotheses.base import Coverage, Finding, Hypotheses, ScannedTerms
from cmenet._findings.hypotheses.forms import Form, triple_form
from cmenet._findings.null.leave_region_out import LeaveRegionOut
from cmenet._findings.null.null_model import NullModel
from cmenet._findings.quick import cell_z
from cmenet._planning.space import SearchSpace
from cmenet._runtime.types import Array


class Triples(Hypotheses):
    """Each pair that is a finding, with every third marker; or all, if the markers are few.

    Under the null a triple's test is independent of its pairs', so their choice costs nothing.
    """

    tier, order = "three markers", 3

    def __init__(
        self, null: NullModel, space: SearchSpace, coverage: Coverage, earlier: list[Finding]
    ) -> None:
        super().__init__(null, space, coverage, earlier)
        pairs = [found.parts for found in earlier if found.parts.max() < space.n_markers]
        one, other = np.array(pairs, np.int64).reshape(-1, 2).T
        self._anchors = space.scope.anchors(space.numbering.encode(one, other, np.array(1)))

    @staticmethod
    def is_searched(null: NullModel, space: SearchSpace) -> bool:
        return space.scope.max_conditions > 1

    def n_tests(self, z: Array) -> Array:
        """All triples of a few markers, or else the anchors times the count of third markers."""
        scope = self.space.scope
        if scope.is_small:
            return np.full(np.shape(z), math.comb(scope.n_mains, 3))
        return len(self._anchors) * self.model.genome.count(scope.parents | scope.conditions)(z)

    def scan(self, level: float) -> ScannedTerms:
        """The three-way contrast of the residual's means, in the eight cells of each unlinked triple."""
        model, scope, found = self.model, self.space.scope, [NO_TERMS]
        floor = model.quick_share * self.least_z(level)
        vectors = [model.residual, model.weights, model.residual**2, None]
        for triples, totals in triples_around(self.space.bits, self._anchors, vectors):
            z = np.abs(cell_z(model, THREE_WAY, np.array(totals)))
            triples = triples[(z > floor) & (totals[-1].min(axis=1) >= scope.min_count)]
            forms = scope.numbering.forms(triples)
            triples = triples[scope.holds(forms.ravel()).reshape(-1, 12).any(axis=1)]
            linked = model.linkage.any_linked(model.columns.site_of[triples])
            found.append(sign_terms(*triples[~linked].T))
        return ScannedTerms(np.concatenate(found), floor)

    def describe(self, finding: Finding, null: NullModel, leave_out: LeaveRegionOut) -> Form:
        return triple_form(
            null, leave_out, self.space.scope, finding.parts, finding.statistic.inflation
        )
