"""What a search fits in each fold."""

import numpy as np

from cmenet import CMENetCV
from cmenet._penalised.tuning import folds


def fold_fits(monkeypatch, X, y, groups=None, **options):
    """The training rows of each fold, and every fit that was scored there."""
    seen, score = {}, folds.Validator.__call__

    def record(self, solution):
        seen.setdefault(self._solver.design.rows.tobytes(), []).append(solution)
        return score(self, solution)

    with monkeypatch.context() as patch:
        patch.setattr(folds.Validator, "__call__", record)
        CMENetCV(**options).fit(X, y, groups=groups)
    return [(np.frombuffer(rows, bool), fits) for rows, fits in seen.items()]
