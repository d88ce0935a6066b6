"""Folds: a solver on the training rows, and its error on the others."""

import numbers
from collections.abc import Collection, Iterable
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from cmenet._model.response import Response
from cmenet._penalised.solver.solver import Solution, Solver
from cmenet._penalised.tuning.settings import FOLDS_OF_AN_ITERATOR
from cmenet._runtime.errors import InputError, check_count
from cmenet._runtime.types import Array, ArrayLike, RandomState

Split = tuple[Array, Array]  # flags of the training rows, and of the validation rows


@runtime_checkable
class Splitter(Protocol):
    def split(self, X: Array, y: Array, groups: Array | None) -> Iterable[Split]: ...


# A count, a splitter, pairs of training and validation rows, or a fold label for each row.
Folding = int | Splitter | Iterable[ArrayLike]


def _splitter(count: int, stratified: bool, grouped: bool, random_state: RandomState) -> Splitter:
    from sklearn import model_selection  # slow to load

    if isinstance(random_state, np.random.Generator):
        random_state = int(random_state.integers(2**32))
    kind = getattr(model_selection, "Stratified" * stratified + "Group" * grouped + "KFold")
    return kind(count, shuffle=True, random_state=random_state)


def make_splits(
    cv: Folding, response: Response, groups: Array | None, random_state: RandomState
) -> list[Split]:
    """From any form of `cv`. A count gives shuffled folds, stratified and grouped where that applies."""
    y, n = response.y, len(response.y)
    if isinstance(cv, numbers.Integral):
        stratified = response.family.strata(y) is not None
        cv = _splitter(check_count("cv", cv, 2), stratified, groups is not None, random_state)
    if isinstance(cv, str) or not isinstance(cv, Splitter | Iterable):
        raise InputError(f"cv must be a count, a splitter or a list of folds; got {cv!r}")
    try:
        pairs = list(cv.split(np.zeros((n, 1)), y, groups) if isinstance(cv, Splitter) else cv)
    except ValueError as error:
        raise InputError(f"the folds cannot be made: {error}") from None
    if len(pairs) == n and np.isscalar(pairs[0]):
        labels = np.array(pairs)
        pairs = [(labels != label, labels == label) for label in np.unique(labels)]
    if not pairs:
        raise InputError("cv holds no fold")
    return [_flags(pair, n, number) for number, pair in enumerate(pairs)]


def generator(random_state: RandomState) -> np.random.Generator:
    """From a seed, a Generator or scikit-learn's RandomState."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31))
    return np.random.default_rng(random_state)


def random_share(
    n: int, share: float, rng: np.random.Generator, groups: Array | None, classes: Array | None
) -> Array:
    """Flags about that share of the rows: whole groups if there are any, or else of each class."""
    units = np.arange(n) if groups is None else pd.factorize(groups)[0]
    strata = np.zeros(units.max() + 1) if classes is None or groups is not None else classes
    taken = np.zeros(len(strata), bool)
    for stratum in np.unique(strata):
        members = np.flatnonzero(strata == stratum)
        taken[rng.permutation(members)[: round(share * len(members))]] = True
    if not 2 <= taken[units].sum() <= n - 2:
        raise InputError(f"a share of {share:g} of {n:,} samples leaves too few on one side")
    return taken[units]


def count_folds(cv: Folding | None, n_rows: int) -> int:
    """For planning only."""
    if cv is None or isinstance(cv, numbers.Integral):
        return min(max(int(cv or 0), 0), n_rows)
    if isinstance(cv, Collection) and not isinstance(cv, str):
        return len(set(cv)) if len(cv) == n_rows and np.isscalar(next(iter(cv))) else len(cv)
    return getattr(cv, "n_splits", FOLDS_OF_AN_ITERATOR)


def _flags(pair: ArrayLike, n: int, number: int) -> Split:
    train, test = np.zeros((2, n), bool)
    try:
        train_rows, test_rows = pair
        train[np.asarray(train_rows)], test[np.asarray(test_rows)] = True, True
    except (IndexError, TypeError, ValueError) as error:
        raise InputError(
            f"fold {number} is not a pair of lists of rows out of {n}: {error}"
        ) from None
    if (train & test).any() or not train.any() or not test.any():
        raise InputError(
            f"fold {number} must have training and validation rows, and none that is both"
        )
    return train, test


class Validator:
    """Scores a solver's models on rows that it has not seen."""

    def __init__(self, solver: Solver, test: Array) -> None:
        self._solver, self._mass = solver, solver.response.mass(test).astype(float)
        self._weights = self._mass[self._mass > 0]

    def __call__(self, solution: Solution) -> Array:
        """The sums of w, wd, w², w²d and w²d², for weights w and deviances d; then the AUC's terms."""
        response, weights = self._solver.response, self._weights
        eta = self._solver.design.combine(solution.effects, solution.coef)
        eta += solution.fixed_coef @ response.fixed + response.offset
        # In units of the trait's size, so that the fourth powers neither overflow nor vanish.
        deviance = response.family.deviances(response.y, eta, self._mass) / response.deviance_unit
        deviance = weights * np.minimum(deviance, 1e100)
        squares = weights @ weights, weights @ deviance, deviance @ deviance
        concordance = response.family.concordance(response.y, eta, self._mass)
        return np.array([weights.sum(), deviance.sum(), *squares, *concordance])


def pooled_error(scores: Iterable[Array], response: Response) -> tuple[float, float, float]:
    """The mean deviance over all validation rows, its standard error, and the AUC within folds."""
    count, total, plain, mixed, squares, ordered, pairs = sum(scores, np.zeros(7)).tolist()
    if count == 0:
        raise InputError("no validation row has any weight")
    mean, unit = total / count, response.deviance_unit
    scatter = max(squares - mean * (2 * mixed - mean * plain), 0.0)
    return mean * unit, scatter**0.5 / count * unit, ordered / pairs if pairs else np.nan
