"""For how long each sample was followed, in a study of the time to an event."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cmenet._runtime.cautions import caution
from cmenet._runtime.errors import InputError
from cmenet._runtime.types import Array, ArrayLike
from cmenet._study.columns import as_numbers, as_vector
from cmenet._study.events import names_no_event
from cmenet._study.spellings import with_one_spelling

TIED = np.finfo(float).eps ** 0.5  # as in R's survival package
Y_FORMS = "two columns, the time and then the event, or a structured array of both"


def with_ties(times: Array) -> Array:
    """Times that differ only by rounding, as after a subtraction, take the least one's value."""
    distinct = np.unique(times)
    kept = distinct[np.append(True, np.diff(distinct) > TIED * max(np.abs(distinct).mean(), 1))]
    return kept[kept.searchsorted(times, "right") - 1]


@dataclass(frozen=True)
class FollowUp:
    """A sample is at risk after its entry, up to and with its time."""

    time: Array
    entry: Array | None = None
    strata: Array | None = None  # numbered from 0

    @classmethod
    def checked(cls, time: ArrayLike, entry: ArrayLike, strata: ArrayLike, n: int) -> "FollowUp":
        time = as_numbers(time, n, "the time")
        if (negative := time < 0).any():
            raise InputError(
                f"the time is negative in {negative.sum():,} rows, first in row {negative.argmax()}"
            )
        if entry is None:
            time = with_ties(time)
        else:
            time, entry = with_ties(np.array([time, as_numbers(entry, n, "entry")]))
        if entry is not None and (late := entry >= time).any():
            raise InputError(
                f"the entry must come before the time, but does not in {late.sum():,} rows, "
                f"first in row {late.argmax()}"
            )
        if strata is not None:
            labels = with_one_spelling(as_vector(strata, n, "strata"), "the strata")
            strata = pd.factorize(labels)[0]
        return cls(time, entry, strata)

    def take(self, rows: Array) -> "FollowUp":
        entry, strata = (None if part is None else part[rows] for part in (self.entry, self.strata))
        return FollowUp(self.time[rows], entry, strata)

    @property
    def n_strata(self) -> int:
        return 1 if self.strata is None else len(np.unique(self.strata))

    @property
    def duration(self) -> Array:
        return self.time - (0.0 if self.entry is None else self.entry)


def split_outcome(y: ArrayLike, n: int) -> tuple[ArrayLike, Array]:
    """The times, and 1 for each event."""
    if y is None:
        raise InputError("this requires y to be passed, but the target y is None")
    if len(fields := getattr(getattr(y, "dtype", None), "names", None) or ()) == 2:
        y = pd.DataFrame({name: y[name] for name in fields})
    if not isinstance(y, pd.DataFrame):
        y = np.asarray(y)
    if np.shape(y) != (n, 2):
        raise InputError(f"y must be {Y_FORMS}, for {n:,} samples; it has shape {np.shape(y)}")
    first, second = (column for _, column in pd.DataFrame(y).infer_objects().items())
    # scikit-survival puts the event first, as a boolean.
    swapped = first.dtype.kind == "b" or str(first.name).lower() in ("event", "status")
    time, event = (second, first) if swapped else (first, second)
    if names_no_event(str(event.name)):
        caution(
            f"1 in {event.name!r} is taken as an event, though its name says otherwise", UserWarning
        )
    events = as_numbers(event, n, "the event")
    if (other := ~np.isin(events, (0, 1))).any():
        raise InputError(
            f"the event must be 1, or 0 if censored, but row {other.argmax()} is "
            f"{events[other.argmax()]:g}. y is {Y_FORMS}"
        )
    return time, events
