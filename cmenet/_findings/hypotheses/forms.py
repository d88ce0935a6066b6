"""Which CME describes an interaction best, and the parent's effect at each level of the condition."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from cmenet._effects.numbering import NO_SITE
from cmenet._effects.scope import Scope
from cmenet._effects.signed import as_columns
from cmenet._findings.genome.terms import (
    Factor,
    count_terms,
    decode,
    factors_of,
    subsets,
    with_lower_orders,
)
from cmenet._findings.null.leave_region_out import LeaveRegionOut
from cmenet._findings.null.null_model import NullModel
from cmenet._model.bit_regression import BitRegression
from cmenet._model.families import ROUNDING
from cmenet._panel.bits import pack
from cmenet._runtime.types import Array

INTERVAL = float(ndtri(0.975))  # standard errors on each side, for 95%


class Estimate(NamedTuple):
    coef: float  # half the difference between the parent's levels, like every coefficient
    error: float

    @property
    def is_clear(self) -> bool:
        """Whether its interval leaves out zero."""
        return abs(self.coef) > INTERVAL * self.error


def leads(one: Estimate, other: Estimate) -> bool:
    """Whether a finding is named by the first of two effects: the one that is clear, or the larger."""
    return (one.is_clear, abs(one.coef)) >= (other.is_clear, abs(other.coef))


class Form(NamedTuple):
    effect: int
    at_level: Estimate
    at_other_level: Estimate
    roles_resolved: bool

    @property
    def pattern(self) -> str:
        """Of the effect at the other level."""
        if not self.at_other_level.is_clear:
            return "absent"
        is_opposite = self.at_level.coef * self.at_other_level.coef < 0
        return "reversed" if is_opposite and self.at_level.is_clear else "weaker"


def _coefficients(null: NullModel, leave_out: LeaveRegionOut, cuts: Array) -> tuple[Array, Array]:
    """Of the cuts and then their products, adjusted for the rest of the model; and their covariance."""
    model, linkage, markers = null.model, null.model.genome.linkage, decode(cuts)[0]
    columns, sites = model.columns, model.columns.site_of[markers]
    local, of_ridge = leave_out.regions(markers)
    response = replace(
        model.response, fixed=model.response.fixed[:1], offset=leave_out.without(markers)
    )
    # The regions' other loci come back, as far as they can be told from these markers.
    others = np.intersect1d(null.locus_sites, columns.sites_of(model.fixed.terms[local]))
    for site in sites[sites != NO_SITE].tolist():
        r = linkage.correlation(np.full(len(others), site), others)
        others = others[np.abs(r) < model.settings.inseparable]
    terms = with_lower_orders(cuts)
    own, bits = slice(1, 1 + len(terms)), columns.read(np.vstack([terms, count_terms(others)]))
    rows = columns.called(cuts)
    kernels, effects = as_columns(bits, pack(rows), columns.n_rows)
    regression = BitRegression(kernels, response, rows)
    fitted = regression.fit(effects, 0.0 if model.family.quadratic else model.settings.weak_prior)
    influence = np.array([regression.combine(effects, row) for row in fitted.inverse[own]])
    sandwich = (influence * fitted.residual**2) @ influence.T
    covariance = max(model.dispersion * fitted.inverse[own, own], sandwich, key=np.trace)
    return fitted.coef[own], covariance + model.polygenic_error(
        influence * fitted.weights, ~of_ridge
    )


def _chi2(coef: Array, covariance: Array, *contrasts: Array) -> float:
    """That each contrast is zero."""
    matrix = np.array(contrasts)
    return float(matrix @ coef @ np.linalg.pinv(matrix @ covariance @ matrix.T) @ matrix @ coef)


def pair_form(
    null: NullModel, leave_out: LeaveRegionOut, scope: Scope, term: Array, inflation: float
) -> Form:
    """Each marker is tried as the parent, alone or with one main effect, and judged by the BIC.

    Relatives multiply the variances by `inflation`.
    """
    pair = decode(cuts := factors_of(term))[0]
    coef, covariance = _coefficients(null, leave_out, cuts)
    covariance = inflation * covariance + ROUNDING * (coef @ coef) * np.eye(3)
    charge, forms, scores = math.log(null.model.columns.n), [], []

    def estimate(contrast: Array) -> Estimate:
        return Estimate(float(contrast @ coef), math.sqrt(contrast @ covariance @ contrast))

    for parent, condition in [(0, 1), (1, 0)]:
        own, of_condition, product = np.eye(3)[[parent, condition, 2]]
        level = 1 if leads(estimate(own + product), estimate(own - product)) else -1
        here, there = own + level * product, own - level * product
        alone = _chi2(coef, covariance, there, of_condition)
        with_main = min(_chi2(coef, covariance, there), _chi2(coef, covariance, of_condition))
        allowed = scope.parents[pair[parent]] and scope.conditions[pair[condition]]
        # A model with both main effects fits all four cells, whichever is the parent.
        scores.append((not allowed, min(alone, with_main + charge, 2 * charge), alone))
        effect = int(scope.numbering.encode(pair[parent], pair[condition], np.array(level)))
        forms.append((effect, estimate(here), estimate(there)))
    best = int(scores[1] < scores[0])
    return Form(
        *forms[best], scores[1 - best][1] - scores[best][1] > null.model.settings.clearly_better
    )


def triple_form(
    null: NullModel, leave_out: LeaveRegionOut, scope: Scope, triple: Array, inflation: float
) -> Form:
    """As `pair_form`, among the twelve of three markers. The other level is the mean of the other cells."""
    coef, covariance = _coefficients(null, leave_out, Factor.SIGN.of(triple))
    covariance = inflation * covariance + ROUNDING * (coef @ coef) * np.eye(len(coef))
    precision, charge = np.linalg.pinv(covariance), math.log(null.model.columns.n)
    effects, mains, forms, scores = scope.numbering.forms(triple[None])[0], np.eye(7)[:3], [], []

    def lack_of_fit(*directions: Array) -> float:
        scores = np.array(directions) @ precision @ coef
        gram = np.array(directions) @ precision @ np.transpose(directions)
        return float(coef @ precision @ coef - scores @ np.linalg.pinv(gram) @ scores)

    for place, (parent, *sides) in enumerate(np.ndindex(3, 2, 2)):
        levels = np.insert(1 - 2 * np.array(sides), parent, 1)
        here = np.array(
            [(parent in part) * levels[list(part)].prod() for part in subsets(3)], float
        )
        there, alone = (4 * mains[parent] - here) / 3, lack_of_fit(here)
        with_main = min(lack_of_fit(here, main) for main in mains)
        allowed = scope.holds(effects[place : place + 1])[0]
        scores.append((not allowed, min(alone, with_main + charge, 6 * charge), alone))
        at_level, at_other = (
            Estimate(c @ coef, math.sqrt(c @ covariance @ c)) for c in (here, there)
        )
        forms.append((int(effects[place]), at_level, at_other))
    best, second = sorted(range(len(forms)), key=scores.__getitem__)[:2]
    return Form(
        *forms[best], scores[second][1] - scores[best][1] > null.model.settings.clearly_better
    )
