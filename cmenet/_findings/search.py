"""The search for pairs: scan the null model's residual, test a shortlist, accept the best, go on."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cmenet._design.design import Design
from cmenet._design.effects import NO_EFFECTS
from cmenet._design.ranking import best_pairs
from cmenet._findings.additive import OFFERED, take_greedily
from cmenet._findings.linkage import Linkage
from cmenet._findings.multiplicity import TIERS, Tiers
from cmenet._findings.null_model import NullModel
from cmenet._findings.pairs import exact_score, interaction_terms, quick_z
from cmenet._findings.sites import NO_SITE
from cmenet._findings.terms import count_products, count_terms, sign_products, sign_terms
from cmenet._runtime.cautions import caution
from cmenet._runtime.types import Array

SHORTLIST = 1024  # chance puts a few hundred pairs above the floor of a search of millions
MOST_TESTS = 300  # of slopes, and of triples, the likeliest first: each takes a pass over the rows
SHARPENED = 64  # pairs at once: one product with the eigenvectors
CLOSE = 0.9  # of the z that is needed: from here a sharpened z earns the exact test
TWIN = 0.9  # the |r| on both sides from which two pairs share one correction of their z
# Deviations. The scan clips the residual here, or one sample could fill the shortlist.
OUTLIER = 5.0
SUPPORT_CHI2 = 2 * math.log(10) * 1.5  # the usual interval of 1.5 LOD
SUPPORT_MARKERS = 400  # on each side: the widest interval of a yeast cross at full density
SAME_LOCUS = 0.5  # the |r| from which a second pair is the first one's echo, and no new finding


@dataclass(frozen=True)
class Accepted:
    parts: Array  # two markers; or three; or a covariate with slopes and a marker
    z: float
    p_adjusted: float
    tier: str
    scale_dependent: bool = False
    support: tuple[Array, ...] = ()  # for each marker, those that would do nearly as well


class PairSearch:
    def __init__(
        self,
        model: NullModel,
        design: Design,
        linkage: Linkage,
        tiers: Tiers,
        error_rate: float,
        predictor: Array,
    ) -> None:
        """`predictor` is the additive model's, standardised."""
        self._model, self._design, self._linkage, self._tiers = model, design, linkage, tiers
        self._level, self._predictor = math.log(error_rate), predictor
        self._site_of = model.columns.site_of
        self._pairs = NO_EFFECTS
        self._correction: dict[int, float] = {}  # a pair's better z, over its quick one
        self._closely_known: set[int] = set()  # from an exact test of the pair or of a twin
        self._done: set[int] = set()
        self._is_full = False
        self.established: list[Accepted] = []
        self.linked: list[Accepted] = []

    def run(self) -> None:
        """All pairs are scanned again only once the loci's have no more to give, and only if the
        residual has moved enough to lift a new one."""
        model = self._model
        while not model.is_perfect:
            scanned, unlisted = model.residual.copy(), self._scan(self._design, tier=2)
            n_rounds = 0
            while self._take_pairs():
                n_rounds += 1
                model.settle()
            if self._is_full or n_rounds == 0 or not self._has_drifted(scanned, unlisted):
                return

    def _take_pairs(self) -> bool:
        """Accepts what it can of the shortlist and the loci's pairs. Returns whether the model grew."""
        model, before = self._model, len(self._model.fixed.terms)
        if not model.is_perfect:
            self._scan_loci()
        while not model.is_perfect and (best := self._best()) is not None:
            if model.room < 6:
                caution("The search for findings stopped early: the null model is full")
                self._is_full = True
                return False
            self._accept(*best)
        return len(model.fixed.terms) > before

    def _has_drifted(self, scanned: Array, unlisted: float) -> bool:
        """Whether a pair with a z of `unlisted` could pass now, by three deviations of its change."""
        now, needed = self._model.residual, self._tiers.least_z(math.exp(self._level))[2]
        highest = unlisted * np.linalg.norm(scanned) + 3 * np.linalg.norm(now - scanned)
        return bool(highest > needed * np.linalg.norm(now))

    def _scan(self, design: Design, tier: int) -> float:
        """Adds to the shortlist. Returns the highest |z| that a pair outside it may have."""
        if design.scope.n_cmes == 0:
            return 0.0
        residual, floor = self._model.residual, self._tiers.least_z(math.exp(self._level))[tier]
        limit = OUTLIER * math.sqrt(residual @ residual / design.n)
        clipped = np.clip(residual, -limit, limit)
        pairs, unlisted = best_pairs(design, clipped, SHORTLIST, self._model.screen * floor)
        self._pairs = np.union1d(self._pairs, pairs)
        return unlisted

    def _scan_loci(self) -> None:
        design, is_locus = self._design, self._tiers.is_locus
        parents, conditions = design.scope.parents, design.scope.conditions
        sides = [
            (parents & is_locus, conditions & is_locus, 0),
            (parents & is_locus, conditions, 1),
        ]
        if not np.array_equal(parents, conditions):
            sides.append((parents, conditions & is_locus, 1))
        for as_parent, as_condition, tier in sides:
            scope = replace(design.scope, parents=as_parent, conditions=as_condition)
            self._scan(Design(design.resources, scope, design.rows), tier)

    def _shortlist(self) -> tuple[Array, Array, Array]:
        """The markers and the quick |z| of each pair that is still worth a test."""
        left = self._pairs[~np.isin(self._pairs, list(self._done))]
        first, second, _ = self._design.numbering.decode(left)
        quick = np.zeros(len(left))
        if len(left) and not self._model.is_perfect:
            quick = np.abs(quick_z(self._model, self._design.bits, first, second))
        # What falls well short now can be found again by a later scan.
        hopeful = self._tiers.adjust(first, second, quick / self._model.screen**2)[0] <= self._level
        hopeful &= quick > 0
        self._pairs = left[hopeful]
        return first[hopeful], second[hopeful], quick[hopeful]

    def _take_linked(self, first: Array, second: Array, quick: Array) -> bool:
        """Offers the model the best linked pairs, as haplotype terms. Returns whether there were any."""
        sites = self._site_of[first], self._site_of[second]
        linked = np.flatnonzero(self._linkage.are_linked(*sites))
        chosen = linked[np.argsort(-quick[linked].round(6), kind="stable")][: OFFERED // 6]
        if len(chosen) == 0:
            return False
        self._done.update(self._pairs[chosen].tolist())
        one, other = sites[0][chosen], sites[1][chosen]
        offered = [
            sign_products(first[chosen], second[chosen]),
            count_products(one, other),
            count_terms(np.union1d(one, other)),
        ]
        threshold = self._tiers.least_z(math.exp(self._level))[1] ** 2
        for place, chi2 in take_greedily(self._model, np.concatenate(offered), threshold):
            if place < 2 * len(chosen):
                at = chosen[place % len(chosen)]
                self.list_linked(np.array([first[at], second[at]]), math.sqrt(chi2))
        return True

    def list_linked(self, pair: Array, z: float) -> None:
        """Lists a pair that has joined the null model, if it is significant and in scope."""
        (log_adjusted,), (tier,) = self._tiers.adjust(pair[:1], pair[1:], np.array([z]))
        scope, pair = self._design.scope, np.sort(pair)
        searched = (scope.parents[pair] & scope.conditions[pair[::-1]]).any()
        is_new = not any(np.array_equal(pair, found.parts) for found in self.linked)
        if log_adjusted <= self._level and searched and is_new:
            self.linked.append(Accepted(pair, z, math.exp(log_adjusted), TIERS[tier]))

    def _best(self) -> tuple[int, float] | None:
        """The pair with the least adjusted p that passes the exact test, and its z."""
        first, second, quick = self._shortlist()
        while self._take_linked(first, second, quick):
            first, second, quick = self._shortlist()
        pairs = self._pairs.tolist()
        correction = np.array([self._correction.get(pair, math.nan) for pair in pairs])
        tested = np.zeros(len(pairs), bool)
        close = np.array([pair in self._closely_known for pair in pairs], bool)
        while len(pairs):
            unknown = np.isnan(correction)
            hope = quick * np.where(
                unknown, 1 / self._model.screen, correction / np.where(close, 1, CLOSE)
            )
            may_pass = self._tiers.adjust(first, second, hope)[0] <= self._level
            likely = self._tiers.adjust(first, second, quick * np.where(unknown, 1, correction))[0]
            ranked = np.argsort(likely.round(6), kind="stable")
            ranked = ranked[may_pass[ranked]]
            if len(ranked) == 0:
                break
            best = int(ranked[0])
            if tested[best]:
                return pairs[best], quick[best] * correction[best]
            if unknown[best]:
                chosen = ranked[unknown[ranked]][:SHARPENED]
                correction[chosen] = self._model.sharpening(
                    sign_terms(first[chosen]), sign_terms(second[chosen])
                )
            else:
                tested[best] = True
                chosen = np.union1d(self._twins(first, second, best, ~tested), best)
                z = exact_score(self._model, self._linkage, np.array([first[best], second[best]])).z
                correction[chosen], close[chosen] = abs(np.nan_to_num(z)) / quick[best], True
                self._closely_known.update(pairs[place] for place in chosen.tolist())
            self._correction |= {pairs[place]: correction[place] for place in chosen.tolist()}
        return None

    def _twins(self, first: Array, second: Array, place: int, allowed: Array) -> Array:
        """The places of the allowed pairs whose markers are all but copies of this pair's."""
        one, other = self._site_of[first], self._site_of[second]
        for sites in (one, other):
            allowed = allowed & self._linkage.are_near(sites[place], sites)
        places = np.flatnonzero(allowed)
        for sites in (one, other):
            own = np.full(len(places), sites[place])
            places = places[np.abs(self._linkage.correlation(own, sites[places])) >= TWIN]
        return places

    def _accept(self, number: int, z: float) -> None:
        pair = np.concatenate(self._design.numbering.decode(np.array([number]))[:2])
        self._done.add(number)
        if not self._is_echo(pair):
            (log_adjusted,), (tier,) = self._tiers.adjust(pair[:1], pair[1:], np.array([z]))
            curved = np.nan_to_num(
                [exact_score(self._model, self._linkage, pair, predictor=self._predictor).z]
            )
            fails = bool(self._tiers.adjust(pair[:1], pair[1:], curved)[0][0] > self._level)
            support = self._support(pair[0], pair[1]), self._support(pair[1], pair[0])
            self.established.append(
                Accepted(pair, z, math.exp(log_adjusted), TIERS[tier], fails, support)
            )
            self._tiers.is_locus[pair] = True
        self._model.add(interaction_terms(self._model.columns, pair))

    def _is_echo(self, pair: Array) -> bool:
        """Whether an earlier finding has the same two loci."""

        def same(marker: int, other: int) -> bool:
            one, two = self._site_of[[marker]], self._site_of[[other]]
            if NO_SITE in (one[0], two[0]):
                return marker == other
            correlation = abs(self._linkage.correlation(one, two)[0])
            return bool(self._linkage.are_linked(one, two)[0] and correlation >= SAME_LOCUS)

        return any(
            same(pair[0], earlier[0]) and same(pair[1], earlier[1])
            for found in self.established
            for earlier in (found.parts, found.parts[::-1])
        )

    def _support(self, marker: int, partner: int) -> Array:
        """The markers near one whose interaction with `partner` is within 1.5 LOD of its own."""
        site = self._site_of[marker]
        near = self._linkage.are_near(site, self._site_of) & (
            np.abs(self._site_of - site) <= SUPPORT_MARKERS
        )
        near[marker], near[partner] = True, False
        markers = np.flatnonzero(near)
        chi2 = quick_z(self._model, self._design.bits, markers, np.full(len(markers), partner)) ** 2
        return markers[chi2 >= chi2[markers == marker] - SUPPORT_CHI2]
