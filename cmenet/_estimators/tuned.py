"""The estimators that choose their penalty."""

from dataclasses import dataclass
from typing import Any, Self

from cmenet._estimators.base import Estimator
from cmenet._estimators.inputs import as_vector
from cmenet._estimators.responses import Regressor
from cmenet._solver.problem import Problem
from cmenet._tuning.outcome import Outcome
from cmenet._tuning.tune import Plan, tune


@dataclass(eq=False, repr=False, kw_only=True)
class TunedPenalty(Estimator):
    cv: Any = None
    selection: str = "auto"
    search: str = "auto"
    refit: bool = False
    max_effects: int | None = None
    random_state: Any = 0

    def _solve(self, problem: Problem, groups: Any) -> Outcome:
        groups = None if groups is None else as_vector(groups, len(problem.response.y), "groups")
        plan = Plan(
            self.cv, self.selection, self.search, self.refit, self.max_effects, self.random_state
        )
        return tune(problem, plan, groups)


@dataclass(eq=False, repr=False, kw_only=True)
class CMENetCV(Regressor, TunedPenalty):
    """Finds main effects and conditional main effects, and chooses the penalty itself.

    The model is a stationary point of the penalised loss, checked over all effects. Fits inside
    the search are checked against a pool of candidates from their own training rows.

    Parameters
    ----------
    cv : int, splitter, list of (train, test) rows, or a fold label for each row, optional
        By default 5 folds, or none where the data is large and the selection needs none.
    selection : {"auto", "ebic", "1se", "min"}
        "auto" is for discovery: the extended BIC, or cross-validation where samples are too few
        for it. "min", the least validation error, is for prediction. "1se" is the sparsest model
        within one standard error of that.
    search : {"auto", "paper"}
        "paper" is Algorithm 2 as published, with "min" as its default selection.
    refit : bool
        Reports the selected effects' coefficients without shrinkage.
    max_effects : int, optional
        The largest model to try; by default 300, or fewer with few samples.
    random_state : int, optional
        Seeds the folds.
    binarize : {None, "median"}
        Splits continuous columns of X at their medians.
    tol, max_iter : float, int
        The KKT violation to reach, relative to the penalty, and the sweeps allowed for it.
    n_jobs : int, optional
        Threads; by default every available CPU. The result does not depend on it.
    verbose : bool
        Shows the log and progress on stderr.

    Attributes
    ----------
    effects_ : DataFrame
        A row for each selected effect: effect, parent, condition, level, coef and more.
    coef_ : sparse matrix of shape (1, p′)
        Coefficients of the -1/0/+1 columns.
    intercept_, objective_, kkt_violation_ : float
    lambda_sibling_, lambda_cousin_, gamma_, tau_, main_penalty_ : float
    cv_results_ : dict of arrays
        Every setting tried.
    """

    def fit(self, X: Any, y: Any, *, groups: Any = None) -> Self:
        """Fits the model. Rows with one label in `groups`, such as a family, stay in one fold."""
        return self._fit(X, y, groups)
