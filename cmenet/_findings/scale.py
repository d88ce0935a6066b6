"""What the trait's scale explains. A curved one gives true interactions that tell nothing about
the two loci."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from cmenet._findings.hypotheses.interaction import TestColumns
from cmenet._findings.null.additive import Null
from cmenet._findings.null.model import NullModel
from cmenet._findings.null.regression import Fit
from cmenet._runtime.types import Array


class Scale:
    def __init__(self, model: NullModel, fit: Fit) -> None:
        """`fit` is the additive model's."""
        eta, rows = fit.eta, model.columns.rows
        self._predictor = (eta - eta[rows].mean()) / (eta[rows].std() or 1)
        self._powers = -1, np.zeros(0)  # as the fixed part of this rank leaves them
        self.curve = _curve(model, fit)

    def explains(self, null: Null, term: Array, passes: Callable[[float], bool]) -> bool:
        """Whether the term fails beside a curve, and the curve stands beside the term."""
        # A large cohort's test does not itself allow for the findings in the model, which have
        # taken their part of the curve.
        if self._powers[0] != (rank := null.model.fixed.rank):
            powers = np.array([null.model.fixed.leaves(self._predictor**k) for k in (1, 2, 3)])
            # Or else rounding would be tested.
            self._powers = rank, powers * (powers.std(axis=1, keepdims=True) > 1e-6)
        powers = self._powers[1]
        columns = TestColumns(null, term)
        if passes(columns.test(before=lambda rows: powers[:, rows]).size):
            return False

        def bend(highest: int) -> float:
            return columns.test(after=lambda rows: powers[:highest, rows]).size

        return any(bend(highest) > null.model.settings.curve_z for highest in (2, 3))


def _curve(model: NullModel, fit: Fit) -> pd.DataFrame:
    """The trait's mean in equal groups of samples, by their prediction."""
    response, settings, rows = model.response, model.settings, np.flatnonzero(model.columns.rows)
    mass, excess = response.mass(model.columns.rows), response.unweighted(fit.residual)
    count, points = min(settings.curve_points, len(rows) // settings.rows_a_knot), []
    for group in np.array_split(rows[fit.eta[rows].argsort(kind="stable")], count) if count else []:
        shares = mass[group] / mass[group].sum()
        observed, above = shares @ response.y[group], shares @ excess[group]
        error = np.linalg.norm(shares * (excess[group] - above))
        points.append((observed - above, observed, error))
    return pd.DataFrame(points, columns=["predicted", "observed", "std_error"], dtype=float)
