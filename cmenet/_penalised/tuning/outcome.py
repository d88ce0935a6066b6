"""What a search hands to the estimator."""

from dataclasses import dataclass, field

import pandas as pd

from cmenet._penalised.solver.solver import Solution, Solver
from cmenet._runtime.types import Array


@dataclass(frozen=True)
class Outcome:
    solver: Solver  # on all rows
    solution: Solution  # certified
    refit: bool = False  # report the selected effects without shrinkage
    path: list[Solution] = field(default_factory=list)
    tried: pd.DataFrame | None = None
    subsamples: list[Array] = field(default_factory=list)  # the effects selected in each
    selection: str | None = None  # how the model was chosen, in words
    n_folds: int | None = None
