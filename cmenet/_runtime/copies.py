"""Objects that never change once they are made."""

import copy

from cmenet._runtime.types import Item


def changed(original: Item, **attributes: object) -> Item:
    """As `dataclasses.replace`, for any object. The copy shares all else with it, its caches too."""
    twin = copy.copy(original)
    vars(twin).update(attributes)
    return twin
