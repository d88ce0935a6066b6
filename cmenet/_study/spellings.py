"""Labels that differ only in case or spaces are one label."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from cmenet._runtime.cautions import caution
from cmenet._runtime.progress import NOT_PUBLISHED, log
from cmenet._runtime.types import Array

_DOUBLED = re.compile(r"(([a-z])[/|]?\2 ?)+")  # a genotype, as in Aa or AaBb


def folded(label: str) -> str:
    """Without what differs between two ways to type one word."""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().rstrip(". ").split())


def spelling_keys(labels: Iterable[str], known: Iterable[str]) -> list[str]:
    """Equal for two spellings of one label. Case counts where the `known` labels are genotypes."""
    words = set(map(folded, known))
    by_case = all(map(_DOUBLED.fullmatch, words)) and len(words) == 1
    if by_case or (len(words) == 1 and len(min(words)) == 1):
        return [unicodedata.normalize("NFC", label.strip()) for label in labels]
    return list(map(folded, labels))


def usual_spellings(counts: pd.Series, name: str) -> dict[str, str]:
    """For the counts of labels: each one's commonest spelling."""
    labels = counts.sort_index().sort_values(ascending=False, kind="stable").index.tolist()
    first: dict[str, str] = {}
    keys = spelling_keys(labels, labels)
    usual = {label: first.setdefault(key, label) for label, key in zip(labels, keys, strict=True)}
    if others := [label for label in labels if usual[label] != label]:
        caution(f"Labels of {name} that differ only in case or spelling are taken as one")
        log.warning("They are such as %r and %r", others[0], usual[others[0]], extra=NOT_PUBLISHED)
    return usual


def with_one_spelling(values: Array, name: str) -> Array:
    """What is not text stays as it is."""
    if values.dtype.kind not in "OU":
        return values
    places, labels = pd.factorize(values)
    if not all(isinstance(label, str) for label in labels) or not len(labels):
        return values
    usual = usual_spellings(pd.Series(np.bincount(places[places >= 0]), labels), name)
    return np.array([*map(usual.get, labels), None], object)[places]
