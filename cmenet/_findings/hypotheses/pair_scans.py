"""From a scan of pairs, screened or not, to the terms that are worth a test."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from cmenet._findings.control import TIERS
from cmenet._findings.genome.codings import Codings
from cmenet._findings.genome.terms import NO_TERMS, products
from cmenet._findings.hypotheses.base import ScannedTerms
from cmenet._findings.hypotheses.pair_tables import ScoredPairs, coding_z
from cmenet._findings.null.mixed import MixedModel
from cmenet._findings.screen import ScanSize, plan_screen
from cmenet._findings.settings import Settings
from cmenet._findings.statistics import log_p_value
from cmenet._planning.space import SearchSpace
from cmenet._runtime.cautions import caution
from cmenet._runtime.progress import log
from cmenet._runtime.types import Array
from cmenet._scan.levels import Levels, round_to_levels
from cmenet._scan.pair_scan import N_REGIONS, PairJob
from cmenet._scan.results import NO_WINNER

# A scan also notes pairs whose p is so many times the threshold's. Chance gives some dozens of those,
# so even an empty search has its best pairs.
RUNNER_UP_P = 2000
MOST_RUNNERS_UP = 64  # of one scan, beside the best of each region
NO_PAIRS = np.zeros((0, 2), np.int64)


def scan_order(codings: Codings, lead: Array, others: Array) -> tuple[Array, int]:
    """The flagged units, and how many lead. A pair costs the rows of its earlier unit, so the rare
    go first; and those with one cut stay together, for a run holds twice as many of them."""
    order = np.lexsort((codings.shares, codings.has_three, ~lead))
    return order[(lead | others)[order]], int(lead.sum())


def pair_job(
    codings: Codings,
    space: SearchSpace,
    order: Array,
    n_lead: int,
    levels: Levels,
    min_count: int,
    top: int,
    floors: Sequence[float],
) -> PairJob:
    """The scan of the units in `order`, for the pairs that hold one of the first `n_lead`. Each
    stage has a floor."""
    markers, scope = codings.markers[order], space.scope
    regions = order * N_REGIONS // len(codings)
    facts = [codings.sizes[order], scope.parents[markers], scope.conditions[markers], regions]
    return PairJob(
        *levels,
        codings.variants[order],
        codings.truth[order],
        np.column_stack(facts).astype(np.int32),
        codings.shares[order],
        n_lead,
        min_count,
        top,
        floors[-1],
        spares_small_cells=True,
        early_floors=tuple(floors[:-1]),
    )


class PairScans:
    def __init__(self, space: SearchSpace, codings: Codings, settings: Settings) -> None:
        self._space, self._codings, self._settings = space, codings, settings
        self._top, self.has_screened = settings.shortlist, False
        # For the last scan of each tier: the z of the best pair that had no room, over the needed z.
        self._overflow: dict[str, float] = {}
        self.seen: list[ScoredPairs] = []  # what each scan shortlisted, with its |z| at the time
        self.runners_up = [NO_PAIRS]  # each scan's best pairs of units, whether shortlisted or not
        self._survivors = NO_PAIRS  # of the screen, which lets small cells through

    def _inflation(self, model: MixedModel, tier: str) -> float:
        """Of a scan's |z|. A scan of loci may hold exposures, which relatives need not share."""
        left, shared = model.pair_inflation
        return math.sqrt(
            left * shared if tier == TIERS[2] or not self._space.scope.n_exposures else left
        )

    def widen(self, gain: float) -> bool:
        """As `Hypotheses.widen`. Each time the shortlist grows fourfold."""
        overflow, self._overflow = max(self._overflow.values(), default=0), {}
        if overflow * gain < 1:
            return False
        if self._top >= self._settings.longest_shortlist:
            caution(
                f"More than {self._top:,} pairs came near the threshold in the scan, and only the best "
                "of them got the full test, so a true pair may have been missed. Outliers can cause "
                "that, and so can a batch or a group of samples that is no covariate"
            )
            return False
        self._top *= 4
        return True

    def of_all(self, model: MixedModel, needed: float, may_screen: bool) -> ScannedTerms:
        """`needed` is the |z| that a finding needs."""
        codings, scope, settings = self._codings, self._space.scope, self._settings
        sides = scope.parents[codings.markers], scope.conditions[codings.markers]
        lead, everyone = min(sides, key=np.count_nonzero), np.ones(len(codings), bool)
        order, n_lead = scan_order(codings, lead, everyone)
        sizes, partners = codings.sizes[order], len(order) - 1 - np.arange(n_lead)
        n_tests = float(sizes[:n_lead] @ (sizes.sum() - np.cumsum(sizes[:n_lead])))
        work = codings.shares[order[:n_lead]] @ partners
        size = ScanSize(needed, n_tests, len(order), model.columns.n, float(work))
        if may_screen and (screen := plan_screen(model, size)):
            log.info(
                "Screening the pairs with no locus in %d stages, on the %.1f%% to %.0f%% of the samples "
                "that tell the most. That keeps %g%% of those whose |z| is %.1f, and more of any that "
                "are stronger",
                len(screen.cuts), *100 * screen.shares[[0, -1]], 100 * settings.screen_keeps,
                needed + settings.screen_lead,
            )  # fmt: skip
            most = settings.most_survivors
            cuts = (screen.cuts * (inflation := self._inflation(model, TIERS[2]))).tolist()
            units, unlisted = self._scan(order, n_lead, screen.levels, 1, most, cuts[-1], cuts)
            if unlisted == cuts[-1]:
                self.has_screened = True
                floor = model.quick_share * needed * inflation
                terms, self._survivors = self._terms(model, units, floor, inflation), units
                return ScannedTerms(terms, needed - settings.drift * settings.screen_drift)
            log.info("Too many pairs passed the screen, so all are scored on every sample")
        return self.between(model, lead, everyone, needed, TIERS[2])

    def between(
        self, model: MixedModel, lead: Array, others: Array, needed: float, tier: str
    ) -> ScannedTerms:
        """Of the flagged units, on every row."""
        order, n_lead = scan_order(self._codings, lead, others)
        if n_lead == 0 or len(order) < 2:
            return ScannedTerms(NO_TERMS, 0.0)
        rows, floor = np.flatnonzero(model.columns.rows), model.quick_share * needed
        levels = round_to_levels(model.residual[rows], rows, len(model.residual))
        least, inflation = self._space.scope.min_count, self._inflation(model, tier)
        noted = min(floor, abs(ndtri(min(RUNNER_UP_P * math.exp(log_p_value(needed)), 1) / 2)))
        units, unlisted = self._scan(
            order, n_lead, levels, least, self._top, floor * inflation, [noted * inflation]
        )
        self._overflow[tier] = unlisted / inflation / needed * (unlisted > floor * inflation)
        return ScannedTerms(self._terms(model, units, 0.0, inflation), unlisted / inflation)

    def of_small_cells(self, model: MixedModel, needed: float) -> ScoredPairs:
        """The strongest pairs of cuts that the scans passed over, for a cell under `min_count`."""
        least, floor = self._space.scope.min_count, model.quick_share * needed
        rows = np.flatnonzero(model.columns.rows)
        # The |z| of such a cell is at most about that of the largest residuals, all in one.
        largest = np.sort(np.abs(model.residual[rows]))[::-1][: least - 1]
        highest = (largest.cumsum() / np.sqrt(1 + np.arange(len(largest)))).max(initial=0)
        if highest < floor * model.residual[rows].std():
            return ScoredPairs.joined([])
        units = self._survivors if self.has_screened else self._scan_rare(model, rows, floor)
        z = coding_z(model, self._codings, units, 1)
        z[:, 2], z[:, :, 2] = 0, 0
        strong = z.max(axis=(1, 2)) > floor
        z = z[strong] * (coding_z(model, self._codings, units[strong], least) == 0)
        return ScoredPairs.of(self._codings, units[strong], z / self._inflation(model, TIERS[2]))

    def _scan_rare(self, model: MixedModel, rows: Array, floor: float) -> Array:
        """With no least cell, the pairs of the units that have the rarest genotypes: as many as may
        give a small cell, or as take about a second."""
        codings, least = self._codings, self._space.scope.min_count
        cuts = codings.factors[:, :2]
        sums = model.columns.sums(products(cuts))[0].reshape(-1, 2)
        rarest = np.where(cuts > 0, (len(rows) - np.abs(sums)) / 2, np.inf).min(axis=1)
        # A cell that expects more samples than this is three deviations from being small.
        expected = (1.5 + math.sqrt(least + 2.25)) ** 2
        by_rarity = np.argsort(rarest, kind="stable")
        work = np.cumsum(codings.shares[by_rarity]) * len(codings) * len(rows)
        lead = rarest**2 < expected * len(rows)
        lead[by_rarity[work > self._settings.least_screened]] = False
        order, n_lead = scan_order(codings, lead, rarest * rarest.min() < expected * len(rows))
        if n_lead == 0 or len(order) < 2:
            return NO_PAIRS
        levels = round_to_levels(model.residual[rows], rows, len(model.residual))
        return self._scan(order, n_lead, levels, 1, self._settings.shortlist, floor, [floor])[0]

    def _scan(
        self,
        order: Array,
        n_lead: int,
        levels: Levels,
        min_count: int,
        top: int,
        floor: float,
        noted: Sequence[float],
    ) -> tuple[Array, float]:
        """The best pairs of units above the floor, with the best of each region; and a |z| that no
        other passes. The runners-up need only pass `noted`, in each stage."""
        job = pair_job(self._codings, self._space, order, n_lead, levels, min_count, top, noted)
        job, is_own_floor = self._space.resources.as_prepared(job), floor == job.floor
        least = job.floor if is_own_floor else floor  # a prepared screen has cuts of its own
        found = self._space.resources.scan_pairs(job)
        has_winner = found.region_effects != NO_WINNER
        best = found.effects[np.lexsort((found.effects, -found.keys))[:MOST_RUNNERS_UP]]
        best = np.union1d(best, found.region_effects[has_winner])
        self.runners_up.append(order[np.column_stack(job.places(best))])
        winners = found.region_effects[has_winner & (found.region_keys > least)]
        pairs = np.union1d(found.effects[found.keys > least], winners)
        is_full = len(found.keys) == top and found.keys.min() > least
        unlisted = float(found.keys.min()) if is_full else floor
        return order[np.column_stack(job.places(pairs))], unlisted

    def _terms(self, model: MixedModel, units: Array, floor: float, inflation: float) -> Array:
        """Each pair's best codings, by their quick z on every row."""
        z = coding_z(model, self._codings, units, self._space.scope.min_count)
        self.seen.append(ScoredPairs.of(self._codings, units, z / inflation))
        best = z.max(axis=(1, 2), keepdims=True)
        pairs, one, other = np.nonzero((z > floor) & (z >= self._settings.corrected_share * best))
        factors = self._codings.factors
        return products(factors[units[pairs, 0], one], factors[units[pairs, 1], other])
