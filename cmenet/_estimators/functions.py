"""`scan` and `cmenet_path`."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from cmenet._design.design import Design
from cmenet._design.effects import effect_table
from cmenet._design.ranking import best_effects
from cmenet._estimators.fixed import CMENet
from cmenet._estimators.inputs import aligned, ids_for
from cmenet._model.penalty import Penalty
from cmenet._panel.panel import as_panel
from cmenet._results.model import sparse_rows
from cmenet._runtime.errors import InputError, check_count, check_number
from cmenet._runtime.types import Array
from cmenet._solver.path import walk, walk_grid
from cmenet._solver.solver import Solution


def scan(X: Any, y: Any, top: int = 100, n_jobs: int | None = None, **options: Any) -> pd.DataFrame:
    """The effects that are most correlated with y, one at a time, out of all p′. Exact.

    Parameters
    ----------
    X : Panel, or anything that `Panel.from_array` takes
    y : array of numbers
    top : int
        How many effects to return.
    n_jobs : int, optional
        Threads; by default, every available CPU.
    **options
        Those of `CMENet` that describe the data or the machine.

    Returns
    -------
    DataFrame
        effect, score (x'y/n for standardised x), parent, condition, level and index; the largest
        |score| first. Constant effects are left out.
    """
    top = check_count("top", top, 1)
    estimator = _holding(options, n_jobs=n_jobs)
    panel = as_panel(X, estimator.binarize)
    with estimator._problem(panel, aligned(y, ids_for(panel, y), "y")) as problem:
        design = Design(problem.resources, problem.scope)
        residual = problem.response.least_squares(design.rows)[1]
        effects, scores = best_effects(
            design, residual, min(top, design.scope.n_mains + design.scope.n_cmes)
        )
    table = effect_table(effects, panel.shape[1], panel.names.__getitem__)
    table.insert(1, "score", scores)
    return table


def _holding(options: dict[str, Any], **more: Any) -> CMENet:
    """An estimator that carries the options of a function."""
    for name in {"lambda_sibling", "lambda_cousin", "gamma", "tau", "main_penalty", "solver"} & set(
        options
    ):
        raise TypeError(f"unexpected keyword argument {name!r}")
    return CMENet(**options, **more)


@dataclass(frozen=True)
class Path:
    """Certified fits at a list of penalties.

    `coef` is sparse, with a row for each fit and a column for each of the p′ effects. `points` has
    a row for each fit: lambda_sibling, lambda_cousin, n_effects, intercept, objective,
    kkt_violation, and the screening counts n_in_memory, n_screened and n_repaired. Its columns are
    attributes too.
    """

    coef: sparse.csr_matrix
    points: pd.DataFrame
    names: list[str]

    def __getattr__(self, name: str) -> Array:
        if name in vars(self).get("points", ()):
            return self.points[name].to_numpy()
        raise AttributeError(name)

    def effects(self, point: int) -> pd.DataFrame:
        """The effects selected at one point, with their coefficients."""
        row = self.coef[point]
        table = effect_table(row.indices.astype(np.int64), len(self.names), self.names.__getitem__)
        return table.assign(coef=row.data)


def cmenet_path(
    X: Any,
    y: Any,
    *,
    lambda_sibling: Any = None,
    lambda_cousin: Any = None,
    gamma: float = 8.0,
    tau: float = 0.01,
    main_penalty: float = 1.0,
    n_lambdas: int = 30,
    lambda_min_ratio: float = 0.1,
    max_effects: int | None = None,
    **options: Any,
) -> Path:
    """Fits along falling penalties, with warm starts and the strong rules. Each fit is certified.

    Parameters
    ----------
    X, y, gamma, tau, main_penalty, **options
        As for `CMENet`.
    lambda_sibling, lambda_cousin : float or array, optional
        Given both, every pair is fitted: falling `lambda_sibling` for each falling
        `lambda_cousin`. Given one, the other equals it. Given neither, they are equal and run from
        the empty model down to `lambda_min_ratio` of that penalty, in `n_lambdas` steps.
    max_effects : int, optional
        A path, or a row of the grid, ends with the first model larger than this. The default is
        no limit for given penalties, and otherwise half the samples, at most 500.
    """
    shape = Penalty(0.5, 0.5, gamma, tau, main_penalty)
    check_count("n_lambdas", n_lambdas, 1)
    if not 0 < check_number("lambda_min_ratio", lambda_min_ratio) < 1:
        raise InputError(f"lambda_min_ratio must be between 0 and 1; got {lambda_min_ratio}")
    given = [_falling(values) for values in (lambda_sibling, lambda_cousin) if values is not None]
    estimator = _holding(options)
    panel = as_panel(X, estimator.binarize)
    most = math.inf if given else min(len(panel) // 2, 500)
    most = most if max_effects is None else check_count("max_effects", max_effects, 0)
    with estimator._problem(panel, aligned(y, ids_for(panel, y), "y")) as problem:
        shape = shape.checked()
        solver = problem.solver()
        if len(given) == 2:
            solutions = list(walk_grid(solver, shape, given[0], given[1], problem.tol, most))
        else:
            top = solver.lambda_max(main_penalty) or 1.0
            totals = 2 * given[0] if given else top * np.geomspace(1, lambda_min_ratio, n_lambdas)
            solutions = list(walk(solver, [shape.at(total) for total in totals], problem.tol, most))
        problem.warn_unless_converged(max(solutions, key=lambda solution: solution.violation))
    coef = sparse_rows([s.effects for s in solutions], [s.coef for s in solutions], panel.shape[1])
    return Path(coef, pd.DataFrame(map(_describe_point, solutions)), panel.names)


def _falling(values: Any) -> Array:
    lambdas = np.atleast_1d(np.asarray(values, float))
    if lambdas.ndim > 1 or len(lambdas) == 0 or not (np.isfinite(lambdas) & (lambdas > 0)).all():
        raise InputError(f"the lambdas must be a list of positive numbers; got {values!r}")
    return np.sort(lambdas)[::-1]


def _describe_point(solution: Solution) -> dict[str, float]:
    return {
        "lambda_sibling": solution.penalty.lambda_sibling,
        "lambda_cousin": solution.penalty.lambda_cousin,
        "n_effects": len(solution.effects),
        "intercept": solution.fixed_coef[0],
        "objective": solution.objective,
        "kkt_violation": solution.violation,
        "n_in_memory": solution.n_in_memory,
        "n_screened": solution.n_screened,
        "n_repaired": solution.n_repaired,
    }
