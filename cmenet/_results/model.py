"""A fitted model: all that prediction and description need, and none of the data."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import sparse

from cmenet._design.effects import Numbering, count_effects
from cmenet._findings import Background
from cmenet._model.covariates import SLOPE_COLUMNS, Covariates, slope_values
from cmenet._model.exposures import exposure_columns
from cmenet._model.families import Family
from cmenet._model.penalty import Penalty
from cmenet._model.trait import Label
from cmenet._panel.arrays import Matrix
from cmenet._panel.calls import Calls
from cmenet._panel.labels import number_label
from cmenet._panel.matching import MarkerRules
from cmenet._results.cells import FIGURES
from cmenet._results.columns import EffectColumns
from cmenet._results.details import ROLES, least_shown, units_of
from cmenet._results.findings import Findings
from cmenet._runtime.errors import InputError
from cmenet._runtime.types import Array
from cmenet._study.study import Study


@dataclass(frozen=True)
class Sample:
    columns: EffectColumns
    fixed: Array  # the intercept and the covariates, as rows
    offset: Array | float


@dataclass(frozen=True)
class Facts:
    """What describes a fit. These are the keys of `facts` in a stored model."""

    n_samples: int
    n_searched: int
    min_count: int
    n_iter: int
    refit: bool
    tol: float
    offset: bool  # whether the fit had one
    data: list[str]  # what was read, and what was done to it
    max_markers: int | None = None  # if that narrowed the search
    max_parents: int | None = None
    selection: str | None = None
    n_folds: int | None = None
    n_scans: int | None = None
    n_holdout: int | None = None
    classes: list[Label] | None = None
    case_label: str | None = None  # the user's word for the second of `classes`
    trait: str | None = None  # its name, where a file gave one
    ranked: bool = False  # whether the model is of its normal scores
    private_covariates: list[str] = field(default_factory=list)  # with a category of a few samples
    warnings: list[str] = field(default_factory=list)
    effective_samples: int | None = None  # Kish's, if the samples have weights
    n_events: int | None = None
    n_strata: int | None = None
    grown: bool = False  # whether effects with two conditions were searched, and not all of them


@dataclass(frozen=True)
class Tables:
    """What the plots and the report show. These are the keys of `tables` in a stored model."""

    cells: pd.DataFrame | None = None
    search: pd.DataFrame | None = None
    path: pd.DataFrame | None = None
    path_penalties: pd.DataFrame | None = None
    weights: pd.DataFrame | None = None  # adaptive ones
    stability: pd.DataFrame | None = None
    pair_stability: pd.DataFrame | None = None
    curves: pd.DataFrame | None = None  # of survival, in the cells
    lines: pd.DataFrame | None = None  # of each slope, at both levels of its condition
    genotype_cells: pd.DataFrame | None = None
    chromosomes: pd.DataFrame | None = None
    places: pd.DataFrame | None = None  # of the loci and the findings' markers, along those
    calibration: pd.DataFrame | None = None  # the z of random pairs
    scale_curve: pd.DataFrame | None = None  # the trait against its additive prediction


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
    facts: Facts
    tables: Tables
    findings: Findings | None = None
    background: Background | None = None
    slopes: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=list(SLOPE_COLUMNS)))

    @property
    def parent_names(self) -> list[str]:
        return self.names + self.slopes["covariate"].tolist()

    @property
    def units(self) -> Array:
        return units_of(self.numbering, self.indices, self.slopes)

    @property
    def numbering(self) -> Numbering:
        return Numbering(len(self.names), n_slopes=len(self.slopes))

    @property
    def indices(self) -> Array:
        return self.effects["index"].to_numpy(np.int64, copy=True)

    @property
    def coef(self) -> Array:
        return self.effects["coef"].to_numpy(float, copy=True)

    @property
    def modelled_class(self) -> str | None:
        """The class whose probability is modelled, in words."""
        if self.facts.classes is None:
            return None
        label = self.facts.case_label or self.facts.classes[1]
        return f"class {number_label(label) if isinstance(label, float) else str(label)!r}"

    @property
    def measure(self) -> str:
        """What the cells show of the trait."""
        name = "rate of events" if self.family.timed else "mean"
        name = f"share of {self.modelled_class}" if self.modelled_class else name
        return "weighted " * (self.facts.effective_samples is not None) + name

    def cells(self, effect: str) -> pd.DataFrame:
        """The trait in the four cells of a CME. One that is too small to show has NaN."""
        assert self.tables.cells is not None
        levels = ["condition_level", "parent_level"]
        cells = self.tables.cells[self.tables.cells["effect"] == effect].drop_duplicates(levels)
        every = pd.MultiIndex.from_product([["-", "+"]] * 2, names=levels)
        cells = cells.set_index(levels).reindex(every).reset_index()
        for role in ROLES:
            by_level = cells[f"{role}_level"]
            known = cells[f"{role}_label"].astype(object).groupby(by_level).transform("first")
            cells[f"{role}_label"] = known.where(known.notna(), "is " + by_level)
        figures = [name for name in FIGURES if name in cells]
        # A model of the first format still holds small cells.
        cells[figures] = (
            cells[figures].astype(float).where(cells["n"] >= least_shown(self.facts.n_samples))
        )
        return cells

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
