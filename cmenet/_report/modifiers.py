"""The modifiers of a given locus, in words and plots."""

from cmenet._tables.result import TraitResult
from cmenet._tables.words import Row


def modifier_lines(result: TraitResult) -> list[str]:
    """For the summary and the closing screen."""
    return []


def modifier_section(result: TraitResult) -> Row:
    """The values of modifiers.html."""
    return {}
