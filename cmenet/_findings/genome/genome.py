"""What the null model knows of a panel before it sees a trait."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from cmenet._effects.markers import MarkerBits, StreamedBits
from cmenet._findings.genome.ancestry import Ancestry
from cmenet._findings.genome.columns import TermColumns
from cmenet._findings.genome.copies import find_copies
from cmenet._findings.genome.linkage import Linkage, chain_of_markers
from cmenet._findings.genome.multiplicity import MarkerCount
from cmenet._findings.genome.route import Route
from cmenet._findings.genome.sex import find_sex
from cmenet._findings.genome.sites import Sites
from cmenet._findings.settings import current_settings
from cmenet._model.families import Family
from cmenet._panel.coded import CodedCalls
from cmenet._runtime.cautions import caution
from cmenet._runtime.memory import show_size
from cmenet._runtime.types import Array
from cmenet._runtime.workers import Workers


class Genome:
    def __init__(
        self,
        panel: CodedCalls,
        markers: MarkerBits,
        variants: Array,
        workers: Workers,
        spare_bytes: float,
    ) -> None:
        """`variants` gives each of `markers` its variant in `panel`; an exposure has none there."""
        self.settings = settings = current_settings()
        self.sites = Sites(panel, settings.held_bytes)
        self.columns = TermColumns(self.sites, markers, self.sites.of_variants(variants), workers)
        self.ancestry = Ancestry(self.columns, settings)
        self.linkage = Linkage(self.columns, self.ancestry, settings)
        self.sex = find_sex(panel.calls, self.columns, self.linkage, settings)
        self.copies = find_copies(self.sites, self.linkage, settings, workers)
        self._best_route = Route.choose(len(panel), len(self.sites), self.linkage, settings)
        self._counts: dict[bytes, MarkerCount] = {}
        self.coding_counts: dict[bytes, MarkerCount] = {}
        # The last of the relationship matrix, under the roots of its weights.
        self.decomposition: tuple[Array, Array, Array] | None = None
        self.attach(markers, workers, spare_bytes)

    def attach(self, markers: MarkerBits, workers: Workers, spare_bytes: float) -> None:
        """To the resources of one trait's analysis."""
        self.columns.markers, self.columns.workers = markers, workers
        self.route, self._spare_bytes = self._best_route, spare_bytes

    def choose_route(self, family: Family) -> None:
        """The exact one, if it suits the data and the memory holds it."""
        route = self._best_route
        held = 0 if self.decomposition is None else self.decomposition[2].nbytes
        needed = route.exact_bytes(self.sites.n_rows, is_reweighted=not family.quadratic)
        if route.exact and (short := needed - self._spare_bytes - held) > 0:
            caution(
                "The mixed model is approximated, as for a large cohort: the exact one needs "
                f"{show_size(short)} more memory"
            )
            self.route = replace(route, exact=False)

    @cached_property
    def site_count(self) -> MarkerCount:
        """As how many independent tests the sites' own effects count."""
        return MarkerCount(len(self.sites), self.linkage.chain)

    def count(self, flags: Array) -> MarkerCount:
        """As how many independent tests the flagged markers count."""
        columns = self.columns
        if (key := flags.tobytes()) not in self._counts:
            markers = np.flatnonzero(flags)
            markers = markers[np.argsort(columns.site_of[markers], kind="stable")]
            chain = chain_of_markers(columns.markers, markers, columns.workers)
            self._counts[key] = MarkerCount(len(markers), chain)
        return self._counts[key]


class SharedGenome:
    """Keeps a trait's genome for the next trait, in case that has the same samples."""

    def __init__(self) -> None:
        self._panel: CodedCalls | None = None
        self.genome: Genome | None = None

    def turn_to(self, panel: CodedCalls) -> None:
        """Frees all that the next trait will not use."""
        if panel is not self._panel:
            self._panel, self.genome = panel, None
        elif self.genome is not None:
            self.genome.columns.markers = StreamedBits(panel, 0)
