"""Pairs of markers, under each pair of their codings. An exposure counts as a marker."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cmenet._effects.numbering import NO_SITE
from cmenet._findings.control import TIERS, Z_GRID, Tiers
from cmenet._findings.genome.codings import Codings
from cmenet._findings.genome.terms import NO_TERMS, count_terms, decode, products, sign_terms
from cmenet._findings.hypotheses.base import Coverage, Finding, Hypotheses, ScannedTerms
from cmenet._findings.hypotheses.forms import Form, pair_form
from cmenet._findings.hypotheses.interaction import markers_of
from cmenet._findings.hypotheses.pair_scans import PairScans
from cmenet._findings.hypotheses.pair_tables import ScoredPairs, coding_z
from cmenet._findings.null.leave_region_out import LeaveRegionOut
from cmenet._findings.null.loci import locus_threshold
from cmenet._findings.null.null_model import NullModel
from cmenet._findings.null.stepwise import take_greedily
from cmenet._findings.quick import could_pass
from cmenet._findings.statistics import log_p_value
from cmenet._planning.space import SearchSpace
from cmenet._runtime.types import Array


class LinkedPair(NamedTuple):
    """It has joined the null model, and is no finding."""

    markers: Array
    z: float
    log_expected: float


class Pairs(Hypotheses):
    order = 1

    def __init__(
        self, null: NullModel, space: SearchSpace, coverage: Coverage, earlier: list[Finding]
    ) -> None:
        super().__init__(null, space, coverage, earlier)
        genome, scope = null.model.genome, space.scope
        codings = Codings(genome, space, coverage.every_coding)
        self._codings, self._scans = codings, PairScans(space, codings, genome.settings)
        self._sites, self._linkage = genome.columns.site_of[codings.markers], genome.linkage
        parents, conditions = scope.parents[codings.markers], scope.conditions[codings.markers]
        self._tiers = Tiers(parents * codings.sizes, conditions * codings.sizes, codings.count)
        sure = locus_threshold(genome.site_count, genome.settings.sure_level)
        # Genomic control also takes out true polygenic signal, and a false locus does no harm here.
        loci = [locus.site for locus in null.loci if locus.chi2 >= sure]
        self._tiers.is_locus[np.isin(self._sites, loci)] = True
        self._tiers.is_locus[codings.markers >= space.n_markers - scope.n_exposures] = True
        # The loci whose pairs were scanned; the residual then, and the z that others may have.
        self._scanned = np.zeros(len(codings), bool)
        self._residual = null.model.residual
        self._unlisted = 0.0
        self.linked: list[LinkedPair] = []
        for first, second, z in null.haplotypes:
            self._note_linked(genome.sites.table.index[[first, second]].to_numpy(np.int64), z)

    @staticmethod
    def is_searched(null: NullModel, space: SearchSpace) -> bool:
        return True

    @property
    def were_screened(self) -> bool:
        return self._scans.has_screened

    @property
    def seen(self) -> ScoredPairs:
        """All that a scan shortlisted, with their quick |z| at the time."""
        return ScoredPairs.joined(self._scans.seen)

    def runners_up(self) -> ScoredPairs:
        """The best of each scan, however weak, with their quick |z| now."""
        units = np.unique(np.sort(np.concatenate(self._scans.runners_up)), axis=0)
        z = self._coding_z(units) / math.sqrt(math.prod(self.model.pair_inflation))
        return ScoredPairs.of(self._codings, units, z)

    def of_small_cells(self, level: float) -> ScoredPairs:
        return self._scans.of_small_cells(self.model, self.least_z(level))

    def thresholds(self, level: float) -> dict[str, float]:
        """The |z| that a pair needs, for each tier that has pairs."""
        log_expected = log_p_value(Z_GRID) + np.log(self._tiers.costs(Z_GRID)).T
        return {
            tier: float(np.interp(-level, -each, Z_GRID))
            for tier, each, count in zip(TIERS, log_expected, self._tiers.n_own(), strict=True)
            if count > 0
        }

    def ordinary(self, count: int) -> Array:
        """At most so many products of carriers at two far markers, the same in every run. Each marker
        is from the commoner half of those in its role."""
        codings, scope, rng, sides = self._codings, self.space.scope, np.random.default_rng(0), []
        balance = np.minimum(codings.shares, 1 - codings.shares)
        for role in (scope.parents, scope.conditions):
            if len(units := np.flatnonzero(role[codings.markers])) == 0:
                return NO_TERMS
            sides.append(rng.choice(units[balance[units] >= np.median(balance[units])], count))
        one, other = sides
        far = (one != other) & ~self._linkage.are_near(self._sites[one], self._sites[other])
        return products(codings.factors[one[far], 0], codings.factors[other[far], 0])

    def _units(self, terms: Array) -> Array:
        return self._codings.unit_of[decode(terms[:, :2])[0]]

    def n_tests(self, z: Array) -> Array:
        return self._tiers.costs(z)[..., -1]

    def log_expected(self, terms: Array, z: Array) -> Array:
        return self._tiers.adjust(self._units(terms), z)[0]

    def tier_of(self, term: Array, z: float) -> str:
        return TIERS[self._tiers.adjust(self._units(term[None]), np.array([z]))[1][0]]

    def note(self, finding: Finding) -> None:
        self._tiers.is_locus[self._codings.unit_of[finding.parts]] = True

    def _coding_z(self, units: Array) -> Array:
        return coding_z(self.model, self._codings, units, self.space.scope.min_count)

    def quick_z(self, terms: Array) -> Array:
        """From the pair's table of nine genotypes, if either marker has three codings."""
        units = self._units(terms)
        inflation = self.model.pair_inflation
        # Relatives need not share an exposure.
        shared = np.where((self._sites[units] == NO_SITE).any(axis=1), 1, inflation.shared)
        if not self._codings.has_three[units].any():
            return super().quick_z(terms) / np.sqrt(shared)
        distinct, places = np.unique(units, axis=0, return_inverse=True)
        one, other = (self._codings.factors[units] == terms[:, :2, None]).argmax(axis=2).T
        return self._coding_z(distinct)[places.ravel(), one, other] / np.sqrt(
            inflation.left * shared
        )

    def cuts(self, term: Array) -> Array:
        """Of the four pairs of cuts, that with the largest quick |z|."""
        units = self._units(term[None])
        cuts = self._codings.factors[units[0], :2]
        if np.isin(term[:2], cuts).all():
            return term
        one, other = divmod(int(self._coding_z(units)[0, :2, :2].round(6).argmax()), 2)
        return products(cuts[0, one], cuts[1, other])[0]

    def scan(self, level: float) -> ScannedTerms:
        return self._scans.of_all(self.model, self.least_z(level), self.coverage.screen)

    def scan_likeliest(self, level: float) -> Array:
        """The pairs that hold a locus. None is screened."""
        model, is_locus = self.model, self._tiers.is_locus
        two_loci, one_locus, _ = self._tiers.least_z(level)
        if could_pass(model, self._residual, self._unlisted, one_locus):
            self._scanned[:], self._residual, self._unlisted = False, model.residual, 0.0
        terms, unlisted = self._scans.between(
            model, is_locus & ~self._scanned, ~self._scanned, one_locus, TIERS[1]
        )
        self._scanned, self._unlisted = is_locus.copy(), max(unlisted, self._unlisted)
        return np.concatenate(
            [
                NO_TERMS,
                terms,
                self._scans.between(model, is_locus, is_locus, two_loci, TIERS[0]).terms,
            ]
        )

    def widen(self, gain: float) -> bool:
        if not self._scans.widen(gain):
            return False
        self._scanned[:] = False
        return True

    def set_aside(self, terms: Array, quick: Array, level: float) -> Array:
        """Offers the model the best linked pairs, as haplotype terms."""
        sites = self._sites[self._units(terms)].T
        linked = np.flatnonzero(self.model.linkage.are_linked(*sites))
        most = self.model.settings.offered_terms // 6  # each brings six terms
        chosen = linked[np.argsort(-quick[linked].round(6), kind="stable")][:most]
        if len(chosen) == 0:
            return chosen
        (one, other), both = sites[:, chosen], np.unique(sites[:, chosen])
        diploid = both[self.model.columns.sites.is_diploid[both]]
        # A site's own count or dominance may be all that its product with a neighbour shows.
        own = np.concatenate([count_terms(both), count_terms(diploid, diploid)])
        offered = np.concatenate([terms[chosen], count_terms(one, other), own])
        model, taken = take_greedily(self.model, offered, self._tiers.least_z(level)[1] ** 2)
        self.null = replace(self.null, model=model)
        for place, chi2 in taken:
            if place < 2 * len(chosen):
                self._note_linked(markers_of(terms[chosen[place % len(chosen)]]), math.sqrt(chi2))
        return chosen

    def _note_linked(self, pair: Array, z: float) -> None:
        """Lists a linked pair, with its z less the inflation, if the scope holds it."""
        scope, pair = self.space.scope, np.sort(pair)
        z /= math.sqrt(math.prod(self.model.pair_inflation))
        if (scope.parents[pair] & scope.conditions[pair[::-1]]).any():
            log_expected = self.log_expected(sign_terms(*pair), np.array([z]))[0]
            self.linked.append(LinkedPair(pair, z, log_expected))

    def support(self, term: Array) -> tuple[Array, ...]:
        second, first = self._units(term[None])[0].tolist()
        return self._support(first, second), self._support(second, first)

    def _support(self, unit: int, partner: int) -> Array:
        """The markers near one whose interaction with `partner` is nearly as strong as its own."""
        codings, settings, site = self._codings, self.model.settings, self._sites[unit]
        near = self._linkage.are_near(site, self._sites)
        near &= np.abs(self._sites - site) <= settings.support_sites
        near[unit], near[partner] = True, False
        units = np.flatnonzero(near)
        chi2 = (
            self._coding_z(np.column_stack(np.broadcast_arrays(units, partner))).max(axis=(1, 2))
            ** 2
        )
        return codings.markers[
            units[(chi2 >= chi2[units == unit] - settings.support_chi2) & (units != unit)]
        ]

    def describe(self, finding: Finding, null: NullModel, leave_out: LeaveRegionOut) -> Form:
        return pair_form(
            null, leave_out, self.space.scope, finding.cuts, finding.statistic.inflation
        )
