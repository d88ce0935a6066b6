"""Three markers whose interaction stands against their three pairs."""

import math

import numpy as np

from cmenet._design.design import Design
from cmenet._design.triples import THREE_WAY, triples_around
from cmenet._findings.genome.terms import NO_TERMS, sign_terms
from cmenet._findings.hypotheses.base import Coverage, Finding, Hypotheses, Shortlist
from cmenet._findings.hypotheses.forms import Form, triple_form
from cmenet._findings.null.additive import Null
from cmenet._findings.null.surroundings import Surroundings
from cmenet._findings.quick import cell_z
from cmenet._runtime.types import Array


class Triples(Hypotheses):
    """Each pair that is a finding, with every third marker; or all, if the markers are few.

    Under the null a triple's test is independent of its pairs', so their choice costs nothing.
    """

    tier = "three markers"

    def __init__(
        self, null: Null, design: Design, coverage: Coverage, earlier: list[Finding]
    ) -> None:
        super().__init__(null, design, coverage, earlier)
        pairs = [found.parts for found in earlier if found.parts.max() < design.n_markers]
        one, other = np.array(pairs, np.int64).reshape(-1, 2).T
        self._anchors = design.scope.anchors(design.numbering.encode(one, other, np.array(1)))

    @staticmethod
    def is_searched(null: Null, design: Design) -> bool:
        return design.scope.max_conditions > 1

    def n_tests(self, z: Array) -> Array:
        scope = self.design.scope
        if scope.is_small:
            return np.full(np.shape(z), math.comb(scope.n_mains, 3))
        return len(self._anchors) * self.model.genome.count(scope.parents | scope.conditions)(z)

    def scan(self, level: float) -> Shortlist:
        model, scope, found = self.model, self.design.scope, [NO_TERMS]
        floor = model.quick_share * self.least_z(level)
        vectors = [model.residual, model.weights, model.residual**2, None]
        for triples, totals in triples_around(self.design.bits, self._anchors, vectors):
            z = np.abs(cell_z(model, THREE_WAY, np.array(totals)))
            triples = triples[(z > floor) & (totals[-1].min(axis=1) >= scope.min_count)]
            forms = scope.numbering.forms(triples)
            triples = triples[scope.holds(forms.ravel()).reshape(-1, 12).any(axis=1)]
            linked = model.linkage.any_linked(model.columns.site_of[triples])
            found.append(sign_terms(*triples[~linked].T))
        return Shortlist(np.concatenate(found), floor)

    def describe(self, finding: Finding, around: Surroundings) -> Form:
        return triple_form(
            self.null, around, self.design.scope, finding.parts, finding.statistic.inflation
        )
