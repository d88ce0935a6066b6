"""Telling a case-control trait from a quantitative one."""

import numpy as np
import pandas as pd

from cmenet._readers.sample_table import SampleTable
from cmenet._runtime.errors import InputError, listing
from cmenet._runtime.progress import log
from cmenet._runtime.types import Array

CASE_WORDS = {"case", "affected", "yes", "y", "true", "disease", "positive", "pos", "high"}


def code_trait(table: SampleTable, name: str, family: str | None) -> tuple[Array, str]:
    """The trait as floats, with cases as 1 and NaN where it is missing, and its family."""
    values = table.values(name, numeric=family in ("gaussian", "poisson"))
    if family in ("gaussian", "poisson"):
        return values, family
    absent = pd.isna(values)
    levels = np.unique(values[~absent]).tolist()
    if values.dtype == object:
        if len(levels) != 2:
            table.values(name, numeric=True)  # names the first cell that is not a number
        levels.sort(key=lambda label: label.lower() in CASE_WORDS)
    elif levels == [0, 1, 2] and (table.plink_style or family):
        log.info("%r holds 0, 1 and 2, so 0 is missing, as in PLINK; if not, give --family", name)
        absent, levels = absent | (values == 0), [1, 2]
    elif levels not in ([0, 1], [1, 2]) and not family:
        return values, "gaussian"
    if len(levels) != 2:
        raise InputError(
            f"{table.source}, column {name!r}: a case-control trait has two values, not {listing(levels)}"
        )
    control, case = (f"{level:g}" if isinstance(level, float) else repr(level) for level in levels)
    log.info("%r is a case-control trait: %s is a case and %s a control", name, case, control)
    return np.where(absent, np.nan, values == levels[1]), "binomial"
