"""`discover`, `scan` and `cmenet_path`."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from cmenet._design.effects import Numbering
from cmenet._fitting.discovery import discover_study
from cmenet._fitting.fit import checked_shape
from cmenet._fitting.options import DEFAULT_ERROR_RATE, FixedOptions, Options
from cmenet._fitting.scan import scan_study
from cmenet._fitting.task import plan_task
from cmenet._model.families import FAMILIES, Family, default_family
from cmenet._results.describe import Coefficients, on_user_scale
from cmenet._results.model import sparse_rows
from cmenet._runtime.cautions import caution
from cmenet._runtime.errors import InputError, check_choice, check_count, check_number
from cmenet._runtime.progress import showing_log
from cmenet._runtime.types import Array, ArrayLike
from cmenet._solver.path import walk, walk_grid
from cmenet._solver.solver import Solution
from cmenet._study.arguments import study_to_fit

OF_A_PENALISED_FIT = ("adaptive", "covariate_penalty", "tol", "max_iter")


def discover(
    X: ArrayLike,
    y: ArrayLike,
    covariates: ArrayLike = None,
    *,
    family: str = "gaussian",
    error_rate: float = DEFAULT_ERROR_RATE,
    offset: ArrayLike = None,
    sample_weight: ArrayLike = None,
    entry: ArrayLike = None,
    strata: ArrayLike = None,
    **options: Any,
) -> pd.DataFrame:
    """The pairs whose interaction stands against the best additive model. No penalty is involved.

    Parameters
    ----------
    X : Panel, or anything that `Panel.from_array` takes
    y : array
    covariates : DataFrame or array, optional
    family : {"gaussian", "binomial", "poisson", "cox"}
    error_rate : float
        The chance of any finding, over the whole search, for a trait that is purely additive.
    offset, sample_weight : array, optional
        As for `CMENetCV.fit`.
    entry, strata : array, optional
        For "cox". They and y are as for `CMENetSurvivalCV.fit`.
    **options
        Those of `CMENetCV` that describe the data or the machine.

    Returns
    -------
    DataFrame
        What `CMENetCV` gives as `findings_`: a row for each established pair, the surest first.
    """
    model_family, settings = _read_options({"family": family, "min_count": "auto"} | options)
    _ignore_penalty(settings, "discover")
    with showing_log(settings.verbose):
        others = {"offset": offset, "sample_weight": sample_weight}
        others |= _of_follow_up(model_family, entry, strata)
        study = study_to_fit(X, y, covariates, binarize=settings.binarize, **others)
        return discover_study(study, model_family, settings, error_rate).established


def scan(
    X: ArrayLike,
    y: ArrayLike,
    top: int = 100,
    n_jobs: int | None = None,
    *,
    covariates: ArrayLike = None,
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
    family, settings = _read_options(options | {"n_jobs": n_jobs})
    _ignore_penalty(settings, "a scan")
    _refuse_other_kinds(settings, "scan")
    with showing_log(settings.verbose):
        study = study_to_fit(X, y, covariates, binarize=settings.binarize, **_of_follow_up(family))
        return scan_study(study, family, settings, top)


def _of_follow_up(
    family: Family, entry: ArrayLike = None, strata: ArrayLike = None
) -> dict[str, ArrayLike]:
    if family.timed:
        return {"entry": entry, "strata": strata}
    if entry is not None or strata is not None:
        raise InputError(f"entry and strata are for the time to an event, not for {family.name}")
    return {}


def _refuse_other_kinds(settings: Options, function: str) -> None:
    if settings.slopes is not None or settings.max_conditions != 1:
        raise InputError(
            f"{function} has only main effects and CMEs: it takes no slopes or max_conditions"
        )


def _ignore_penalty(settings: Options, function: str) -> None:
    for name in OF_A_PENALISED_FIT:
        if getattr(settings, name) != (default := getattr(Options, name)):
            caution(
                f"{name} has no effect on {function}, which fits no penalised model", UserWarning
            )
            setattr(settings, name, default)


def _read_options(options: dict[str, Any]) -> tuple[Family, Options]:
    name = options.pop("family", default_family(two_classes=False).name)
    check_choice("family", name, FAMILIES)
    # With the penalty's defaults, which are part of a checkpoint's identity.
    return FAMILIES[name], FixedOptions(**vars(Options(**options)))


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
        table = Numbering(len(self.names)).table(row.indices.astype(np.int64), self.names)
        return table.assign(coef=row.data)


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
    """Fits along falling penalties, with warm starts and the strong rules. Each fit is certified.

    Parameters
    ----------
    X, y, gamma, tau, main_penalty, covariates, offset, sample_weight, entry, strata, **options
        As for `CMENet` and `CMENetSurvival`. `family` may also be "binomial" or "cox"; separation
        then ends the path.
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
    family, settings = _read_options(options)
    _refuse_other_kinds(settings, "cmenet_path")
    with showing_log(settings.verbose):
        others = {"offset": offset, "sample_weight": sample_weight}
        others |= _of_follow_up(family, entry, strata)
        study = study_to_fit(X, y, covariates, binarize=settings.binarize, **others)
        task = plan_task(study, family, settings)
    with showing_log(settings.verbose), task.problem() as problem:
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
