"""`scan` and `cmenet_path`."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from cmenet._api.arguments import ignore_penalty, of_follow_up, read_options
from cmenet._api.docstrings import documented
from cmenet._effects.numbering import Numbering
from cmenet._penalised.describe import Coefficients, on_user_scale
from cmenet._penalised.fixed import checked_shape
from cmenet._penalised.model import sparse_rows
from cmenet._penalised.scan import scan_study
from cmenet._penalised.solver.path import walk, walk_grid
from cmenet._penalised.solver.problem import Problem
from cmenet._penalised.solver.solver import Solution
from cmenet._planning.options import Options
from cmenet._planning.task import plan_task
from cmenet._runtime import defaults
from cmenet._runtime.errors import InputError, check_count, check_number
from cmenet._runtime.progress import showing_log
from cmenet._runtime.types import Array, ArrayLike
from cmenet._study.arguments import study_to_fit


@documented
def scan(
    X: ArrayLike,
    y: ArrayLike,
    top: int = defaults.TOP,
    n_jobs: int | None = None,
    *,
    covariates: ArrayLike = None,
    **options: Any,
) -> pd.DataFrame:
    """Ranks all main effects and CMEs by their correlation with the trait, one at a time.

    The ranking is exact. It is no test: the CMEs of a marker with a plain main effect score
    highly too.

    Parameters
    ----------
    $X
    $any_y
    top : int, default=100
        How many effects to return, at most.
    n_jobs : int, default=None
        Threads. None or -1 is every available CPU.
    covariates : DataFrame or array-like of shape (n_samples, n_covariates), default=None
        They are regressed out of y first.
    **options : dict
        `family`, as for `discover`. And as for `CMENet`: `parents`, `conditions`, `exposures`,
        `min_count`, `binarize`, `max_markers`, `max_parents`, `memory_limit`, `client`,
        `checkpoint` and `verbose`.

    Returns
    -------
    DataFrame
        effect, score, parent, condition, level and index, with the largest absolute score first.
        The score is x'r/n, for the standardised effect x and the residual r of the model with no
        effects. Constant effects are left out.

    See Also
    --------
    discover : Tests pairs for an interaction.

    Examples
    --------
    >>> from cmenet import scan, simulate
    >>> X, y, _ = simulate(300, 10, n_groups=1, random_state=0)
    >>> scan(X, y, top=3)["effect"].tolist()
    ['x8|x4+', 'x8|x5+', 'x8']
    """
    top = check_count("top", top, 1)
    family, settings = read_options(options | {"n_jobs": n_jobs})
    ignore_penalty(settings, "a scan")
    _refuse_other_kinds(settings, "scan")
    with showing_log(settings.verbose):
        study = study_to_fit(X, y, covariates, binarize=settings.binarize, **of_follow_up(family))
        return scan_study(study, family, settings, top)


def _refuse_other_kinds(settings: Options, function: str) -> None:
    if settings.slopes is not None or settings.max_conditions != 1:
        raise InputError(
            f"{function} has only main effects and CMEs: it takes no slopes or max_conditions"
        )


@dataclass(frozen=True)
class Path:
    """Certified fits at a list of penalties, as `cmenet_path` returns them.

    Each fit is a point. The columns of `points` are attributes too, as arrays: `path.n_effects`.

    Attributes
    ----------
    coef : sparse matrix of shape (n_points, p + 2p(p - 1))
        A row for each point, laid out like an estimator's `coef_`.
    points : DataFrame
        A row for each point: lambda_sibling, lambda_cousin, n_effects, intercept, objective and
        kkt_violation. Three more count effects: n_in_memory, those that the solver held;
        n_screened, those of them that the strong rules set aside; and n_repaired, those that were
        selected though set aside or not held.
    names : list of str
        The names of the p markers, with any exposures last.

    See Also
    --------
    cmenet_path : Makes one.

    Examples
    --------
    >>> from cmenet import cmenet_path, simulate
    >>> X, y, _ = simulate(300, 10, n_groups=1, random_state=0)
    >>> path = cmenet_path(X, y, lambda_sibling=[1.0, 0.2])
    >>> path.coef.shape
    (2, 190)
    >>> path.n_effects.tolist()
    [0, 2]
    >>> path.effects(1)["effect"].tolist()
    ['x8|x4+', 'x8|x5+']
    """

    coef: sparse.csr_matrix
    points: pd.DataFrame
    names: list[str]

    def __getattr__(self, name: str) -> Array:
        if name in vars(self).get("points", ()):
            return self.points[name].to_numpy()
        raise AttributeError(name)

    def effects(self, point: int) -> pd.DataFrame:
        """The effects that are selected at one point.

        Parameters
        ----------
        point : int
            A row of `points`. -1 is the last.

        Returns
        -------
        DataFrame
            effect, parent, condition, level, index and coef.
        """
        row = self.coef[point]
        table = Numbering(len(self.names)).table(row.indices.astype(np.int64), self.names)
        return table.assign(coef=row.data)


@documented
def cmenet_path(
    X: ArrayLike,
    y: ArrayLike,
    *,
    lambda_sibling: ArrayLike = None,
    lambda_cousin: ArrayLike = None,
    gamma: float | None = None,
    tau: float | None = None,
    main_penalty: float = 1.0,
    n_lambdas: int = 30,
    lambda_min_ratio: float = 0.1,
    max_effects: int | None = None,
    covariates: ArrayLike = None,
    offset: ArrayLike = None,
    sample_weight: ArrayLike = None,
    entry: ArrayLike = None,
    strata: ArrayLike = None,
    **options: Any,
) -> Path:
    """Fits the model of `CMENet` at a falling sequence, or a grid, of penalties.

    A fit starts from an earlier one, and the strong rules narrow its work. Each is then checked
    over all effects in the search.

    Parameters
    ----------
    $X
    $any_y
    lambda_sibling, lambda_cousin : float or array-like, default=None
        Given both, every pair is fitted: falling `lambda_sibling` for each falling
        `lambda_cousin`. Given one, the other equals it. Given neither, they are equal, and fall
        from the least penalty at which the model is empty.
    $shape_parameters
    n_lambdas : int, default=30
        The number of points, if no lambda is given. They are evenly spaced in the logarithm.
    lambda_min_ratio : float, default=0.1
        The last penalty over the first, if no lambda is given.
    max_effects : int, default=None
        A path, or a row of the grid, ends with the first model that is larger. None is no limit
        for given lambdas, and otherwise half the samples, at most 500.
    $covariates
    $offset
    $sample_weight
    $follow_up
    **options : dict
        `family`, as for `discover`. A fit that predicts some samples perfectly ends the path. And
        as for `CMENet`: `parents`, `conditions`, `exposures`, `min_count`, `covariate_penalty`,
        `adaptive`, `binarize`, `tol`, `max_iter`, `max_markers`, `max_parents`, `n_jobs`,
        `memory_limit`, `client`, `checkpoint` and `verbose`.

    Returns
    -------
    Path
        The coefficients and the figures of each fit.

    See Also
    --------
    CMENet : Fits one penalty, and predicts.
    CMENetCV : Chooses the penalty.

    References
    ----------
    $references

    Examples
    --------
    >>> from cmenet import cmenet_path, simulate
    >>> X, y, _ = simulate(300, 10, n_groups=1, random_state=0)
    >>> path = cmenet_path(X, y, n_lambdas=4, lambda_min_ratio=0.2)
    >>> path.n_effects.tolist()
    [0, 2, 2, 2]

    A grid:

    >>> grid = cmenet_path(X, y, lambda_sibling=[0.2, 0.4], lambda_cousin=[0.1, 0.3])
    >>> grid.points[["lambda_sibling", "lambda_cousin"]].to_numpy().tolist()
    [[0.4, 0.3], [0.2, 0.3], [0.4, 0.1], [0.2, 0.1]]
    """
    check_count("n_lambdas", n_lambdas, 1)
    if not 0 < check_number("lambda_min_ratio", lambda_min_ratio) < 1:
        raise InputError(f"lambda_min_ratio must be between 0 and 1; got {lambda_min_ratio}")
    given = [_falling(values) for values in (lambda_sibling, lambda_cousin) if values is not None]
    family, settings = read_options(options)
    _refuse_other_kinds(settings, "cmenet_path")
    with showing_log(settings.verbose):
        others = {"offset": offset, "sample_weight": sample_weight}
        others |= of_follow_up(family, entry, strata)
        study = study_to_fit(X, y, covariates, binarize=settings.binarize, **others)
        task = plan_task(study, family, settings)
    with showing_log(settings.verbose), task.resources() as resources:
        problem, panel = Problem.of(task, resources), task.data.panel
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
    fits = [on_user_scale(task.data, solver, solution) for solution in solutions]
    coef = sparse_rows([f.effects for f in fits], [f.of_effects for f in fits], panel.shape[1])
    return Path(coef, pd.DataFrame(map(_describe_point, solutions, fits)), panel.names)


def _falling(values: ArrayLike) -> Array:
    lambdas = np.atleast_1d(np.asarray(values, float))
    if lambdas.ndim > 1 or len(lambdas) == 0 or not (np.isfinite(lambdas) & (lambdas > 0)).all():
        raise InputError(f"the lambdas must be a list of positive numbers; got {values!r}")
    return np.sort(lambdas)[::-1]


def _describe_point(solution: Solution, fit: Coefficients) -> dict[str, float]:
    return {
        "lambda_sibling": solution.penalty.lambda_sibling,
        "lambda_cousin": solution.penalty.lambda_cousin,
        "n_effects": len(fit.effects),
        "intercept": fit.intercept,
        "objective": solution.objective,
        "kkt_violation": solution.violation,
        "n_in_memory": solution.n_in_memory,
        "n_screened": solution.n_screened,
        "n_repaired": solution.n_repaired,
    }
