"""What the user asks of the findings, checked."""

from typing import NamedTuple

from cmenet._findings.control import Control, FalseDiscovery, FamilyWise
from cmenet._findings.hypotheses.base import Coverage
from cmenet._planning.options import FindingOptions
from cmenet._runtime import defaults
from cmenet._runtime.errors import InputError, check_choice, check_number

BOTH_RATES = "give error_rate or fdr, not both: the findings have one guarantee or the other"


class SearchRequest(NamedTuple):
    control: Control
    coverage: Coverage


def checked_rate(name: str, rate: object) -> float:
    if not 0 < (checked := check_number(name, rate)) < 1:
        raise InputError(f"{name} must be between 0 and 1; got {rate}")
    return checked


def checked_request(
    options: FindingOptions, pairs: bool = True, summary_stats: bool = False
) -> SearchRequest | None:
    """None if no findings are wanted."""
    check_choice("findings_coding", options.findings_coding, ["all", "panel"])
    flags = {"screen": options.screen, "pairs": pairs, "hubs": options.hubs}
    for name, flag in (flags := flags | {"summary_stats": summary_stats}).items():
        check_choice(name, flag, [True, False])
    if not (pairs or options.hubs or summary_stats):
        raise InputError("with neither pairs nor hubs there is nothing to search for")
    name, rate = ("error_rate", options.error_rate) if options.fdr is None else ("fdr", options.fdr)
    if options.fdr is not None and options.error_rate not in (None, defaults.ERROR_RATE):
        raise InputError(BOTH_RATES)
    if rate is None:
        return None
    checked = checked_rate(name, rate)
    control = FamilyWise(checked) if options.fdr is None else FalseDiscovery(checked)
    coverage = Coverage(options.findings_coding == "all", *map(bool, flags.values()))
    return SearchRequest(control, coverage)
