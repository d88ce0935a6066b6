"""The user's wishes for a search, and what their defaults come to on the data at hand."""

import math
from dataclasses import dataclass
from typing import Any

from cmenet._design.effects import Scope
from cmenet._model.response import Response
from cmenet._runtime.errors import InputError, check_choice, check_count
from cmenet._runtime.limits import MAX_EFFECTS
from cmenet._runtime.types import Array
from cmenet._tuning.few_samples import scarcity

SELECTIONS = ("auto", "ebic", "1se", "min")
CHEAP_FOLDS = 5_000, 1e9  # the most rows, and rows times pairs, at which folds run unasked


@dataclass(frozen=True)
class Plan:
    cv: Any
    selection: str
    search: str
    refit: bool
    max_effects: int | None
    random_state: Any
    stability: int

    def __post_init__(self) -> None:
        check_choice("selection", self.selection, SELECTIONS)
        check_count("stability", self.stability, 0)
        check_choice("search", self.search, ["auto", "paper"])
        if (
            self.max_effects is not None
            and check_count("max_effects", self.max_effects, 1) > MAX_EFFECTS
        ):
            raise InputError(f"max_effects must be at most {MAX_EFFECTS:,}; got {self.max_effects}")

    def rule(self, scope: Scope, response: Response) -> str:
        if self.selection != "auto":
            return self.selection
        if self.search == "paper":
            return "min"
        few = scarcity(len(response.y), scope) > 0
        return "few" if few and _most_folds(response) >= 10 else "ebic"

    def folds(self, scope: Scope, response: Response, groups: Array | None) -> Any:
        """`cv` with its default filled in, which may be no folds at all (None)."""
        if self.cv is not None:
            return self.cv
        n, most = len(response.y), _most_folds(response)
        needed = (
            self.rule(scope, response) != "ebic" or self.search == "paper" or groups is not None
        )
        cheap = most >= 10 and n <= CHEAP_FOLDS[0] and scope.scan_work(n) <= CHEAP_FOLDS[1]
        if not needed and not (cheap and self.selection == "auto"):
            return None
        return max(
            2,
            min(
                10 if self.search == "paper" else 5,
                most,
                most if groups is None else len(set(groups)),
            ),
        )

    def size_cap(self, rule: str, n: int) -> int:
        """`max_effects` with its default filled in."""
        most = int(n / math.log(n)) if rule == "few" else 300
        return self.max_effects or max(1, min(n // 2 if rule == "min" else n // 3, most))


def _most_folds(response: Response) -> int:
    """The samples, or those of the rarer class."""
    y = response.y
    return int(min(y.sum(), len(y) - y.sum())) if response.family.name == "binomial" else len(y)
