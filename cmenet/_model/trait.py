"""A study's trait as the numbers that its family models."""

from dataclasses import dataclass

import numpy as np

from cmenet._model.families import Family
from cmenet._runtime.errors import InputError, listing
from cmenet._runtime.types import Array
from cmenet._study.columns import as_numbers

Label = str | int | float | bool


@dataclass(frozen=True)
class CodedTrait:
    values: Array
    classes: list[Label] | None = None  # in scikit-learn's order; the second is 1


def code_trait(y: Array, family: Family, classes: list[Label] | None = None) -> CodedTrait:
    """A fitted model gives its `classes`."""
    if not family.two_classes:
        values = as_numbers(y, len(y), "y")
        family.check(values)
        return CodedTrait(values)
    if y.dtype.kind == "f":
        as_numbers(y, len(y), "y")
    if len(set(y.tolist())) > 2:
        from sklearn.utils.multiclass import check_classification_targets  # slow to load

        check_classification_targets(y)
    labels = np.unique(y) if classes is None else np.array(classes)
    if len(labels) == 1:
        raise InputError(f"y has only one class, {listing(labels)}")
    if len(labels) > 2 or not np.isin(y, labels).all():
        raise InputError(f"Only binary classification is supported; y has {listing(np.unique(y))}")
    plain = [label.item() if isinstance(label, np.generic) else label for label in labels.tolist()]
    return CodedTrait((y == labels[1]).astype(float), plain)
