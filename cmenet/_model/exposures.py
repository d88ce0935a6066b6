"""Covariates as conditions. One with over two values gives a marker for each: NAME=VALUE."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cmenet._model.covariates import Covariates
from cmenet._panel.arrays import Matrix
from cmenet._panel.calls import LEVELS
from cmenet._panel.coded import CodedCalls, code_matrix
from cmenet._runtime.errors import InputError, listing

MOST_LEVELS = 20  # a number with more is a measurement, for which there are slopes


def as_categories(frame: pd.DataFrame, exposures: Sequence[str]) -> pd.DataFrame:
    """So that each level of an exposure has an effect of its own."""
    for name in exposures:
        if name not in frame:
            raise InputError(
                f"the exposure {name!r} is not among the covariates ({listing(frame) or 'none'})"
            )
        if frame[name].dtype.kind in "iuf" and (count := frame[name].nunique()) > 2:
            if count > MOST_LEVELS:
                raise InputError(
                    f"the exposure {name!r} must have two values, or up to {MOST_LEVELS}, but has "
                    f"{count:,}. A measurement can have slopes instead"
                )
            frame = frame.astype({name: object})
    return frame


def _markers_of(name: str, frame: pd.DataFrame, covariates: Covariates) -> dict[str, pd.Series]:
    levels = covariates.levels(name)
    if not levels or (
        len(levels) == 2 and (frame[name].dtype == "category" or levels == ["0", "1"])
    ):
        return {name: frame[name]}
    places = covariates.places(name, frame)
    if len(levels) <= 2:
        return {name: pd.Series(np.array(levels, object)[places], frame.index)}
    return {
        f"{name}={level}": pd.Series(
            pd.Categorical.from_codes(1 * (places == place), [f"not {level}", level], ordered=True),
            frame.index,
        )
        for place, level in enumerate(levels)
    }


def exposure_columns(frame: pd.DataFrame, covariates: Covariates, markers: Sequence[str]) -> Matrix:
    """Those of a fitted model, from new covariates."""
    columns: dict[str, pd.Series] = {}
    for name in covariates.names:
        if name in markers:  # a model of an earlier release may have two spellings as its levels
            columns |= _markers_of(name, frame, covariates)
        elif any(marker.startswith(f"{name}=") for marker in markers):
            columns = _markers_of(name, frame, covariates) | columns
    return Matrix(pd.DataFrame(columns)[list(markers)])


def code_exposures(
    frame: pd.DataFrame, names: Sequence[str], covariates: Covariates, panel: CodedCalls
) -> CodedCalls:
    columns: dict[str, pd.Series] = {}
    for name in names:
        if not 2 <= (len(covariates.levels(name)) or frame[name].nunique()) <= MOST_LEVELS:
            raise InputError(
                f"the exposure {name!r} must have two values, or up to {MOST_LEVELS}, but has "
                f"{listing(frame[name].unique())}"
            )
        columns |= _markers_of(name, frame, covariates)
    if shared := sorted(set(columns) & set(panel.calls.variants["name"])):
        raise InputError(f"the exposure {shared[0]!r} has the name of a marker")
    exposures = code_matrix(Matrix(pd.DataFrame(columns)))
    assert (exposures.markers["kind"] == LEVELS).all()
    return exposures
