"""A covariate's slope that differs between the levels of a marker."""

import math
from dataclasses import replace

import numpy as np

from cmenet._effects.signed import as_columns
from cmenet._findings.genome.columns import as_values
from cmenet._findings.genome.terms import Factor, places_of, products, sign_terms
from cmenet._findings.hypotheses.base import Finding, Hypotheses, ScannedTerms
from cmenet._findings.hypotheses.forms import Estimate, Form, leads
from cmenet._findings.hypotheses.interaction import markers_of
from cmenet._findings.null.leave_region_out import LeaveRegionOut
from cmenet._findings.null.null_model import NullModel
from cmenet._findings.quick import quick_z
from cmenet._model.bit_regression import BitRegression
from cmenet._panel.bits import pack
from cmenet._planning.space import SearchSpace
from cmenet._runtime.types import Array


class Slopes(Hypotheses):
    tier, order = "slope", 2

    @staticmethod
    def is_searched(null: NullModel, space: SearchSpace) -> bool:
        return len(null.trait.slopes) > 0

    def n_tests(self, z: Array) -> Array:
        count = self.model.genome.count(self.space.scope.conditions)
        return len(self.null.trait.slopes) * np.maximum(count(z), 1)

    def scan(self, level: float) -> ScannedTerms:
        """The quick z of every covariate with slopes, under every condition."""
        space, markers = self.space, np.flatnonzero(self.space.scope.conditions)
        counts = space.bits.counts(space.numbering.mains(markers))
        signs = Factor.SIGN.of(markers[counts.min(axis=1) >= space.scope.min_count])
        terms = products(Factor.COVARIATE.of(self.null.trait.slope_columns)[:, None], signs)
        floor = self.model.quick_share * self.least_z(level)
        return ScannedTerms(terms[np.abs(quick_z(self.model, terms)) > floor], floor)

    def parts(self, term: Array) -> Array:
        """The covariate, numbered after the markers, and the marker."""
        column = places_of(term, Factor.COVARIATE).max()
        slope = self.null.trait.slope_columns.tolist().index(column)
        return np.append(self.space.n_markers + slope, markers_of(term))

    def describe(self, finding: Finding, null: NullModel, leave_out: LeaveRegionOut) -> Form:
        """The slope at each level, for a standard deviation of the covariate. The steeper names it."""
        model, trait, (parent, marker) = null.model, null.trait, finding.parts
        columns, fixed, slope = model.columns, model.response.fixed, parent - self.space.n_markers
        covariate, own = trait.slopes[slope], trait.slope_columns[slope]
        centred, bits = covariate - covariate.mean(), columns.read(sign_terms(marker))
        response = replace(
            model.response,
            fixed=np.vstack([fixed, covariate * as_values(bits, columns.n_rows)]),
            offset=leave_out.without_slope(marker, own),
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
        effect = int(self.space.numbering.encode(parent, marker, np.array(level)))
        return Form(effect, estimates[level], estimates[-level], True)
