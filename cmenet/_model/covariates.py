"""Covariates: from a user's table to numeric columns, the same way at prediction as in the fit."""

import numbers
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cmenet._panel.labels import number_label
from cmenet._runtime.errors import InputError, listing
from cmenet._runtime.types import Array
from cmenet._study.columns import LARGEST_VALUE
from cmenet._study.spellings import spelling_keys, usual_spellings

MOST_LEVELS = 1_000  # each takes a dense column, and more are seldom meant as categories
SPARE_COLUMNS = (
    32  # for axes of ancestry, sex and curves. Memory that is never written costs nothing
)
SLOPE_COLUMNS = {"covariate": str, "centre": float, "scale": float}


def _complete(frame: pd.DataFrame, name: str) -> pd.Series:
    column = frame[name]
    if column.isna().any():
        raise InputError(
            f"the covariate {name!r} is missing (NaN) in row {column.isna().argmax()}; leave such rows out"
        )
    return column


def _labels(column: pd.Series) -> tuple[Array, list[str]]:
    """Each row's place among the distinct labels. The number 1.0 and the text "1" are one label."""
    places, values = pd.factorize(column)
    return places, [
        number_label(float(v)) if isinstance(v, numbers.Real) else str(v) for v in values
    ]


def _levels(name: str, column: pd.Series) -> list[str]:
    places, labels = _labels(column)
    counts = pd.Series(np.bincount(places), labels).groupby(level=0).sum()
    return sorted(set(usual_spellings(counts, f"the covariate {name!r}").values()))


def _level_places(name: str, column: pd.Series, levels: list[str]) -> Array:
    """Each row's place among the levels. A model of an earlier release may have two spellings."""
    places, labels = _labels(column)
    exact = {level: place for place, level in enumerate(levels)}
    keys = spelling_keys(labels, levels)
    by_key = {key: place for place, key in enumerate(spelling_keys(levels, levels))}
    codes = [exact.get(label, by_key.get(key)) for label, key in zip(labels, keys, strict=True)]
    if unseen := [label for label, code in zip(labels, codes, strict=True) if code is None]:
        raise InputError(
            f"the covariate {name!r} has the category {listing(unseen)}, "
            f"which the fit never saw; it knows {listing(levels)}"
        )
    return np.array(codes)[places]


@dataclass(frozen=True)
class Covariates:
    """`terms` has a row for each numeric covariate (with no level) and for each level of the others.

    A covariate's first level is its reference, and has no column.
    """

    terms: pd.DataFrame

    @classmethod
    def learn(cls, frame: pd.DataFrame) -> "Covariates":
        rows: list[tuple[str, str | None]] = []
        for name in frame:
            column = _complete(frame, name)
            if column.dtype.kind in "biuf":
                rows.append((name, None))
                continue
            levels = _levels(name, column)
            if len(levels) > min(MOST_LEVELS, max(len(frame) // 2, 2)):
                raise InputError(
                    f"the covariate {name!r} has {len(levels):,} categories "
                    f"({listing(levels, 3)}). Is it an ID, or numbers held as text?"
                )
            rows += [(name, level) for level in levels]
        return cls(pd.DataFrame(rows, columns=["covariate", "level"], dtype=object))

    @property
    def names(self) -> list[str]:
        return self.terms["covariate"].unique().tolist()

    def levels(self, name: str) -> list[str]:
        """Empty for a numeric covariate."""
        return self.terms.loc[self.terms["covariate"] == name, "level"].dropna().tolist()

    def places(self, name: str, frame: pd.DataFrame) -> Array:
        return _level_places(name, _complete(frame, name), self.levels(name))

    @property
    def has_column(self) -> Array:
        return (self.terms["level"].isna() | self.terms["covariate"].duplicated()).to_numpy()

    def described(self, scale: Array) -> pd.DataFrame:
        """The `covariate` and `level` of each column, and the `scale` that it was divided by."""
        return self.terms.loc[self.has_column, ["covariate", "level"]].assign(scale=scale)

    def with_rare_levels(self, frame: pd.DataFrame, least: int) -> list[str]:
        return [
            name
            for name, levels in self.terms.dropna().groupby("covariate", sort=False)["level"]
            if np.bincount(_level_places(name, frame[name], levels.tolist())).min() < least
        ]

    def columns(self, frame: pd.DataFrame, first: int = 0) -> Array:
        """A row of values for each term that has a column, after `first` rows of ones."""
        if self.terms.empty:
            return np.ones((first, len(frame)))
        if absent := [name for name in self.names if name not in frame]:
            raise InputError(f"the model needs the covariates {listing(absent, 20)}")
        width, row = first + int(self.has_column.sum()), first
        out = np.zeros((width + SPARE_COLUMNS, len(frame)))[:width]
        out[:first] = 1
        for name, terms in self.terms.groupby("covariate", sort=False):
            column, levels = _complete(frame, name), terms["level"].tolist()
            if pd.isna(levels[0]):
                out[row] = pd.to_numeric(
                    column.astype(object) if column.dtype == "category" else column, errors="coerce"
                )
                if not (usable := np.abs(out[row]) < LARGEST_VALUE).all():
                    bad = usable.argmin()
                    raise InputError(
                        f"the covariate {name!r} must be a finite number, "
                        f"but row {bad} is {column.iloc[bad]!r}"
                    )
                row += 1
                continue
            codes = _level_places(name, column, levels)
            out[row : row + len(levels) - 1] = codes == np.arange(1, len(levels))[:, None]
            row += len(levels) - 1
        return out


def with_more(columns: Array, more: Array) -> Array:
    """The two stacked. There is no copy of `columns` if they came from `Covariates.columns`, and
    nothing else has taken the room below them."""
    whole, width = columns.base, len(columns)
    is_head = (
        isinstance(whole, np.ndarray)
        and whole.shape == (width + SPARE_COLUMNS, columns.shape[1])
        and whole[:width].__array_interface__ == columns.__array_interface__
    )
    if whole is None or not is_head or len(more) > SPARE_COLUMNS or whole[width:].any():
        return np.vstack([columns, more])
    whole[width : width + len(more)] = more
    return whole[: width + len(more)]


def slope_values(slopes: pd.DataFrame, frame: pd.DataFrame) -> Array:
    """The standardised covariates that have slopes, as rows. `columns` has checked their values."""
    rows = [
        (frame[name].astype(float).to_numpy() - centre) / scale
        for name, centre, scale in slopes[list(SLOPE_COLUMNS)].itertuples(index=False)
    ]
    return np.reshape(rows, (len(rows), len(frame)))


def standardise(columns: Array) -> tuple[Array, Array]:
    """Centres and scales each row in place. Returns the centres and scales; a constant becomes 0."""
    centre, scale = np.zeros(len(columns)), np.ones(len(columns))
    for index, column in enumerate(columns):
        constant = column.min() == column.max()
        centre[index] = column[0] if constant else column.mean()
        column -= centre[index]
        scale[index] = 1.0 if constant else column.std()
        column /= scale[index]
    return centre, scale
