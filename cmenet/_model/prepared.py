"""The user's X and covariates, as a panel, a scope and standardised columns."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cmenet._design.effects import Scope
from cmenet._model.covariates import Covariates, as_frame, standardise
from cmenet._panel.calls import LEVELS
from cmenet._panel.matching import MarkerRules
from cmenet._panel.panel import Panel, side_by_side
from cmenet._runtime.errors import InputError, listing
from cmenet._runtime.progress import log
from cmenet._runtime.types import Array


def _as_list(names: Any) -> list[Any]:
    return [names] if isinstance(names, str | numbers.Integral) else list(names)


@dataclass(frozen=True)
class Prepared:
    panel: Panel  # the markers, then the exposures
    rules: MarkerRules  # of them all
    covariates: Covariates
    columns: Array  # the intercept, then the standardised covariates
    centre: Array
    scale: Array

    @classmethod
    def of(cls, panel: Panel, covariates: Any, exposures: Any) -> "Prepared":
        frame = as_frame(covariates, len(panel))
        coding = Covariates.learn(frame)
        columns = coding.columns(frame, first=1)
        source = panel.shape[1], len(panel._calls.variants), panel._calls.named
        if exposures is not None and (names := list(map(str, _as_list(exposures)))):
            panel = side_by_side(panel, _exposure_panel(frame, names, panel))
        return cls(
            panel, MarkerRules(panel._markers, *source), coding, columns, *standardise(columns[1:])
        )

    def _flags(self, role: str, chosen: Any) -> Array:
        """From names (of markers or their variants), positions, or a flag for each marker."""
        markers, flags = self.panel._markers, np.zeros(self.panel.shape[1], bool)
        if chosen is None:
            return ~flags
        items = _as_list(chosen)
        if items and not any(isinstance(item, str) for item in items):
            try:
                flags[: self.rules.n_markers][np.array(items)] = True
            except IndexError as error:
                raise InputError(f"{role} must be names or positions of markers: {error}") from None
            return flags
        names = pd.Index(list(map(str, items)), dtype=object)
        absent = names[~names.isin(markers["name"]) & ~names.isin(markers["variant"])]
        if len(unknown := absent[~absent.isin(self.panel._calls.variants["name"])]):
            raise InputError(
                f"{role} names markers that {self.panel._calls.source} lacks: {listing(unknown)}"
            )
        if len(absent):
            log.warning(
                "Of the %s, these were skipped as monomorphic or rare: %s", role, listing(absent)
            )
        return (markers["name"].isin(names) | markers["variant"].isin(names)).to_numpy()

    def scope(self, parents: Any, conditions: Any, min_count: int) -> Scope:
        exposure = np.arange(self.panel.shape[1]) >= self.rules.n_markers
        as_parent = self._flags("parents", parents) & ~exposure
        if not as_parent.any():
            raise InputError("parents names no usable marker")
        return Scope(
            as_parent,
            self._flags("conditions", conditions) | exposure,
            min_count,
            int(exposure.sum()),
        )


def _exposure_panel(frame: pd.DataFrame, names: list[str], panel: Panel) -> Panel:
    for name in names:
        if name not in frame:
            raise InputError(
                f"the exposure {name!r} is not among the covariates ({listing(frame) or 'none'})"
            )
        if frame[name].nunique() != 2:
            raise InputError(
                f"the exposure {name!r} must have two values, but has {listing(frame[name].unique())}"
            )
        if (panel._calls.variants["name"] == name).any():
            raise InputError(f"the exposure {name!r} has the name of a marker")
    exposures = Panel.from_array(frame[names])
    assert (exposures._markers["kind"] == LEVELS).all()
    return exposures
