"""The regional plots of a finding."""

from cmenet._tables.result import TraitResult
from cmenet._tables.words import Row


def regional_images(result: TraitResult, row: Row) -> Row:
    """The values of regions.html, for a finding's card."""
    return {}
