"""The interactions to replicate, from findings of any release, a model, or two typed columns."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd
from scipy.special import ndtri

from cmenet._panel.identity import variant_name
from cmenet._panel.labels import parse_number
from cmenet._readers.results import read_results
from cmenet._readers.rows import Table
from cmenet._runtime.errors import InputError, listing
from cmenet._runtime.progress import log
from cmenet._tables.details import EVERY_ROLE, ROLES, SCORE, hub_name
from cmenet._tables.words import Row, records

CODINGS = {"dom": "dominant", "rec": "recessive", "add": "additive"}
# What + means, as every release has put it in words; and the coding and the allele of that.
_MEANINGS = [
    (re.compile("carries (.*)"), "dominant"),
    (re.compile("is homozygous (.*)"), "recessive"),
    (re.compile("is (.*)"), ""),
]
_OF_COUNTS = {"is 1 or 2": "counted", "is 0 or 1": "other"}
_OF_A_HUB = ("chrom", "position", "allele", "other_allele", "coding", "proxies")
_SITE = re.compile(r"(\w+):(\d+)(?::[A-Z]+:[A-Z]+)?")
_HEADER_WORD = re.compile(r"(?i)(marker|snp|variant|locus|rs_?id|id|gene|var)?[ _.#-]?[12ab]?")


@dataclass(frozen=True)
class Side:
    """A marker or covariate of a listed interaction. What the list does not say is None."""

    name: str
    coding: str | None = None  # "" for a column of two values
    allele: str | None = None  # that + is about
    other_allele: str | None = None
    chrom: str = ""
    position: int = 0
    proxies: tuple["Side", ...] = ()  # to try in turn, if a cohort lacks it


@dataclass(frozen=True)
class ListedInteraction:
    effect: str
    sides: tuple[Side, ...]
    interaction: float  # NaN if the list has none
    std_error: float
    family: str | None
    ranked: bool | None


def _number(row: Row, name: str) -> float:
    value = parse_number(str(row.get(name)).replace(",", "."))
    return math.nan if value is None else value


def _text(row: Row, name: str) -> str | None:
    """pandas reads a column of alleles 1 and 2, or of chromosomes, as numbers."""
    if (value := row.get(name)) is None or pd.isna(value):
        return None
    return (
        str(value).removesuffix(".0") if isinstance(value, float) else str(value)
    ).strip() or None


def _from_words(words: str) -> tuple[str | None, str | None]:
    """The coding and the allele, from what a table says that + means."""
    if words in _OF_COUNTS:
        return "dominant", _OF_COUNTS[words]
    matches = ((coding, pattern.fullmatch(words)) for pattern, coding in _MEANINGS)
    return next(((coding, match[1]) for coding, match in matches if match), (None, None))


def _proxies(row: Row, role: str, coding: str | None) -> Iterator[Side]:
    """Older findings name them, but do not say which allele goes with the marker's."""
    described = (_text(row, f"{role}_proxies") or "").split("; ")
    for name, site, allele, other in (
        parts for entry in described if len(parts := entry.rsplit(" ", 3)) == 4
    ):
        chrom, _, position = site.rpartition(":")
        yield Side(name, coding, allele, other, chrom, int(position) if position.isdecimal() else 0)
    if f"{role}_proxies" not in row:
        names = filter(None, (_text(row, f"{role}_markers") or "").split("; "))
        yield from (Side(variant_name(name), coding) for name in names)


def _side(row: Row, role: str, name: str, place: str) -> Side:
    """One role of a row. `place` names the row in an error."""
    coding, allele = _from_words(_text(row, f"{role}_plus") or "")
    if f"{role}_coding" in row:
        coding = _text(row, f"{role}_coding") or ("" if _text(row, f"{role}_allele") else None)
    if name != variant_name(name):
        name, coding = variant_name(name), coding or CODINGS[name[-3:]]
    if coding and (coding := CODINGS.get(coding.lower(), coding.lower())) not in CODINGS.values():
        raise InputError(
            f"{place}: {role}_coding is {coding!r}; it may be dominant, recessive or additive"
        )
    alleles = (_text(row, f"{role}_alleles") or "").split("/")
    other = _text(row, f"{role}_other_allele") or (alleles[1] if len(alleles) == 2 else None)
    chrom, position = _text(row, f"{role}_chrom") or "", _number(row, f"{role}_position")
    if not chrom and (site := _SITE.fullmatch(name)):
        chrom, position = site[1], int(site[2])
    side = Side(name, coding, _text(row, f"{role}_allele") or allele, other)
    return replace(
        side,
        chrom=chrom,
        position=int(position) if chrom and math.isfinite(position) else 0,
        proxies=tuple(_proxies(row, role, coding)),
    )


def _estimate(row: Row) -> tuple[float, float]:
    """Older findings give the parent's effect at each level, and so half their difference."""
    if "interaction" in row:
        return _number(row, "interaction"), _number(row, "std_error")
    levels = [level for name in ("level", "level2") if (level := _text(row, name))]
    sign = math.prod(-1 if level == "-" else 1 for level in levels)
    estimate = sign * (_number(row, "coef") - _number(row, "other_coef")) / 2 ** len(levels)
    z = -float(ndtri(max(_number(row, "p_value"), 1e-300) / 2))
    return estimate, abs(estimate) / z if z > 0 else math.nan


def with_plain_headers(table: pd.DataFrame) -> pd.DataFrame:
    """So that "Std. error" is std_error. A hub becomes the condition of the polygenic score."""
    table = table.rename(columns=lambda name: "_".join(re.findall(r"[^\s._-]+", str(name).lower())))
    if not {"marker", "partners"} <= set(table) or "parent" in table:
        return table
    table = table.assign(effect=[hub_name(str(name)) for name in table["marker"]])
    names = {name: f"condition_{name}" for name in _OF_A_HUB} | {"marker": "condition"}
    return table.rename(columns=names).assign(parent=SCORE, tier="hub")


def listed_in(
    table: pd.DataFrame, source: str, trait: str | None = None
) -> list[ListedInteraction]:
    """`trait` chooses among the rows of a table that has several traits."""
    table = with_plain_headers(table)
    if not set(ROLES) <= set(table):
        if table.shape[1] != 2:
            raise InputError(
                f"{source} needs the columns 'parent' and 'condition', or else just two columns of "
                f"markers. It has {listing(table.columns)}"
            )
        table = table.set_axis(ROLES, axis=1)
    if "trait" in table and table["trait"].nunique() > 1:
        if not (own := table["trait"] == trait).any():
            raise InputError(
                f"{source} has the findings of several traits: {listing(table['trait'].unique())}. "
                "Give those of one, or give the trait one of these names"
            )
        table = table[own]
    found = []
    for line, row in zip(table.index, records(table), strict=True):
        place = f"{source}, {table.index.name or 'row'} {line}"
        names = {role: name for role in EVERY_ROLE if (name := _text(row, role))}
        if "parent" in names and "index" in row and "condition" not in names:
            continue  # a main effect of a model
        if not set(ROLES) <= set(names):
            raise InputError(f"{place}: an interaction needs two names")
        sides = tuple(_side(row, role, name, place) for role, name in names.items())
        ranked = _text(row, "normal_scores")
        found.append(
            ListedInteraction(
                _text(row, "effect") or " x ".join(names.values()),
                sides,
                *_estimate(row),
                _text(row, "family"),
                None if ranked is None else ranked.lower() == "true",
            )
        )
    return found


def read_pairs(path: Path) -> pd.DataFrame:
    """From a table of text, with a header or without."""
    header = Table(path).header
    is_named = {name.lower() for name in header} >= set(ROLES)
    # A marker's name has a digit, and a header has none but to count its two columns.
    is_data = any(re.search(r"\d", name) and not _HEADER_WORD.fullmatch(name) for name in header)
    if len(header) == 2 and not is_named:
        log.info("The first line of %s is taken as %s", path, "a pair" if is_data else "a header")
    return read_results(path, list(ROLES) if len(header) == 2 and is_data else None)
