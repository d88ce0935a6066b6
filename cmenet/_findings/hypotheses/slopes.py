"""A covariate's slope that differs between the levels of a marker."""

import math
from dataclasses import replace

import numpy as np

from cmenet._design.design import Design
from cmenet._design.signed import as_columns
from cmenet._findings.genome.columns import as_values
from cmenet._findings.genome.terms import Factor, places_of, products, sign_terms
from cmenet._findings.hypotheses.base import Finding, Hypotheses, Shortlist
from cmenet._findings.hypotheses.forms import Estimate, Form, leads
from cmenet._findings.hypotheses.interaction import markers_of
from cmenet._findings.null.additive import Null
from cmenet._findings.null.surroundings import Surroundings
from cmenet._findings.quick import quick_z
from cmenet._model.bit_regression import BitRegression
from cmenet._panel.bits import pack
from cmenet._runtime.types import Array


class Slopes(Hypotheses):
    tier = "slope"

    @staticmethod
    def is_searched(null: Null, design: Design) -> bool:
        return len(null.trait.slopes) > 0

    def n_tests(self, z: Array) -> Array:
        count = self.model.genome.count(self.design.scope.conditions)
        return len(self.null.trait.slopes) * np.maximum(count(z), 1)

    def scan(self, level: float) -> Shortlist:
        design, markers = self.design, np.flatnonzero(self.design.scope.conditions)
        counts = design.bits.counts(design.numbering.mains(markers))
        signs = Factor.SIGN.of(markers[counts.min(axis=1) >= design.scope.min_count])
        terms = products(Factor.COVARIATE.of(self.null.trait.slope_columns)[:, None], signs)
        floor = self.model.quick_share * self.least_z(level)
        return Shortlist(terms[np.abs(quick_z(self.model, terms)) > floor], floor)

    def parts(self, term: Array) -> Array:
        column = places_of(term, Factor.COVARIATE).max()
        slope = self.null.trait.slope_columns.tolist().index(column)
        return np.append(self.design.n_markers + slope, markers_of(term))

    def describe(self, finding: Finding, around: Surroundings) -> Form:
        """The slope at each level, for a standard deviation of the covariate. The steeper names it."""
        model, trait, (parent, marker) = self.model, self.null.trait, finding.parts
        columns, fixed, slope = model.columns, model.response.fixed, parent - self.design.n_markers
        covariate, own = trait.slopes[slope], trait.slope_columns[slope]
        centred, bits = covariate - covariate.mean(), columns.read(sign_terms(marker))
        response = replace(
            model.response,
            fixed=np.vstack([fixed, covariate * as_values(bits, columns.n_rows)]),
            offset=around.without_slope(marker, own),
        )
        rows = columns.called(finding.term)
        kernels, effects = as_columns(bits, pack(rows), columns.n_rows)
        regression = BitRegression(kernels, response, rows)
        fitted, estimates = regression.fit(effects), {}
        for level in (1, -1):
            contrast = np.zeros(len(fitted.coef))
            contrast[[own, len(fixed)]] = fixed[own] @ centred / (centred @ centred), level
            influence = regression.combine(effects, fitted.inverse @ contrast)
            variance = finding.statistic.inflation * max(
                fitted.dispersion * contrast @ fitted.inverse @ contrast,
                influence**2 @ fitted.residual**2,
            )
            estimates[level] = Estimate(float(contrast @ fitted.coef), math.sqrt(variance))
        level = 1 if leads(estimates[1], estimates[-1]) else -1
        effect = int(self.design.numbering.encode(parent, marker, np.array(level)))
        return Form(effect, estimates[level], estimates[-level], True)
