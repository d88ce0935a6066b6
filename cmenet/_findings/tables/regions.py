"""Each finding's interaction along the map of its two loci."""

import pandas as pd

from cmenet._findings.null.null_model import NullModel
from cmenet._planning.space import SearchSpace
from cmenet._tables.findings import Findings


def regional_table(null: NullModel, space: SearchSpace, findings: Findings) -> pd.DataFrame | None:
    """`null` is the additive model, which holds no finding."""
    return None
