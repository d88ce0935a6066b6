"""Telling a case-control trait from a quantitative one, and its cases from its controls."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cmenet._panel.labels import number_label, parse_number
from cmenet._readers.sample_table import SampleTable
from cmenet._runtime.cautions import caution
from cmenet._runtime.errors import InputError, listing
from cmenet._runtime.progress import log
from cmenet._runtime.types import Array

_CASE = re.compile(
    r"cases?|aff(ected)?|y(es)?|t(rue)?|diseased?|pos(itive)?|high|sick|ill|patients?|present|"
    r"dead|died|death|event|infected|\+"
)
_CONTROL = re.compile(
    r"(healthy)?(controls?|ctrls?|ctls?|cntrls?|con)|healthy|hc|normal|unaff(ected)?|no?|f(alse)?|"
    r"neg(ative)?|low|absent|alive|censored|uninfected|wt|wildtype|ref(erence)?|-"
)
_OF_CASES = "%r is a case-control trait: %s is a case and %s a control"
_OF_EVENTS = "In %r, %s is an event and %s is censored"


@dataclass(frozen=True)
class TraitKind:
    two_classes: bool | None = None  # None if the values are to tell
    case: str | None = None  # the label of the cases


def _case_of(name: str, labels: list[str]) -> str:
    def evidence(label: str) -> int:
        word, other = (
            re.sub(r"(?<=\w)[\W_]+(?=\w)", "", text.lower())
            for text in (label, *set(labels) - {label})
        )
        denied = word in (f"non{other}", f"not{other}", f"no{other}", f"un{other}")
        # F is a control only beside T, for it may stand for female.
        control = bool(_CONTROL.fullmatch(word)) and (word != "f" or other == "t")
        return -2 * denied + bool(_CASE.fullmatch(word)) - control

    control, case = sorted(labels, key=evidence)
    if evidence(control) == evidence(case):
        caution(
            f"Nothing says which value of {name!r} is a case, so {case!r} is taken for it, as the "
            "later in the alphabet. --case chooses"
        )
    return case


def read_trait(
    table: SampleTable, name: str, kind: TraitKind, meaning: str = _OF_CASES
) -> tuple[Array, TraitKind]:
    """The trait as floats, with cases as 1 and NaN where it is missing, and what kind it is."""
    if kind.two_classes is False:
        if kind.case is not None:
            raise InputError("--case is for a case-control trait, and --family says otherwise")
        return table.values(name, numeric=True), kind
    values, insisted = table.values(name), kind.two_classes or kind.case is not None
    absent = pd.isna(values)
    levels = np.unique(values[~absent]).tolist()
    if values.dtype == object:
        if len(levels) > 2 and not insisted:
            table.values(name, numeric=True)  # names the first cell that is not a number
    elif levels == [0, 1, 2] and (table.plink_style or insisted):
        log.info("%r holds 0, 1 and 2, so 0 is missing, as in PLINK; if not, give --family", name)
        absent, levels = absent | (values == 0), [1.0, 2.0]
    elif levels not in ([0, 1], [1, 2]) and not insisted:
        return values, TraitKind(False)
    if len(levels) != 2:
        raise InputError(
            f"{table.source}, column {name!r}: a case-control trait has two values, but this "
            f"{'is constant at' if len(levels) == 1 else 'has'} {listing(levels)}"
        )
    labels = [level if isinstance(level, str) else number_label(level) for level in levels]
    if kind.case is None:
        case = _case_of(name, labels) if values.dtype == object else labels[1]
    else:
        number = None if values.dtype == object else parse_number(kind.case)
        case = kind.case if number is None else number_label(number)
    if case not in labels:
        raise InputError(f"--case is {case!r}, but the trait {name!r} has {listing(labels)}")
    place = labels.index(case)
    shown = [repr(label) if values.dtype == object else label for label in labels]
    log.info(meaning, name, shown[place], shown[1 - place])
    return np.where(absent, np.nan, values == levels[place]), TraitKind(True, case)


def read_event(table: SampleTable, name: str, label: str | None) -> Array:
    """1 for an event, 0 for censoring, NaN where it is missing. `label` may say what an event is."""
    values = table.values(name)
    levels = np.unique(values[~pd.isna(values)]).tolist()
    if levels == [1] and label is None:
        return values
    if len(levels) > 2 and label is None:  # a 2 is often another cause, and never a missing value
        raise InputError(
            f"{table.source}, column {name!r}: an event has two values, but this has {listing(levels)}. "
            "Name the one that counts with --case, and the others are censored"
        )
    if len(levels) == 2:
        return read_trait(table, name, TraitKind(True, label), _OF_EVENTS)[0]
    events = values == (label if values.dtype == object else parse_number(label or "1"))
    if not events.any():
        raise InputError(f"{table.source}, column {name!r}: no event is among {listing(levels)}")
    return np.where(pd.isna(values), np.nan, events)


def read_numbers(
    table: SampleTable, time: str | None, entry: str | None, weights: str | None
) -> dict[str, Array]:
    """The columns that are named, by their roles."""
    names = {
        role: name
        for role, name in [("time", time), ("entry", entry), ("weights", weights)]
        if name
    }
    columns = {role: table.values(name, numeric=True) for role, name in names.items()}
    for role, values in columns.items():
        wrong = values >= columns["time"] if role == "entry" else values < 0
        if wrong.any():
            fault = "the entry is not before the time" if role == "entry" else "it is negative"
            raise InputError(
                f"{table.source}, line {table.lines[wrong.argmax()]}, column {names[role]!r}: {fault}"
            )
    return columns


def inverse_normal(values: Array) -> Array:
    """The normal scores of the ranks, with Blom's offset as in regenie. Ties share their mean rank."""
    from scipy.special import ndtri  # slow to load

    return ndtri((pd.Series(values).rank().to_numpy() - 3 / 8) / (len(values) + 1 / 4))
