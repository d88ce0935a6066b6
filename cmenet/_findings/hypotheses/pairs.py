"""Pairs of markers. An exposure counts as a marker."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cmenet._design.design import Design
from cmenet._design.ranking import best_pairs
from cmenet._findings.control import TIERS, Tiers
from cmenet._findings.genome.terms import NO_TERMS, count_terms, decode, sign_terms
from cmenet._findings.hypotheses.base import Finding, Hypotheses, Shortlist
from cmenet._findings.hypotheses.forms import Form, pair_form
from cmenet._findings.hypotheses.interaction import markers_of
from cmenet._findings.null.additive import Null
from cmenet._findings.null.loci import locus_threshold
from cmenet._findings.null.stepwise import take_greedily
from cmenet._findings.null.surroundings import Surroundings
from cmenet._findings.statistics import quick_z
from cmenet._runtime.types import Array


class LinkedPair(NamedTuple):
    """It has joined the null model, and is no finding."""

    markers: Array
    z: float
    log_expected: float


def _sides(terms: Array) -> tuple[Array, Array]:
    second, first = decode(terms[:, :2])[0].T
    return first, second


class Pairs(Hypotheses):
    def __init__(self, null: Null, design: Design, earlier: list[Finding]) -> None:
        super().__init__(null, design, earlier)
        genome, scope = null.model.genome, design.scope
        self._site_of, self._linkage = genome.columns.site_of, genome.linkage
        sides = scope.parents, scope.conditions, scope.parents & scope.conditions
        self._tiers = Tiers(scope.parents, scope.conditions, tuple(map(genome.count, sides)))
        sure = locus_threshold(genome.site_count, genome.settings.sure_level)
        loci = [locus.site for locus in null.loci if locus.z**2 >= sure]
        self._tiers.is_locus[np.isin(self._site_of, loci)] = True
        self._tiers.is_locus[design.n_markers - scope.n_exposures :] = True
        self.linked: list[LinkedPair] = []
        for first, second, z in null.haplotypes:
            self._note_linked(genome.sites.table.index[[first, second]].to_numpy(np.int64), z)

    @staticmethod
    def is_searched(null: Null, design: Design) -> bool:
        return True

    def n_tests(self, z: Array) -> Array:
        return len(TIERS) * self._tiers.sizes(z)[..., -1]

    def log_expected(self, terms: Array, z: Array) -> Array:
        return self._tiers.adjust(*_sides(terms), z)[0]

    def tier_of(self, term: Array, z: float) -> str:
        return TIERS[self._tiers.adjust(*_sides(term[None]), np.array([z]))[1][0]]

    def note(self, finding: Finding) -> None:
        self._tiers.is_locus[finding.parts] = True

    def _scan(self, design: Design, needed: float) -> Shortlist:
        if design.scope.n_cmes == 0:
            return Shortlist(NO_TERMS, 0.0)
        residual, settings = self.model.residual, self.model.settings
        limit = settings.outlier * math.sqrt(residual @ residual / design.n)
        clipped, floor = np.clip(residual, -limit, limit), self.model.quick_share * needed
        pairs, unlisted = best_pairs(design, clipped, settings.shortlist, floor)
        return Shortlist(sign_terms(*design.numbering.decode(pairs)[:2]), unlisted)

    def scan(self, level: float) -> Shortlist:
        return self._scan(self.design, self.least_z(level))

    def scan_likeliest(self, level: float) -> Array:
        """The pairs that hold a locus."""
        design, is_locus, found = self.design, self._tiers.is_locus, []
        parents, conditions = design.scope.parents, design.scope.conditions
        two_loci, one_locus, _ = self._tiers.least_z(level)
        sides = [
            (parents & is_locus, conditions & is_locus, two_loci),
            (parents & is_locus, conditions, one_locus),
        ]
        if not np.array_equal(parents, conditions):
            sides.append((parents, conditions & is_locus, one_locus))
        for as_parent, as_condition, needed in sides:
            scope = replace(design.scope, parents=as_parent, conditions=as_condition)
            found.append(self._scan(Design(design.resources, scope, design.rows), needed).terms)
        return np.concatenate(found)

    def set_aside(self, terms: Array, quick: Array, level: float) -> Array:
        """Offers the model the best linked pairs, as haplotype terms."""
        first, second = _sides(terms)
        sites = self._site_of[first], self._site_of[second]
        linked = np.flatnonzero(self._linkage.are_linked(*sites))
        most = self.model.settings.offered_terms // 6  # each brings six terms
        chosen = linked[np.argsort(-quick[linked].round(6), kind="stable")][:most]
        if len(chosen) == 0:
            return chosen
        one, other = sites[0][chosen], sites[1][chosen]
        offered = [terms[chosen], count_terms(one, other), count_terms(np.union1d(one, other))]
        threshold = self._tiers.least_z(level)[1] ** 2
        for place, chi2 in take_greedily(self.model, np.concatenate(offered), threshold):
            if place < 2 * len(chosen):
                self._note_linked(markers_of(terms[chosen[place % len(chosen)]]), math.sqrt(chi2))
        return chosen

    def _note_linked(self, pair: Array, z: float) -> None:
        scope, pair = self.design.scope, np.sort(pair)
        if (scope.parents[pair] & scope.conditions[pair[::-1]]).any():
            log_expected = self.log_expected(sign_terms(*pair), np.array([z]))[0]
            self.linked.append(LinkedPair(pair, z, log_expected))

    def support(self, term: Array) -> tuple[Array, ...]:
        first, second = markers_of(term).tolist()
        return self._support(first, second), self._support(second, first)

    def _support(self, marker: int, partner: int) -> Array:
        """The markers near one whose interaction with `partner` is nearly as strong as its own."""
        site, settings = self._site_of[marker], self.model.settings
        near = self._linkage.are_near(site, self._site_of)
        near &= np.abs(self._site_of - site) <= settings.support_sites
        near[marker], near[partner] = True, False
        markers = np.flatnonzero(near)
        chi2 = quick_z(self.model, sign_terms(markers, np.array(partner))) ** 2
        return markers[chi2 >= chi2[markers == marker] - settings.support_chi2]

    def describe(self, finding: Finding, around: Surroundings) -> Form:
        return pair_form(self.null, around, self.design.scope, finding.parts)
