"""The columns of a model's effects on some samples."""

from dataclasses import dataclass

import numpy as np

from cmenet._core import Columns
from cmenet._effects.numbering import Numbering
from cmenet._effects.signed import as_columns, signed_bits
from cmenet._panel.bits import pack, unpack
from cmenet._runtime.types import Array


@dataclass(frozen=True)
class EffectColumns:
    effects: Array  # numbered among the markers of `bits`
    bits: Array
    slopes: Array  # the standardised covariates that have them, as rows

    @property
    def numbering(self) -> Numbering:
        return Numbering(len(self.bits), n_slopes=len(self.slopes))

    @property
    def is_dense(self) -> Array:
        return self.numbering.is_slope(self.effects)

    def sides(self, place: int) -> Array:
        """Of one effect, two rows of flags: where its parent is +, and where its conditions hold."""
        signed = signed_bits(self.bits.__getitem__, self.numbering, self.effects[place : place + 1])
        return unpack(signed[0], self.slopes.shape[1])

    def covariate(self, place: int) -> Array:
        return self.slopes[self.numbering.slope_columns(self.effects[place : place + 1])[0]]

    def dense(self) -> Array:
        """The slopes, as rows."""
        rows = [
            self.covariate(at) * self.sides(at)[1] for at in np.flatnonzero(self.is_dense).tolist()
        ]
        return np.reshape(rows, (len(rows), self.slopes.shape[1]))

    def kernels(self, rows: Array) -> tuple[Columns, Array]:
        """For all but the slopes, and their numbers there."""
        effects = self.effects[~self.is_dense]
        if self.numbering.is_plain(effects).all():
            return Columns(self.bits, pack(rows), len(rows)), effects
        return as_columns(
            signed_bits(self.bits.__getitem__, self.numbering, effects), pack(rows), len(rows)
        )

    def add(self, coef: Array, eta: Array) -> None:
        """Adds X coef to `eta`, in place."""
        if len(self.effects):
            columns, numbers = self.kernels(np.ones(len(eta), bool))
            columns.add(numbers, coef[~self.is_dense], eta)
            eta += coef[self.is_dense] @ self.dense()
