"""The codings under which a pair's markers are tested: carriers, homozygotes and the allele count."""

import numpy as np

from cmenet._findings.genome.genome import Genome
from cmenet._findings.genome.multiplicity import MarkerCount
from cmenet._findings.genome.terms import Factor
from cmenet._packing import count_bits
from cmenet._panel.bits import marker_blocks
from cmenet._planning.space import SearchSpace
from cmenet._runtime.types import Array
from cmenet._scan.pair_scan import read_cuts

# For each coding, its value with no, one and two copies of the + allele.
VALUES = np.array([[0, 1, 1], [0, 0, 1], [0, 1, 2]])


class Codings:
    """A row for each *unit*: a site with all three codings, or else one cut of a site or an exposure.

    A unit is known by its first marker. They are in the order of the map.
    """

    def __init__(self, genome: Genome, space: SearchSpace, every: bool) -> None:
        """Without `every`, each marker is a unit, as the panel codes it."""
        panel, calls, scope = space.resources.panel, space.resources.calls, space.scope
        settings, coding = genome.settings, panel.markers["coding"].to_numpy(object)
        counts = panel.calls.counts[panel.columns]
        two, one, none = np.where(panel.truth[:, :1], counts, counts[:, ::-1]).T
        # A panel of both cuts has a variant's recessive marker next to its dominant one.
        is_twin = np.append(False, (np.diff(panel.columns) == 0) & every)
        same_roles = ~np.diff(scope.parents) & ~np.diff(scope.conditions)
        is_second = is_twin & np.append(False, same_roles)
        is_free = every & (coding != "") & ~(is_twin & ~is_second)
        is_free[:-1] &= ~(is_twin & ~is_second)[1:]
        is_common = np.minimum(two, none) >= settings.least_genotype
        cuts_differ = two * none < settings.near_copy**2 * (two + one) * (none + one)
        has_three = is_free & is_common & (one >= settings.least_genotype) & cuts_differ
        for_carriers = (coding == "recessive") & (has_three | is_free & (two < one) & ~is_common)

        markers = np.flatnonzero((scope.parents | scope.conditions) & ~is_second)
        self.markers = markers = markers[np.argsort(genome.columns.site_of[markers], kind="stable")]
        self.unit_of = np.full(len(coding), -1)
        self.unit_of[markers] = np.arange(len(markers))
        self.unit_of[is_second] = self.unit_of[np.flatnonzero(is_second) - 1]
        self.has_three, self.variants = has_three[markers], panel.columns[markers]
        self.sizes = np.where(self.has_three, len(VALUES), 1)

        own = Factor.SIGN.of(markers)
        wide = np.where(for_carriers[markers], Factor.DOMINANT.of(markers), own)
        narrow = np.where(coding[markers] == "recessive", own, Factor.RECESSIVE.of(markers))
        narrow = np.where(
            np.append(is_second, False)[markers + 1], Factor.SIGN.of(markers + 1), narrow
        )
        self.factors = np.column_stack([wide, narrow, Factor.ADDITIVE.of(markers)])
        self.factors[~self.has_three, 1:] = Factor.ONE

        self.truth = np.stack([panel.truth[markers]] * 2, axis=1)
        self.truth[:, 0, 1] |= for_carriers[markers]
        self.truth[:, 1, 1] = False
        held = (self.truth[:, :, :3] * counts[markers, None]).sum(axis=2)
        held = held / np.maximum(counts[markers].sum(axis=1, keepdims=True), 1)
        self.truth[:, :, 3] = held > 0.5
        self.truth[~self.has_three, 1] = False
        # A scan costs the rows in a cut, and a lone one may as well be turned round.
        turned = ~self.has_three & (held[:, 0] > 0.5)
        self.truth[turned, 0] ^= True
        self.shares = np.where(turned, 1 - held[:, 0], held[:, 0])
        self.calls, self._workers = calls, genome.columns.workers
        self._counts = genome.coding_counts

    def __len__(self) -> int:
        return len(self.markers)

    def count(self, flags: Array) -> MarkerCount:
        """As how many independent tests the codings of the flagged units count."""
        units = np.flatnonzero(flags)
        if (key := self.factors[units].tobytes()) not in self._counts:
            blocks = marker_blocks(len(units), 8 * self.calls.n_samples)
            parts = self._workers.map(
                lambda block: self._links(
                    units[max(block[0] - 1, 0) : block[-1] + 1], block[0] > 0
                ),
                blocks,
            )
            links = np.concatenate([np.zeros(0), *parts])
            self._counts[key] = MarkerCount(int(self.sizes[units].sum()), links)
        return self._counts[key]

    def _links(self, units: Array, overlaps: bool) -> Array:
        """The correlations along a tree. A unit's count is tied to that of the unit before. Each cut
        is tied to the same cut there or to its own count, whichever is closer."""
        n = self.calls.n_samples
        wide, narrow = read_cuts(self.calls, self.variants[units], self.truth[units])
        cuts = [wide] if narrow is None else [wide, narrow]
        mean, joint = np.zeros((len(units), 2)), np.zeros((len(units) - 1, 2, 2))
        for i, bits in enumerate(cuts):
            mean[:, i] = count_bits(bits) / n
            for j, later in enumerate(cuts):
                joint[:, i, j] = count_bits(bits[:-1] & later[1:]) / n
        of_cuts = np.array([[1, 0], [0, 1], [1, 1]])
        within = np.minimum(mean[:, :, None], mean[:, None]) - mean[:, :, None] * mean[:, None]
        within = of_cuts @ within @ of_cuts.T
        between = of_cuts @ (joint - mean[:-1, :, None] * mean[1:, None]) @ of_cuts.T
        deviation = np.maximum(np.sqrt(np.abs(np.einsum("ijj->ij", within))), 1e-150)
        along = np.abs(np.einsum("ijj->ij", between)) / (deviation[:-1] * deviation[1:])
        to_count = within[:, :2, 2] / (deviation[:, :2] * deviation[:, 2:])
        of_units = np.maximum(np.vstack([[0, 0], along[:, :2]]), to_count)
        return np.append(
            along[:, 2], of_units[int(overlaps) :][self.has_three[units[int(overlaps) :]]]
        )
