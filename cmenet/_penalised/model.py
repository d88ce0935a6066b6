"""A fitted model: all that prediction and description need, and none of the data."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import sparse

from cmenet._effects.columns import EffectColumns
from cmenet._effects.numbering import count_effects
from cmenet._model.background import Background
from cmenet._model.covariates import Covariates, slope_values
from cmenet._model.exposures import exposure_columns
from cmenet._panel.arrays import Matrix
from cmenet._panel.calls import Calls
from cmenet._panel.matching import MarkerRules
from cmenet._penalised.penalty import Penalty
from cmenet._runtime.errors import InputError
from cmenet._runtime.types import Array
from cmenet._study.study import Study
from cmenet._tables.details import units_of
from cmenet._tables.result import NAME_COLUMNS, StudyFacts, TraitResult


@dataclass(frozen=True)
class Sample:
    columns: EffectColumns
    fixed: Array  # the intercept and the covariates, as rows
    offset: Array | float


@dataclass(frozen=True, kw_only=True)
class FitFacts(StudyFacts):
    """The keys of `facts` in a stored model."""

    n_searched: int
    min_count: int
    n_iter: int
    refit: bool
    tol: float
    selection: str | None = None
    n_folds: int | None = None
    n_scans: int | None = None
    n_holdout: int | None = None
    private_covariates: list[str] = field(default_factory=list)  # with a category of a few samples
    grown: bool = False  # whether effects with two conditions were searched, and not all of them


@dataclass(frozen=True, kw_only=True)
class Model(TraitResult):
    facts: FitFacts
    penalty: Penalty
    rules: MarkerRules
    effects: pd.DataFrame
    intercept: float
    objective: float
    kkt_violation: float
    background: Background | None = None

    @property
    def has_additive_model(self) -> bool:
        return self.findings is not None or self.background is not None

    def strongest_first(self) -> pd.DataFrame:
        """The effects, by the rough size of each one's contribution to the trait."""
        effects = self.effects
        rows = effects["n_plus"] * effects["n_minus"] / (effects["n_plus"] + effects["n_minus"])
        strength = (effects["coef"] * self.units).abs() * rows**0.5
        return effects.iloc[(-strength).to_numpy().argsort(kind="stable")]

    def conditional_effects(self) -> pd.DataFrame:
        selected = self.strongest_first().dropna(subset="condition")[NAME_COLUMNS]
        return pd.concat([selected, super().conditional_effects()])

    @property
    def units(self) -> Array:
        return units_of(self.numbering, self.indices, self.slopes)

    @property
    def indices(self) -> Array:
        return self.effects["index"].to_numpy(np.int64, copy=True)

    @property
    def coef(self) -> Array:
        return self.effects["coef"].to_numpy(float, copy=True)

    def local_effects(self) -> Array:
        """The effects, numbered among the used markers alone."""
        return self.numbering.among(self.indices, self.rules.table.index.to_numpy())

    def read(self, study: Study[Calls | Matrix]) -> Sample:
        """Codes new data as that of the fit was coded."""
        markers, exposures = self.rules.split()
        bits, frame = markers.bits(study.genotypes), study.covariates
        if frame.shape[1] and self.covariates.empty:
            raise InputError("the model was fitted without covariates")
        if study.offset is None and self.facts.offset:
            raise InputError("the model was fitted with an offset, and needs one; 0 gives rates")
        fixed = Covariates(self.covariates).columns(frame, first=1)
        if len(exposures.table):
            names = exposures.table["variant"].tolist()
            columns = exposure_columns(frame, Covariates(self.covariates), names)
            bits = np.vstack([bits, exposures.bits(columns)])
        offset = 0.0 if study.offset is None else study.offset
        if self.background is not None:
            offset = offset + self.background.predict(study.genotypes, len(study))
        return Sample(
            EffectColumns(self.local_effects(), bits, slope_values(self.slopes, frame)),
            fixed,
            offset,
        )

    def linear_predictor(self, study: Study[Calls | Matrix]) -> Array:
        """For each sample: the intercept, covariates, offset, background and effects."""
        sample = self.read(study)
        coef = self.covariates["coef"].to_numpy()[Covariates(self.covariates).has_column]
        eta = np.append(self.intercept, coef) @ sample.fixed + sample.offset
        sample.columns.add(self.coef * self.units, eta)
        return eta


def sparse_rows(effects: list[Array], coef: list[Array], n_markers: int) -> sparse.csr_matrix:
    """Coefficient vectors as the rows of a matrix with p′ columns."""
    starts = np.cumsum([0, *map(len, effects)])
    entries = np.concatenate(coef), np.concatenate(effects), starts
    return sparse.csr_matrix(entries, shape=(len(effects), count_effects(n_markers)))
