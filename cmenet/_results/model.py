"""A fitted model: all that prediction and description need, and none of the data."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from cmenet._core import Columns
from cmenet._design.effects import count_effects, decode, encode
from cmenet._model.covariates import Covariates, as_frame
from cmenet._model.families import Family
from cmenet._model.inputs import as_offset
from cmenet._model.penalty import Penalty
from cmenet._panel.bits import all_rows
from cmenet._panel.matching import MarkerRules
from cmenet._runtime.errors import InputError
from cmenet._runtime.types import Array


@dataclass(frozen=True)
class Sample:
    bits: Array  # of a model's markers
    fixed: Array  # the intercept and the covariates, as rows
    offset: Array | float


@dataclass(frozen=True)
class Model:
    family: Family
    penalty: Penalty
    names: list[str]  # of all markers
    rules: MarkerRules
    effects: pd.DataFrame
    covariates: pd.DataFrame  # covariate, level, coef
    intercept: float
    objective: float
    kkt_violation: float
    facts: dict[str, Any] = field(default_factory=dict)  # plain values that describe the fit
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def indices(self) -> Array:
        return self.effects["index"].to_numpy(np.int64, copy=True)

    @property
    def coef(self) -> Array:
        return self.effects["coef"].to_numpy(float, copy=True)

    def local_effects(self) -> Array:
        """The effects, numbered among the used markers alone."""
        parent, condition, level = decode(self.indices, len(self.names))
        used = self.rules.table.index.to_numpy()
        return encode(used.searchsorted(parent), used.searchsorted(condition), level, len(used))

    def read(self, X: Any, covariates: Any, offset: Any) -> Sample:
        """Codes new data as that of the fit was coded."""
        markers, exposures = self.rules.split()
        bits, n_rows = markers.bits(X)
        if covariates is not None and self.covariates.empty:
            raise InputError("the model was fitted without covariates")
        if offset is None and self.facts.get("offset"):
            raise InputError("the model was fitted with an offset, and needs one; 0 gives rates")
        frame = as_frame(covariates, n_rows)
        fixed = Covariates(self.covariates).columns(frame, first=1)
        if len(exposures.table):
            bits = np.vstack([bits, exposures.bits(frame[exposures.table["variant"]])[0]])
        return Sample(bits, fixed, as_offset(offset, n_rows))

    def linear_predictor(self, X: Any, covariates: Any = None, offset: Any = None) -> Array:
        sample = self.read(X, covariates, offset)
        coef = self.covariates["coef"].to_numpy()[Covariates(self.covariates).has_column]
        eta = np.append(self.intercept, coef) @ sample.fixed + sample.offset
        if len(sample.bits):
            Columns(sample.bits, all_rows(len(eta)), len(eta)).add(
                self.local_effects(), self.coef, eta
            )
        return eta


def sparse_rows(effects: list[Array], coef: list[Array], n_markers: int) -> sparse.csr_matrix:
    """Coefficient vectors as the rows of a matrix with p′ columns."""
    starts = np.cumsum([0, *map(len, effects)])
    entries = np.concatenate(coef), np.concatenate(effects), starts
    return sparse.csr_matrix(entries, shape=(len(effects), count_effects(n_markers)))
