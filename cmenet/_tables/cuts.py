"""A finding may cut a marker's genotypes otherwise than the panel does."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cmenet._effects.numbering import Numbering
from cmenet._model.prepared import Prepared
from cmenet._panel.calls import ALLELES
from cmenet._panel.coding import meaning
from cmenet._runtime.types import Array

OUTSIDE = -1  # the index of an effect that the fit's design does not hold


class FindingEffects:
    """The findings' effects, in a panel that also has a marker for each such cut."""

    def __init__(self, data: Prepared, named: Sequence[tuple[int, dict[int, str]]] = ()) -> None:
        """Each has its number in the panel, and the coding of any marker that it cuts otherwise."""
        own, markers = Numbering(data.panel.shape[1], 0, len(data.slopes)), data.panel.markers
        self.in_panel = np.array([effect for effect, _ in named], np.int64)  # other cuts aside
        parts, other_cuts = own.parts(self.in_panel), dict[tuple[int, str], int]()
        is_other = np.zeros(parts.shape, bool)
        for row, (_, cuts) in enumerate(named):
            for marker, coding in cuts.items():
                is_other[row] |= (here := parts[row] == marker)
                parts[row, here] = other_cuts.setdefault((marker, coding), len(other_cuts))
        codings = [coding for _, coding in other_cuts]
        extra = markers.iloc[[marker for marker, _ in other_cuts]].assign(coding=codings)
        extra["name"] = [
            f"{name}:{cut[:3]}" for name, cut in zip(extra["name"], codings, strict=True)
        ]
        self.panel = data.panel
        if codings:
            self.panel = replace(data.panel, markers=pd.concat([markers, extra], ignore_index=True))
            counts = self.panel.calls.counts[extra["column"]]
            n_plus = (self.panel.truth[len(markers) :, :3] * counts).sum(axis=1)
            extra["missing_is_plus"] = 2 * n_plus > counts.sum(axis=1)
            self.panel = replace(data.panel, markers=pd.concat([markers, extra], ignore_index=True))
        self.numbering = Numbering(self.panel.shape[1], 0, len(data.slopes))
        self.names = self.panel.names + data.slopes["covariate"].tolist()
        self.own = own
        self.effects = self.renumbered(self.in_panel)
        outside = is_other.any(axis=1)
        parent, condition, _ = (parts + len(markers) * is_other)[outside].T
        self.effects[outside] = self.numbering.encode(
            parent, condition, own.decode(self.in_panel[outside])[2]
        )
        self.indices = np.where(outside, OUTSIDE, self.in_panel)

    def renumbered(self, effects: Array) -> Array:
        """Those of the fit's design, in this panel."""
        own, parts = self.own, self.own.parts(effects)
        parts += (parts >= own.n_markers) * (self.numbering.n_markers - own.n_markers)
        (parent, condition, second), level = parts.T, own.decode(effects)[2]
        return np.where(
            own.is_triple(effects),
            self.numbering.with_two_conditions(
                parent, condition, level, second, own.second(effects)[1]
            ),
            self.numbering.encode(parent, condition, level),
        )

    @property
    def spoken_names(self) -> list[str]:
        """With the cut of each added marker in words."""
        names, n_own = self.names.copy(), self.own.n_markers
        for place, marker in enumerate(self.panel.markers.iloc[n_own:].itertuples(), n_own):
            who = "carriers of" if marker.coding == "dominant" else "homozygotes for"
            cut = f"{who} {marker.plus}" if marker.kind == ALLELES else meaning(marker)[3:]
            names[place] = f"{marker.variant} ({cut} against the rest)"
        return names
