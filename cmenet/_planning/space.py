"""What a search covers: the effects of a scope on some rows, and the means to scan them."""

import numpy as np

from cmenet._core import Columns
from cmenet._effects.bit_block import BitBlock
from cmenet._effects.numbering import NO_EFFECTS
from cmenet._effects.scope import Limits, Scope
from cmenet._model.bit_regression import BitRegression
from cmenet._model.response import Response
from cmenet._panel.bits import pack
from cmenet._planning.resources import Resources
from cmenet._runtime.types import Array


class SearchSpace:
    def __init__(
        self,
        resources: Resources,
        scope: Scope,
        rows: Array | None = None,
        sample_weights: Array | None = None,
    ) -> None:
        """`rows` flags those in use. `sample_weights` have a mean of 1 on them."""
        self.resources, self.scope, self.numbering = resources, scope, scope.numbering
        self.n_rows, self.n_markers = resources.bits.n_rows, resources.bits.n_markers
        self.rows = np.ones(self.n_rows, bool) if rows is None else rows
        self.mass = None if sample_weights is None else sample_weights * self.rows
        self.bits = BitBlock(resources.bits, resources.workers, scope, self.rows, self.mass)
        self.n = self.bits.n


def best_scope(
    resources: Resources, scope: Scope, limits: Limits, response: Response, rows: Array
) -> Scope:
    """The scope within the limits: the markers with the largest own scores |x′r|, where r is what the
    covariates leave of the trait on the flagged rows."""
    if scope.at_most(limits).n_effects == scope.n_effects:
        return scope
    response = response.on(rows)
    if response.family.quadratic:
        residual = response.least_squares(rows)[1]
    else:
        columns = Columns(resources.bits.read(scope.markers[:1]), pack(rows), len(rows))
        residual = BitRegression(columns, response, rows).fit(NO_EFFECTS).residual
    bits = SearchSpace(resources, scope, rows, response.sample_weights).bits
    return scope.narrowed(bits.rank_markers(residual), limits)
