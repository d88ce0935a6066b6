"""What a search could have found, and the best pairs that it did not establish."""

from cmenet._tables.result import TraitResult
from cmenet._tables.words import Row


def power_lines(result: TraitResult) -> list[str]:
    """For the summary and the closing screen."""
    return []


def power_section(result: TraitResult) -> Row:
    """The values of power.html."""
    return {}
