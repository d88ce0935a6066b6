"""The keywords that the functions share."""

from typing import Any

from cmenet._model.families import FAMILIES, Family, default_family
from cmenet._planning.options import FixedOptions, Options
from cmenet._runtime.cautions import caution
from cmenet._runtime.errors import InputError, check_choice, listing
from cmenet._runtime.types import ArrayLike

OF_A_PENALISED_FIT = ("adaptive", "covariate_penalty", "tol", "max_iter")
OF_NO_ANALYSIS = {*OF_A_PENALISED_FIT, *vars(FixedOptions()).keys() - vars(Options())}


def of_follow_up(
    family: Family, entry: ArrayLike = None, strata: ArrayLike = None
) -> dict[str, ArrayLike]:
    if family.timed:
        return {"entry": entry, "strata": strata}
    if entry is not None or strata is not None:
        raise InputError(f"entry and strata are for the time to an event, not for {family.name}")
    return {}


def ignore_penalty(settings: Options, function: str) -> None:
    for name in OF_A_PENALISED_FIT:
        if getattr(settings, name) != (default := getattr(Options, name)):
            caution(
                f"{name} has no effect on {function}, which fits no penalised model", UserWarning
            )
            setattr(settings, name, default)


def read_options(options: dict[str, Any]) -> tuple[Family, Options]:
    name = options.pop("family", default_family(two_classes=False).name)
    check_choice("family", name, FAMILIES)
    if unknown := sorted(set(options) - set(vars(Options()))):
        raise TypeError(f"this function takes no argument {listing(unknown)}")
    # With the penalty's defaults, which are part of a checkpoint's identity.
    return FAMILIES[name], FixedOptions(**vars(Options(**options)))
