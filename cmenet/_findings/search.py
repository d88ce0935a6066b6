"""The one loop: scan the null model's residual, test a shortlist, accept the best, and go on."""

import itertools
import math

import numpy as np

from cmenet._effects.numbering import NO_SITE
from cmenet._findings.control import Control
from cmenet._findings.estimates import at_maximum
from cmenet._findings.genome.genome import Genome
from cmenet._findings.genome.terms import NO_TERMS, decode, factors_of, is_among
from cmenet._findings.hypotheses.base import Finding, Hypotheses
from cmenet._findings.hypotheses.interaction import TestColumns, interaction_test, model_terms
from cmenet._findings.null.mixed import MixedModel
from cmenet._findings.null.products import recurring_sites
from cmenet._findings.quick import could_pass
from cmenet._findings.scale import Scale
from cmenet._findings.statistics import Statistic
from cmenet._runtime.cautions import caution
from cmenet._runtime.types import Array

RATIOS_AT_ONCE = 64  # one product with the eigenvectors
# By term: its better z over its quick one, and whether that is from a full test, its own or a proxy's.
Gains = dict[tuple[int, ...], tuple[float, bool]]


class _Contenders:
    """Shortlisted terms, each with its quick |z| and with what is known of its gain on that."""

    def __init__(self, terms: Array, quick: Array, learnt: Gains) -> None:
        self.terms, self.quick, self._learnt = terms, quick, learnt
        self._keys = list(map(tuple, terms.tolist()))
        known = np.reshape([learnt.get(key, (math.nan, 0)) for key in self._keys], (-1, 2))
        self.gain, self.is_tested = known[:, 0], known[:, 1] > 0

    def learn(self, places: Array, gain: Array | float, is_tested: bool) -> None:
        self.gain[places], self.is_tested[places] = gain, is_tested
        self._learnt |= {self._keys[at]: (self.gain[at], is_tested) for at in places.tolist()}


class FindingSearch:
    def __init__(self, kind: Hypotheses, control: Control, n_kinds: int, scale: Scale) -> None:
        """The kinds share the error rate equally."""
        self._kind, self._settings = kind, kind.model.settings
        self._control, self._n_kinds, self._scale = control, n_kinds, scale
        self._listed, self._done = NO_TERMS, NO_TERMS
        self._learnt: Gains = {}
        self._largest_gain = 1.0  # that a variance ratio has given
        self._is_full = False
        self.findings: list[Finding] = []

    @property
    def _model(self) -> MixedModel:
        return self._kind.model

    @property
    def level(self) -> float:
        """The log of the E, within this kind, that the next finding may have."""
        return self._level_after(0)

    def _level_after(self, n_more: int) -> float:
        n_findings = len(self._kind.earlier) + len(self.findings) + n_more
        return math.log(self._control.allowance(n_findings) / self._n_kinds)

    def run(self) -> list[Finding]:
        """All are scanned again only once the likeliest have no more to give, and only if the
        residual has moved enough to lift a new one, or the shortlist was too short."""
        while not self._model.is_perfect:
            level = self._level_after(self._settings.findings_ahead)
            scanned, (terms, unlisted) = self._model.residual, self._kind.scan(level)
            self._list(terms)
            n_rounds = 0
            while self._take():
                n_rounds += 1
                self._kind.null = self._kind.null.settled()
            if self._is_full:
                break
            has_moved = n_rounds and could_pass(
                self._model, scanned, unlisted, self._kind.least_z(self.level)
            )
            if not (has_moved or self._kind.widen(self._largest_gain)):
                break
        return self.findings

    def _list(self, terms: Array) -> None:
        self._listed = np.unique(np.concatenate([self._listed, terms]), axis=0)

    def _passes(self, terms: Array, z: Array) -> Array:
        """Flags the terms whose E, at these |z|, the next finding may have."""
        return self._kind.log_expected(terms, z) <= self.level

    def _take(self) -> bool:
        """Accepts what it can of the shortlist. Returns whether the model grew."""
        kind, before = self._kind, len(self._model.fixed.terms)
        if not self._model.is_perfect:
            self._list(kind.scan_likeliest(self.level))
            sites = recurring_sites(self._model, self._listed)
            kind.null = kind.null.with_products_of(sites, len(self._model.genome.sites))
        while not self._model.is_perfect and (best := self._best()) is not None:
            if self._model.free_terms < len(model_terms(self._model, best[0])):
                caution("The search for findings stopped early: the null model is full")
                self._is_full = True
                return False
            self._accept(*best)
        return len(self._model.fixed.terms) > before

    def _hopeful(self) -> tuple[Array, Array]:
        """The listed terms that are still worth a test, and their quick |z|."""
        while True:
            terms = self._listed[~is_among(self._listed, self._done)]
            quick = np.zeros(len(terms))
            if not self._model.is_perfect:
                quick = self._kind.quick_z(terms)
            # What falls well short now can be found again by a later scan.
            hopeful = self._passes(terms, quick / self._model.quick_share**2) & (quick > 0)
            self._listed, quick = terms[hopeful], quick[hopeful]
            if len(aside := self._kind.set_aside(self._listed, quick, self.level)) == 0:
                return self._listed, quick
            self._done = np.concatenate([self._done, self._listed[aside]])

    def _best(self) -> tuple[Array, Statistic] | None:
        """The term with the least E that passes the full test.

        A z is known in three grades of rising cost: quick, with its variance ratio, and in full. The
        leader is raised a grade at a time, until it leads by its full test.
        """
        contenders, tested = _Contenders(*self._hopeful(), self._learnt), dict[int, Statistic]()
        while len(contenders.terms) and len(ranked := self._ranked(contenders)):
            if (leader := int(ranked[0])) in tested:
                return contenders.terms[leader], tested[leader]
            if np.isnan(contenders.gain[leader]):
                self._learn_variance_ratios(contenders, ranked)
                continue
            tested[leader] = interaction_test(self._kind.null, contenders.terms[leader])
            proxies = np.setdiff1d(self._close_proxies(contenders.terms, leader), list(tested))
            gain = tested[leader].size / contenders.quick[leader]
            contenders.learn(np.union1d(proxies, leader).astype(int), gain, is_tested=True)
        return None

    def _ranked(self, contenders: _Contenders) -> Array:
        """The places of those that could still pass, by the E that each is likely to have."""
        terms, quick, gain = contenders.terms, contenders.quick, contenders.gain
        share = np.where(contenders.is_tested, 1, self._settings.corrected_share)
        at_best = quick * np.where(np.isnan(gain), 1 / self._model.quick_share, gain / share)
        likely = self._kind.log_expected(terms, quick * np.where(np.isnan(gain), 1, gain))
        ranked = np.argsort(likely.round(6), kind="stable")
        return ranked[self._passes(terms, at_best)[ranked]]

    def _learn_variance_ratios(self, contenders: _Contenders, ranked: Array) -> None:
        """Of the best that lack one. The gain is 1/√ratio."""
        chosen = ranked[np.isnan(contenders.gain[ranked])][:RATIOS_AT_ONCE]
        gain = self._model.variance_ratio(contenders.terms[chosen]) ** -0.5
        contenders.learn(chosen, gain, is_tested=False)
        self._largest_gain = max(self._largest_gain, gain.max())

    def _close_proxies(self, terms: Array, place: int) -> Array:
        """The places of the terms whose markers are all but copies of this one's, and coded alike."""
        linkage, sites = self._model.genome.linkage, self._model.columns.sites_of(terms)
        near = linkage.are_near(sites[place], sites) | (terms == terms[place])
        kinds = decode(terms)[1]
        places = np.flatnonzero((near & (kinds == kinds[place])).all(axis=1))
        for side in sites.T[sites[place] != NO_SITE]:
            r = linkage.correlation(np.full(len(places), side[place]), side[places])
            places = places[np.abs(r) >= self._settings.close_proxy]
        return places

    def _accept(self, term: Array, statistic: Statistic) -> None:
        """Puts the term in the null model. It is a finding too, unless an earlier one has the same loci."""
        kind, z, cuts = self._kind, statistic.size, self._kind.cuts(term)
        self._done = np.vstack([self._done, term])
        earlier = np.vstack([NO_TERMS, *(found.term for found in self.findings)])
        if not have_same_loci(self._model.genome, term, earlier).any():
            model, columns = self._model, TestColumns(kind.null, term)
            beside_curve = self._scale.beside_curve(kind.null, columns)
            if cuts is not term:
                columns = TestColumns(kind.null, cuts)
            is_known = cuts is term and model.family.quadratic
            finding = Finding(
                term,
                cuts,
                kind.parts(cuts),
                statistic,
                statistic
                if is_known
                else at_maximum(model, model.fit.eta, columns, columns.test()),
                self._n_kinds * math.exp(kind.log_expected(term[None], np.array([z]))[0]),
                kind.tier_of(term, z),
                kind.support(cuts),
                kind.needed_z(term, self.level),
                beside_curve,
            )
            self.findings.append(finding)
            expected = np.array([found.expected for found in kind.earlier + self.findings])
            if self._control.adjusted(expected)[-1] <= self._control.rate:
                kind.note(finding)
        kind.null = kind.null.with_terms(model_terms(self._model, cuts))


def have_same_loci(genome: Genome, term: Array, others: Array) -> Array:
    """Flags the terms of which, in some order, each factor is this one's or is closely linked to it."""
    factors, linkage = factors_of(term), genome.linkage
    own, theirs = np.broadcast_arrays(factors[:, None, None], others[:, : len(factors)].T)
    one, two = genome.columns.sites_of(own), genome.columns.sites_of(theirs)
    have_sites = (one != NO_SITE) & (two != NO_SITE)
    same, one, two = own == theirs, one[have_sites], two[have_sites]
    close = np.abs(linkage.correlation(one, two)) >= genome.settings.same_locus
    close[close] = linkage.are_linked(one[close], two[close])
    same[have_sites] = close
    places = range(len(factors))
    return np.any(
        [same[places, order].all(axis=0) for order in itertools.permutations(places)], axis=0
    )
