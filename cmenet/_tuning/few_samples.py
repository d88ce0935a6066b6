"""The default choice when the samples are too few for the extended BIC alone."""

import math
from collections.abc import Callable, Sequence

from cmenet._design.effects import Scope
from cmenet._solver.solver import Solution
from cmenet._tuning.folds import Validator, pooled_error
from cmenet._tuning.search import Member
from cmenet._tuning.trials import Trial, least_error, within

# In samples for each log p′. Below the first, the extended BIC misses too much to predict well.
FEW, VERY_FEW = 20, 6
AGREEMENT = 0.85  # the share of a model's effects that the folds must find again
SEARCH_COST = 1.5  # times the extended BIC's charge, when the samples are very few
EBIC_MARGIN = 4  # a Bayes factor of 7, for a model that nothing else vouches for
CLEAR_SIGNAL = 2  # standard errors by which a model must beat the empty one to need no other test


def scarcity(n: int, scope: Scope) -> float:
    """0 if the samples are enough for the extended BIC, rising to 1 if they are very few."""
    samples = n / max(math.log(scope.n_mains + scope.n_cmes), 1e-9)
    return min(max((FEW - samples) / (FEW - VERY_FEW), 0.0), 1.0)


def choose_with_few_samples(
    exchanged: Trial, path: Sequence[Trial], scarcity: float, test: Callable[[], bool] | None
) -> Trial:
    """The exchange search's model if it is to be trusted, or else a shrunken one from `path`.

    The scarcer the samples, the better the first must validate, and the larger the second may be.
    `test` says whether there is a signal, and is run only if cross-validation leaves a doubt.
    """
    best, empty = least_error(path), path[0]
    lenience = 1 if exchanged.agreement >= AGREEMENT else 1 - 1.5 * scarcity
    error = min(exchanged.error, exchanged.own_error)
    if exchanged.size > 0 and error <= best.error + lenience * best.standard_error:
        return exchanged
    doubt = (CLEAR_SIGNAL if test else 1) * best.standard_error
    if empty.error <= best.error + doubt and not (test and test()):
        return exchanged if exchanged.ebic <= -EBIC_MARGIN * scarcity else empty
    close = within(path, abs(scarcity - 0.5))
    shrunken = close[-1] if scarcity > 0.5 else close[0]
    return shrunken if shrunken.size else exchanged


def own_error(whole: Member, solution: Solution, scarcity: float) -> float:
    """A model's error on new rows, judged from its fit to all rows and the search behind it.

    Folds can be too small to find a model that all the rows single out, and then undersell it.
    """
    design, response, size = whole.solver.design, whole.solver.response, len(solution.effects)
    fitted = pooled_error([Validator(whole.solver, design.rows)(solution)], response)[0]
    n_cmes = int((solution.effects >= design.n_markers).sum())
    optimism = 2 * size + SEARCH_COST * scarcity * whole.criterion.charge(size - n_cmes, n_cmes)
    dispersion = fitted if response.family.name == "gaussian" else max(fitted, 1.0)
    return fitted + dispersion * math.expm1(optimism / design.n)
