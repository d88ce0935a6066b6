"""What the null model knows of a panel before it sees a trait."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from cmenet._design.markers import MarkerBits
from cmenet._findings.genome.ancestry import Ancestry
from cmenet._findings.genome.columns import TermColumns
from cmenet._findings.genome.linkage import Linkage, chain_of_markers
from cmenet._findings.genome.multiplicity import MarkerCount
from cmenet._findings.genome.route import Route
from cmenet._findings.genome.sex import find_sex
from cmenet._findings.genome.sites import Sites
from cmenet._findings.settings import current_settings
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
        self.linkage = Linkage(self.sites, self.ancestry, workers, settings)
        self.sex = find_sex(panel.calls, self.columns, self.linkage, settings)
        self.route = Route.choose(len(panel), len(self.sites), self.linkage, settings)
        if self.route.exact and (needed := self.route.exact_bytes(len(panel))) > spare_bytes:
            caution(
                "The mixed model is approximated, as for a large cohort: the exact one needs "
                f"{show_size(needed - spare_bytes)} more memory"
            )
            self.route = replace(self.route, exact=False)
        self._counts: dict[bytes, MarkerCount] = {}

    @cached_property
    def site_count(self) -> MarkerCount:
        return MarkerCount(len(self.sites), self.linkage.chain)

    def count(self, flags: Array) -> MarkerCount:
        columns = self.columns
        if (key := flags.tobytes()) not in self._counts:
            markers = np.flatnonzero(flags)
            markers = markers[np.argsort(columns.site_of[markers], kind="stable")]
            chain = chain_of_markers(columns.markers, markers, columns.workers)
            self._counts[key] = MarkerCount(len(markers), chain)
        return self._counts[key]
