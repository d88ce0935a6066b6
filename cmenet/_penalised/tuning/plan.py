"""What the user's wishes for a search come to on the data at hand."""

import math
from dataclasses import dataclass

from cmenet._effects.scope import Scope
from cmenet._model.response import Response
from cmenet._penalised.tuning.folds import Folding
from cmenet._penalised.tuning.rules import RULES, ExtendedBic, FewSamples, GroupedBic, Rule
from cmenet._penalised.tuning.settings import CHEAP_FOLDS, FEW_SAMPLES, LEAST_TO_VALIDATE
from cmenet._penalised.tuning.strategies import SEARCHES, PenaltySearch
from cmenet._runtime import defaults
from cmenet._runtime.errors import InputError, check_choice, check_count
from cmenet._runtime.limits import MAX_EFFECTS
from cmenet._runtime.types import Array, RandomState


@dataclass(eq=False, repr=False, kw_only=True)
class TuningOptions:
    cv: Folding | None = None
    selection: str = defaults.SELECTION
    search: str = defaults.SEARCH
    refit: bool = False
    max_effects: int | None = None
    random_state: RandomState = defaults.SEED
    stability: int = defaults.STABILITY


@dataclass(frozen=True)
class Plan:
    search: PenaltySearch
    rule: Rule
    cv: Folding | None  # None for no folds
    max_effects: int


def make_plan(
    options: TuningOptions, scope: Scope, response: Response, groups: Array | None
) -> Plan:
    """Checks the options, and chooses the rule and the folds that they leave open."""
    check_choice("selection", options.selection, ["auto", *RULES])
    check_count("stability", options.stability, 0)
    check_choice("search", options.search, SEARCHES)
    cap = options.max_effects
    if cap is not None and check_count("max_effects", cap, 1) > MAX_EFFECTS:
        raise InputError(f"max_effects must be at most {MAX_EFFECTS:,}; got {cap}")
    y = response.y[response.counted(None)]
    n, most_folds = len(y), response.family.most_folds(y)
    search, can_validate = SEARCHES[options.search], most_folds >= LEAST_TO_VALIDATE
    automatic: Rule = ExtendedBic() if groups is None else GroupedBic()
    if can_validate and n < FEW_SAMPLES * math.log(scope.n_effects):
        automatic = FewSamples()
    rule = RULES.get(options.selection) or search.default_rule or automatic
    cheap = can_validate and n <= CHEAP_FOLDS[0] and scope.scan_work(n) <= CHEAP_FOLDS[1]
    cv = options.cv
    if cv is None and (
        rule.needs_folds
        or search.needs_folds
        or groups is not None
        or (cheap and rule is automatic)
    ):
        cv = max(2, min(search.n_folds, most_folds, n if groups is None else len(set(groups))))
    return Plan(search, rule, cv, cap or max(1, rule.size_cap(n)))
