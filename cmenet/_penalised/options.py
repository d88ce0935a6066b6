"""The parameters of a tuned fit."""

from dataclasses import dataclass

from cmenet._penalised.tuning.plan import TuningOptions
from cmenet._planning.options import FindingOptions, Options
from cmenet._runtime import defaults


@dataclass(eq=False, repr=False, kw_only=True)
class TunedOptions(FindingOptions, TuningOptions, Options):
    min_count: int | str = defaults.TUNED_MIN_COUNT
    background: bool = False
