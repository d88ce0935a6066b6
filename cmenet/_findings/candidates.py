"""The best pairs that are no findings, and why each is none. Nothing here changes the search."""

import math
from typing import NamedTuple

import numpy as np

from cmenet._effects.numbering import NO_SITE
from cmenet._findings.estimates import at_maximum
from cmenet._findings.genome.terms import NO_TERMS, decode, sign_terms
from cmenet._findings.hypotheses.base import Finding
from cmenet._findings.hypotheses.interaction import TestColumns, interaction_test
from cmenet._findings.hypotheses.pair_tables import ScoredPairs
from cmenet._findings.hypotheses.pairs import LinkedPair, Pairs
from cmenet._findings.quick import cell_sums
from cmenet._findings.statistics import Statistic
from cmenet._runtime.progress import log
from cmenet._runtime.types import Array
from cmenet._tables.details import least_shown

SHORT = "short of the threshold"
LINKED = "linked"
BATCH = "a batch of cases"
SMALL_CELL = "too small a cell"
COVARIATES = "explained by products with covariates"
NOISE = "explained by unequal noise or a few extreme values"
RELATIVES = "explained by relatives"
EARLIER = "explained by an earlier finding"
ADDITIVE = "explained by the additive model"
UNREACHED = "not reached by the search"

MOST_SET_ASIDE = 30  # of each kind, so that one kind cannot hide another; each may cost a full test
# Of those that only fell short: one in so many of the pairs, within these bounds. Their full tests
# then take a small part of any search's time.
PAIRS_A_CANDIDATE, LEAST_SHORT, MOST_SHORT = 1000, 5, 20
NOMINAL_Z = 1.96


class PairSearch(NamedTuple):
    """As it ended."""

    pairs: Pairs
    level: float  # the log of the E, among pairs, with which one more would be established
    n_kinds: int
    established: list[Finding]
    short: list[Finding]  # in the model, but not established under a false discovery rate
    linked: list[LinkedPair]


class Candidate(NamedTuple):
    term: Array
    cuts: Array
    reason: str
    z: float  # NaN if it may not be shown
    of_cuts: Statistic | None  # None if it has no estimate


class _Chooser:
    """Remembers the pairs of loci that are taken, by a finding or by a candidate."""

    def __init__(self, search: PairSearch) -> None:
        self._search, self._pairs, self._model = search, search.pairs, search.pairs.model
        self._taken = [found.term for found in search.established + search.short]
        self._least_shown = least_shown(self._model.columns.n)
        self._least_cell = max(self._least_shown, self._pairs.space.scope.min_count)

    def passes(self, terms: Array, z: Array) -> Array:
        return self._pairs.log_expected(terms, z) <= self._search.level

    def least_cells(self, cuts: Array) -> Array:
        """The samples in each pair's smallest cell."""
        columns = self._model.columns
        if len(cuts) == 0:
            return np.zeros(0)
        return cell_sums(columns, cuts[:, :2], 1.0 * columns.rows[None])[0][0].min(axis=1).round()

    def are_filled(self, scored: ScoredPairs) -> Array:
        return self.least_cells(scored.cuts) >= self._least_cell

    def are_linked(self, scored: ScoredPairs, by_batch: bool) -> Array:
        sites = self._model.columns.sites_of(scored.terms[:, :2])
        return self._model.linkage.are_linked(sites[:, 0], sites[:, 1], by_batch)

    def _have_loci_of(self, term: Array, terms: Array, sites: Array) -> Array:
        """Flags the terms whose markers, in some order, are this one's or closely linked to them."""
        linkage, own = self._model.genome.linkage, self._model.columns.sites_of(term[:2])
        is_same = decode(terms[:, None, :2])[0] == decode(term[:2, None])[0]
        near = linkage.are_near(own[:, None], sites[:, None]) | is_same

        def in_some_order(flags: Array) -> Array:
            return flags[:, 0, 0] & flags[:, 1, 1] | flags[:, 0, 1] & flags[:, 1, 0]

        rows, mine, theirs = np.nonzero(near & ~is_same & in_some_order(near)[:, None, None])
        if len(rows):
            both = np.column_stack([own[mine], sites[rows, theirs]])
            distinct, places = np.unique(both, axis=0, return_inverse=True)
            r = linkage.correlation(*distinct.T)[places.ravel()]
            near[rows, mine, theirs] = np.abs(r) >= self._model.settings.same_locus
        return in_some_order(near)

    def take(self, scored: ScoredPairs, most: int, what: str | None = None) -> ScoredPairs:
        """Those with the least E, one for each pair of loci that is not yet taken. If there are too
        many, the log says so of `what` they are."""
        if len(scored.z) == 0:
            return scored
        log_expected = self._pairs.log_expected(scored.terms, scored.z)
        scored = scored.at(np.argsort(log_expected.round(6), kind="stable"))
        sites = self._model.columns.sites_of(scored.terms[:, :2])
        is_left, chosen = np.ones(len(sites), bool), list[int]()
        for term in self._taken:
            is_left &= ~self._have_loci_of(term, scored.terms, sites)
        while is_left.any() and len(chosen) < most:
            chosen.append(best := int(is_left.argmax()))
            self._taken.append(scored.terms[best])
            is_left &= ~self._have_loci_of(scored.terms[best], scored.terms, sites)
        if what and is_left.any():
            log.info("The candidates hold only the %d strongest of the %s", most, what)
        return scored.at(np.array(chosen, np.int64))

    def unestimated(self, scored: ScoredPairs, reasons: list[str]) -> list[Candidate]:
        shown = np.where(self.least_cells(scored.cuts) >= self._least_shown, scored.z, math.nan)
        rows = zip(scored.terms, scored.cuts, reasons, shown, strict=True)
        return [Candidate(term, cuts, reason, z, None) for term, cuts, reason, z in rows]

    def linked(self, scored: ScoredPairs) -> list[Candidate]:
        is_batch = self.are_linked(scored, True) & ~self.are_linked(scored, False)
        return self.unestimated(scored, [BATCH if flag else LINKED for flag in is_batch])

    def tested(self, scored: ScoredPairs, reason: str | None = None) -> list[Candidate]:
        """Each with its full test in the final model, unless a cell is too small to be described."""
        model, null = self._model, self._pairs.null

        def candidate(each: tuple[Array, Array, float, float]) -> Candidate:
            term, cuts, peak, cell = each
            if cell < self._least_shown or model.is_perfect:
                why = SMALL_CELL if cell < self._least_shown else reason or self._absorbed_by(term)
                return Candidate(term, cuts, why, math.nan, None)
            of_cuts = (columns := TestColumns(null, cuts)).test()
            test = of_cuts if np.array_equal(term, cuts) else interaction_test(null, term)
            of_cuts = at_maximum(model, model.fit.eta, columns, of_cuts)
            why = reason or self._reason(term, peak, test)
            return Candidate(term, cuts, why, abs(test.z), of_cuts if of_cuts.size else None)

        rows = zip(*scored, self.least_cells(scored.cuts), strict=True)
        # A test on each thread takes more memory than one test on all.
        if model.is_exact or self._pairs.space.resources.budget.tight:
            return list(map(candidate, rows))
        return model.columns.workers.map(candidate, rows)

    def _reason(self, term: Array, peak: float, test: Statistic) -> str:
        """The step that cost the most, from its highest quick |z| to that of its full test."""
        model, terms = self._model, term[None]
        passed, passes = self.passes(np.array([term, term]), np.array([peak, test.size]))
        if passes:
            return UNREACHED
        if not passed or test.size >= model.settings.corrected_share * peak:
            return SHORT
        # Each z is net of the relatives' inflation at large, so that the steps compare.
        usual, quick = math.sqrt(math.prod(model.pair_inflation)), self._pairs.quick_z(terms)[0]
        mixed = quick / math.sqrt(model.variance_ratio(terms)[0])
        by_model = abs(test.estimate) / math.sqrt(test.model_variance) / usual if test.size else 0
        among_relatives = by_model * usual / math.sqrt(test.inflation)
        has_covariates = len(self._pairs.null.trait.summarised) > 0
        losses = [
            (peak - quick, self._absorbed_by(term)),
            (quick - mixed + by_model - among_relatives, RELATIVES),
            (mixed - by_model, COVARIATES if has_covariates else ADDITIVE),
            (among_relatives - test.size, NOISE),
        ]
        return max(losses)[1]

    def _absorbed_by(self, term: Array) -> str:
        """Which of the terms that joined the model lies at its loci."""
        columns, linkage, search = self._model.columns, self._model.genome.linkage, self._search
        own = columns.sites_of(term[:2])[:, None]
        accepted = np.vstack(
            [NO_TERMS, *(found.term for found in search.established + search.short)]
        )
        at_findings = linkage.are_near(own, columns.sites_of(accepted).ravel()).any(axis=1)
        of_products = np.array([NO_SITE, *(found.site for found in self._pairs.null.products)])
        if not at_findings.all() and linkage.are_near(own, of_products).any():
            return COVARIATES
        return EARLIER if len(accepted) else ADDITIVE


def best_candidates(search: PairSearch) -> list[Candidate]:
    """Those that would have passed but for a safeguard, and then the best of the rest."""
    pairs, chooser, scope = search.pairs, _Chooser(search), search.pairs.space.scope
    rest = small = ScoredPairs.joined([])
    if not pairs.model.is_perfect:
        rest, small = pairs.runners_up(), pairs.of_small_cells(search.level)
    every = ScoredPairs.joined([pairs.seen, rest, small])
    strong = every.at(chooser.passes(every.terms, every.z))
    is_linked, is_filled = chooser.are_linked(strong, True), chooser.are_filled(strong)
    in_model = np.vstack([NO_TERMS, *(sign_terms(*pair.markers) for pair in search.linked)])
    noted = ScoredPairs(in_model, in_model, np.array([pair.z for pair in search.linked]))

    found = []
    for each, cell in zip(
        search.short,
        chooser.least_cells(np.vstack([NO_TERMS, *(each.cuts for each in search.short)])),
        strict=True,
    ):
        is_shown = cell >= least_shown(pairs.model.columns.n)
        figures = (each.statistic.size, each.of_cuts) if is_shown else (math.nan, None)
        found.append(Candidate(each.term, each.cuts, SHORT, *figures))
    linked = ScoredPairs.joined([noted, strong.at(is_linked)])
    found += chooser.linked(chooser.take(linked, MOST_SET_ASIDE, "linked pairs"))
    explained = strong.at(~is_linked & is_filled)
    found += chooser.tested(
        chooser.take(explained, MOST_SET_ASIDE, "pairs that a safeguard explains")
    )
    sparse = chooser.take(
        strong.at(~is_linked & ~is_filled), MOST_SET_ASIDE, "pairs with a small cell"
    )
    found += chooser.tested(sparse, SMALL_CELL)

    n_pairs = int(scope.parents.sum()) * int(scope.conditions.sum()) // 2
    most = int(np.clip(n_pairs // PAIRS_A_CANDIDATE, LEAST_SHORT, MOST_SHORT))
    weak = rest.at(~chooser.passes(rest.terms, rest.z) & chooser.are_filled(rest))
    # A tier of few pairs gives a small E even to one that shows nothing.
    if (is_nominal := weak.z > NOMINAL_Z).any():
        weak = weak.at(is_nominal)
    weak = chooser.take(weak, most)
    is_linked = chooser.are_linked(weak, False)
    return found + chooser.linked(weak.at(is_linked)) + chooser.tested(weak.at(~is_linked))
