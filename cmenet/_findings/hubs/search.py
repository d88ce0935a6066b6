"""From every site's quick z to the hubs: one for each region, with its partners and its slopes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cmenet._findings.control import Z_GRID, Control
from cmenet._findings.genome.codings import VALUES
from cmenet._findings.genome.multiplicity import MarkerCount
from cmenet._findings.genome.terms import Factor, count_terms
from cmenet._findings.hubs.tests import BY_COUNT, HubTests
from cmenet._findings.null.mixed import MixedModel
from cmenet._findings.null.null_model import NullModel
from cmenet._findings.scale import box_cox, on_another_scale
from cmenet._findings.statistics import Statistic, log_p_value
from cmenet._runtime.cautions import caution
from cmenet._runtime.errors import listing
from cmenet._runtime.types import Array

OF_A_BATCH = "what looks like genotyping errors in one batch ties several loci to each other"


class Slope(NamedTuple):
    """Of the trait on the score, in one genotype."""

    copies: int
    n: int
    slope: float
    std_error: float


@dataclass(frozen=True)
class Hub:
    site: int
    coding: int  # its row of VALUES
    statistic: Statistic
    expected: float  # its E
    needed: float  # the |z| that it needed
    support: Array  # the sites that would do nearly as well
    partners: Array  # sites, the strongest first
    slopes: list[Slope]
    vanishes_on: str | None = None


class HubOutcome(NamedTuple):
    hubs: list[Hub]
    n_tested: int
    score_share: float


def _partners(tests: HubTests, site: int, values: Array) -> Array:
    """The sites that add the most to the hub's statistic. That is the sum, over the sites of the score,
    of each one's weight times its own interaction with the hub."""
    model, score = tests.null.model, tests.score
    columns, settings = model.columns, model.settings
    outside = ~tests.left_out(site)[score.segments.of(np.arange(len(columns.sites)))]
    weights = score.site_weights * outside
    sites = np.argsort(-np.abs(weights), kind="stable")[: settings.offered_terms]
    centred = score.beyond_covariates(1.0 * values[tests.counts(site) + 1])
    vector = centred * model.residual * columns.called(Factor.COUNT.of([site]))
    scores = columns.inner(count_terms(sites), vector[None])[:, 0]
    z = (scores - columns.sites.mean[sites] * vector.sum()) / columns.sites.deviation[sites]
    parts = weights[sites] * z * np.sign(weights[sites] @ z)
    chosen: list[int] = []
    for partner in sites[np.argsort(-parts, kind="stable")][: (parts > 0).sum()].tolist():
        r = model.genome.linkage.correlation(np.full(len(chosen), partner), np.array(chosen, int))
        chosen += [partner] * bool((np.abs(r) < settings.same_locus).all())
        if len(chosen) == settings.most_partners:
            break
    return np.array(chosen, np.int64)


def is_of_a_batch(tests: HubTests, site: int, values: Array) -> bool:
    """Errors in one batch of cases tie sites to each other, and so make each a hub of the rest. The
    partners of a true hub are not tied to each other."""
    partners = _partners(tests, site, values)
    return tests.null.model.linkage.share_a_batch(
        partners, np.sign(tests.score.site_weights[partners])
    )


def _slopes(tests: HubTests, site: int) -> list[Slope]:
    """By weighted least squares, with the sandwich's error."""
    model, score = tests.null.model, tests.score.without(tests.left_out(site))
    assert score is not None
    called, counts, slopes = model.columns.called(Factor.COUNT.of([site])), tests.counts(site), []
    for copies in range(3):
        if (rows := called & (counts == copies - 1)).sum() > 2:
            weights, trait = tests.score.weights[rows], tests.score.trait[rows]
            centred = score[rows] - np.average(score[rows], weights=weights)
            if (square := weights @ centred**2) > 0:
                slope = centred @ trait / square
                left = trait - weights * (trait.sum() / weights.sum() + slope * centred)
                error = float(np.linalg.norm(centred * left) / square)
                slopes.append(Slope(copies, int(rows.sum()), float(slope), error))
    return slopes


def _tested_codings(model: MixedModel, sites: Array, every: bool) -> tuple[Array, MarkerCount]:
    """Flags the codings of the flagged sites that are tested, as for pairs; and as how many tests they
    count. A site's count is tied to the last one's, and each of its cuts to its count."""
    shares, chain = model.columns.sites.genotype_shares, model.genome.linkage.chain
    flags = np.zeros((len(sites), len(VALUES)), bool)
    flags[:, BY_COUNT] = sites
    flags[
        sites & every & (shares.min(axis=1) * model.columns.n >= model.settings.least_genotype)
    ] = True
    centred = VALUES - (shares @ VALUES.T)[:, :, None]
    variances, crossed = (
        np.einsum("sg,scg->sc", shares, centred * each)
        for each in (centred, centred[:, [BY_COUNT]])
    )
    r = crossed / np.sqrt(np.maximum(variances * variances[:, [BY_COUNT]], 1e-300))
    of_cuts = r[flags & (np.arange(len(VALUES)) != BY_COUNT)]
    links = np.append((chain * sites[:-1])[sites[1:]][int(not sites[0]) :], of_cuts)
    return flags, MarkerCount(int(flags.sum()), links)


class _HubSearch:
    """Sites get the full test in the order of their quick z, until none could pass."""

    def __init__(
        self, tests: HubTests, allowed: Array, every_coding: bool, control: Control
    ) -> None:
        self._tests, self._control, self._model = tests, control, tests.null.model
        allowed = allowed & np.isfinite(tests.quick_z[:, 0])
        flags, self._count = _tested_codings(self._model, allowed, every_coding)
        self._quick, self.n_tested = np.where(flags, tests.quick_z, 0), int(allowed.sum())
        self._given = np.zeros((0, self._model.columns.n_rows), np.float32)
        self.hubs: list[Hub] = []
        self.of_a_batch: list[int] = []  # sites that would else be hubs

    def _log_expected(self, z: Array | float) -> Array:
        return log_p_value(z) + np.log(np.maximum(self._count(z), 1))

    def _needed(self) -> float:
        level = math.log(self._control.allowance(len(self.hubs)))
        return float(np.interp(-level, -self._log_expected(Z_GRID), Z_GRID))

    def run(self) -> None:
        settings, linkage, left = (
            self._model.settings,
            self._model.genome.linkage,
            self._quick.copy(),
        )
        # The first test shows how much the covariates and the relatives hide from the quick z.
        share, gain, everyone = self._model.quick_share**2, 1.0, np.arange(len(left))
        for _ in range(settings.shortlist):
            site, coding = divmod(int(left.round(6).argmax()), len(VALUES))
            if left[site, coding] * gain / share < self._needed():
                return
            test, share = (
                self._tests.test(site, VALUES[coding], self._given),
                settings.corrected_share,
            )
            gain = max(gain, test.size / left[site, coding] if test else 0)
            near = everyone[linkage.are_near(site, everyone) & left.any(axis=1)]
            if test and test.size >= self._needed():
                if is_of_a_batch(self._tests, site, VALUES[coding]):
                    self.of_a_batch.append(site)
                else:
                    self._accept(site, coding, test, near)
                left[near] = 0
            else:
                r = linkage.correlation(np.full(len(near), site), near)
                left[near[(np.abs(r) >= settings.close_proxy) | (near == site)], coding] = 0
        caution(
            f"More than {settings.shortlist:,} markers came near the threshold of the hubs, and only "
            "the best got the full test, so a hub may have been missed. Outliers can cause that"
        )

    def _accept(self, site: int, coding: int, test: Statistic, near: Array) -> None:
        """The hub is named by the best in the full test, among the best few of its region."""
        tests, settings = self._tests, self._model.settings
        chi2 = (self._quick[near] * test.size / self._quick[site, coding]) ** 2
        is_close = chi2 >= test.size**2 - settings.support_chi2
        ranked = np.argsort(-chi2.round(6), axis=None, kind="stable")[: is_close.sum()]
        for place, its_coding in np.transpose(
            np.divmod(ranked[: settings.hub_rivals], len(VALUES))
        ):
            other = tests.test(rival := int(near[place]), VALUES[its_coding], self._given)
            if other and other.size > test.size + 1e-6:
                site, coding, test = rival, int(its_coding), other
        values = VALUES[coding]
        figures = (
            math.exp(self._log_expected(test.size)),
            self._needed(),
            near[is_close.any(axis=1)],
        )
        described = _partners(tests, site, values), _slopes(tests, site)
        self.hubs.append(Hub(site, coding, test, *figures, *described))
        self._given = np.vstack([self._given, tests.product(site, values)])
        self._given = self._given[: 2 * settings.most_given_hubs]


def hubs_vanishing(
    null: NullModel,
    given: Array | None,
    coded: Sequence[tuple[int, Array]],
    sizes: Array,
    needed: Array | float,
) -> list[str | None]:
    """For sites with their values, and these |z|: the Box–Cox power of the trait on which each is not
    significant, if any."""
    if not coded or (straight := box_cox(null.model)) is None:
        return [None] * len(coded)
    other = replace(null, model=on_another_scale(null, straight[1], null.model.fixed.terms))
    tests = HubTests(other, other.model.solution(), given)
    there = [test.size if (test := tests.test(*each)) else 0 for each in coded]
    least = np.minimum(needed, null.model.settings.keeps_on_scale * sizes)
    return [straight[0] if flag else None for flag in np.array(there) < least]


def search_hubs(
    null: NullModel,
    allowed: Array,
    every_coding: bool,
    control: Control,
    given: Array | None = None,
) -> HubOutcome:
    """Among the flagged sites. `null` is the additive model, and `given` a score from another cohort."""
    model = null.model
    has_score = given is not None or len(model.fixed.terms) or model.polygenic.ratio
    if model.is_perfect or not has_score or len(allowed) < 2:
        return HubOutcome([], 0, 0.0)
    tests = HubTests(null, model.solution(), given)
    search = _HubSearch(tests, allowed, every_coding, control)
    search.run()
    if search.of_a_batch:
        names = listing(model.columns.sites.table["variant"].iloc[search.of_a_batch])
        caution(f"Not called a hub: {names}. For each, {OF_A_BATCH}. Give the batch as a covariate")
    adjusted = control.adjusted(np.array([hub.expected for hub in search.hubs]))
    hubs = [hub for hub, rate in zip(search.hubs, adjusted, strict=True) if rate <= control.rate]
    outcome = HubOutcome(hubs, search.n_tested, tests.score.share)
    del tests, search
    sizes, needed = np.reshape([(hub.statistic.size, hub.needed) for hub in hubs], (-1, 2)).T
    scales = hubs_vanishing(
        null, given, [(hub.site, VALUES[hub.coding]) for hub in hubs], sizes, needed
    )
    flagged = [replace(hub, vanishes_on=name) for hub, name in zip(hubs, scales, strict=True)]
    return outcome._replace(hubs=flagged)
