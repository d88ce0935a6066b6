"""How alike the traits of a run are, for the effective number of traits."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cmenet._runtime.types import Array


def residual_correlations(traits: Sequence[Array], covariates: pd.DataFrame) -> Array:
    """Given the covariates. A sample that lacks a trait adds nothing, as in that trait's tests."""
    complete, residuals = covariates.notna().all(axis=1).to_numpy(), []
    columns = pd.get_dummies(covariates.assign(**{"": 1.0})).to_numpy(float)
    for values in traits:
        rows, residual = complete & ~np.isnan(values), np.zeros(len(values))
        if rows.any() and np.ptp(values[rows]) > 0:
            residual[rows] = (
                values[rows]
                - columns[rows] @ np.linalg.lstsq(columns[rows], values[rows], rcond=None)[0]
            )
        residuals.append((residual / (np.linalg.norm(residual) or 1)).astype(np.float32))
    return np.array(residuals) @ np.array(residuals).T
