"""What an analysis of one trait gives, with or without a penalised model. It holds none of the data."""

from dataclasses import dataclass, field

import pandas as pd

from cmenet._effects.numbering import Numbering
from cmenet._model.covariates import SLOPE_COLUMNS
from cmenet._model.families import Family
from cmenet._model.trait import Label
from cmenet._panel.labels import number_label
from cmenet._tables.cells import FIGURES
from cmenet._tables.details import ROLES, least_shown
from cmenet._tables.findings import Findings

NAME_COLUMNS = ["effect", "parent", "condition", "level", "index"]


@dataclass(frozen=True, kw_only=True)
class StudyFacts:
    """What went in. These are among the keys of `facts` in a stored model."""

    n_samples: int
    offset: bool  # whether there was one
    data: list[str]  # what was read, and what was done to it
    max_markers: int | None = None  # if that narrowed the search
    max_parents: int | None = None
    classes: list[Label] | None = None
    case_label: str | None = None  # the user's word for the second of `classes`
    trait: str | None = None  # its name, where a file gave one
    ranked: bool = False  # whether its normal scores were analysed
    warnings: list[str] = field(default_factory=list)
    effective_samples: int | None = None  # Kish's, if the samples have weights
    n_events: int | None = None
    n_strata: int | None = None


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
    hub_slopes: pd.DataFrame | None = None  # of the score, in each genotype of each hub
    regions: pd.DataFrame | None = None  # each finding's interaction along the map of its loci
    genes: pd.DataFrame | None = None  # in those regions


@dataclass(frozen=True, kw_only=True)
class TraitResult:
    family: Family
    names: list[str]  # of all markers
    covariates: pd.DataFrame  # covariate and level; in a penalised model, coef too
    facts: StudyFacts
    versions: dict[str, str]  # of the software that made it
    tables: Tables = field(default_factory=Tables)
    findings: Findings | None = None
    # For each locus whose modifiers were asked for, a row for every marker. No model stores them.
    modifiers: dict[str, pd.DataFrame] = field(default_factory=dict)
    slopes: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=list(SLOPE_COLUMNS)))

    @property
    def parent_names(self) -> list[str]:
        return self.names + self.slopes["covariate"].tolist()

    @property
    def numbering(self) -> Numbering:
        return Numbering(len(self.names), n_slopes=len(self.slopes))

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

    @property
    def has_additive_model(self) -> bool:
        return self.findings is not None

    def conditional_effects(self) -> pd.DataFrame:
        """The names of those that can be plotted."""
        found = (
            pd.DataFrame(columns=NAME_COLUMNS)
            if self.findings is None
            else self.findings.established
        )
        return found[NAME_COLUMNS]
