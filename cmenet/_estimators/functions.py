"""`scan` and `cmenet_path`."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from cmenet._design.effects import effect_table
from cmenet._design.ranking import best_effects
from cmenet._estimators.base import Estimator
from cmenet._estimators.fixed import CMENet, CMENetClassifier, checked_shape
from cmenet._results.describe import on_user_scale
from cmenet._results.model import sparse_rows
from cmenet._runtime.errors import InputError, check_count, check_number
from cmenet._runtime.types import Array
from cmenet._solver.path import walk, walk_grid
from cmenet._solver.solver import Solution


def scan(
    X: Any,
    y: Any,
    top: int = 100,
    n_jobs: int | None = None,
    *,
    covariates: Any = None,
    **options: Any,
) -> pd.DataFrame:
    """The effects that are most correlated with y, one at a time, out of all p′. Exact.

    Parameters
    ----------
    X : Panel, or anything that `Panel.from_array` takes
    y : array of numbers
    top : int
        How many effects to return.
    n_jobs : int, optional
        Threads; by default, every available CPU.
    covariates : DataFrame or array, optional
        They are regressed out of y first.
    **options
        Those of `CMENet` that describe the data or the machine.

    Returns
    -------
    DataFrame
        effect, score (x'y/n for standardised x), parent, condition, level and index; the largest
        |score| first. Constant effects are left out.
    """
    top = check_count("top", top, 1)
    holder = _holding(options, n_jobs=n_jobs)
    task = holder._task(X, y, covariates, None)
    with holder._problem(task) as problem:
        design, panel = problem.design(), task.data.panel
        residual = problem.null_residual(design)
        effects, scores = best_effects(
            design, residual, min(top, design.scope.n_mains + design.scope.n_cmes)
        )
    table = effect_table(effects, panel.shape[1], panel.names.__getitem__)
    table.insert(1, "score", scores)
    return table


def _holding(options: dict[str, Any], **more: Any) -> Estimator:
    """An estimator that carries the options of a function."""
    for name in {"lambda_sibling", "lambda_cousin", "gamma", "tau", "main_penalty", "solver"} & set(
        options
    ):
        raise TypeError(f"unexpected keyword argument {name!r}")
    if options.get("family") == "binomial":
        return CMENetClassifier(
            **{name: value for name, value in options.items() if name != "family"}, **more
        )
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
    gamma: float | None = None,
    tau: float | None = None,
    main_penalty: float = 1.0,
    n_lambdas: int = 30,
    lambda_min_ratio: float = 0.1,
    max_effects: int | None = None,
    covariates: Any = None,
    offset: Any = None,
    **options: Any,
) -> Path:
    """Fits along falling penalties, with warm starts and the strong rules. Each fit is certified.

    Parameters
    ----------
    X, y, gamma, tau, main_penalty, covariates, offset, **options
        As for `CMENet`. `family` may also be "binomial"; separation then ends the path.
    lambda_sibling, lambda_cousin : float or array, optional
        Given both, every pair is fitted: falling `lambda_sibling` for each falling
        `lambda_cousin`. Given one, the other equals it. Given neither, they are equal and run from
        the empty model down to `lambda_min_ratio` of that penalty, in `n_lambdas` steps.
    max_effects : int, optional
        A path, or a row of the grid, ends with the first model larger than this. The default is
        no limit for given penalties, and otherwise half the samples, at most 500.
    """
    check_count("n_lambdas", n_lambdas, 1)
    if not 0 < check_number("lambda_min_ratio", lambda_min_ratio) < 1:
        raise InputError(f"lambda_min_ratio must be between 0 and 1; got {lambda_min_ratio}")
    given = [_falling(values) for values in (lambda_sibling, lambda_cousin) if values is not None]
    holder = _holding(options)
    task = holder._task(X, y, covariates, offset)
    with holder._problem(task) as problem:
        panel = task.data.panel
        most = math.inf if given else min(len(panel) // 2, 500)
        most = most if max_effects is None else check_count("max_effects", max_effects, 0)
        shape = checked_shape(problem, [0.5, 0.5], gamma, tau, main_penalty)
        solver = problem.solver()
        if len(given) == 2:
            solutions = list(walk_grid(solver, shape, given[0], given[1], problem.tol, most))
        else:
            top = solver.lambda_max(main_penalty) or 1.0
            totals = 2 * given[0] if given else top * np.geomspace(1, lambda_min_ratio, n_lambdas)
            solutions = list(walk(solver, [shape.at(total) for total in totals], problem.tol, most))
        worst = max(
            solutions, key=lambda solution: (solver.separated(solution), solution.violation)
        )
        problem.warn_unless_converged(solver, worst)
    intercepts, _, effects, coef = zip(
        *(on_user_scale(task.data, solution) for solution in solutions), strict=True
    )
    points = pd.DataFrame(map(_describe_point, solutions, intercepts))
    return Path(sparse_rows(list(effects), list(coef), panel.shape[1]), points, panel.names)


def _falling(values: Any) -> Array:
    lambdas = np.atleast_1d(np.asarray(values, float))
    if lambdas.ndim > 1 or len(lambdas) == 0 or not (np.isfinite(lambdas) & (lambdas > 0)).all():
        raise InputError(f"the lambdas must be a list of positive numbers; got {values!r}")
    return np.sort(lambdas)[::-1]


def _describe_point(solution: Solution, intercept: float) -> dict[str, float]:
    return {
        "lambda_sibling": solution.penalty.lambda_sibling,
        "lambda_cousin": solution.penalty.lambda_cousin,
        "n_effects": int((solution.effects >= 0).sum()),
        "intercept": intercept,
        "objective": solution.objective,
        "kkt_violation": solution.violation,
        "n_in_memory": solution.n_in_memory,
        "n_screened": solution.n_screened,
        "n_repaired": solution.n_repaired,
    }
