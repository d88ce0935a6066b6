"""What the search needs of a kind of interaction."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cmenet._findings.control import Z_GRID, least_z
from cmenet._findings.genome.terms import NO_TERMS, Factor, decode
from cmenet._findings.hypotheses.forms import Form
from cmenet._findings.hypotheses.interaction import markers_of
from cmenet._findings.null.leave_region_out import LeaveRegionOut
from cmenet._findings.null.mixed import MixedModel
from cmenet._findings.null.null_model import NullModel
from cmenet._findings.quick import quick_z
from cmenet._findings.statistics import Statistic, log_p_value
from cmenet._planning.space import SearchSpace
from cmenet._runtime.plugins import import_folder
from cmenet._runtime.types import Array


def other_cuts(cuts: Array) -> dict[int, str]:
    """The coding of each marker that is not cut as in the panel."""
    return {
        int(marker): Factor(kind).name.lower()
        for marker, kind in zip(*decode(cuts), strict=True)
        if kind in (Factor.DOMINANT, Factor.RECESSIVE)
    }


@dataclass(frozen=True)
class Finding:
    term: Array  # under the codings that fit best
    cuts: Array  # the same under the cuts that do, if one of those codings is a count
    parts: Array  # in the scope's numbering: markers, or a covariate with slopes and a marker
    statistic: Statistic
    of_cuts: Statistic
    expected: float  # its E
    tier: str
    support: tuple[Array, ...]  # for each marker, those that would do nearly as well
    needed: float  # the |z| that it needed
    beside_curve: float  # its |z| beside a curve of the additive prediction
    vanishes_on: str | None = None  # a scale on which it is not significant

    @property
    def other_cuts(self) -> dict[int, str]:
        return other_cuts(self.cuts)

    @property
    def counted(self) -> Array:
        """The markers whose allele count fits better than their cut."""
        return decode(self.cuts)[0][decode(self.term)[1] == Factor.ADDITIVE]


class Coverage(NamedTuple):
    every_coding: bool = True  # of a pair's markers, and not only the panel's
    screen: bool = True  # where that saves time
    pairs: bool = True  # and the other kinds of hypothesis
    hubs: bool = True
    summary_stats: bool = False  # of each parent with every marker


class ScannedTerms(NamedTuple):
    terms: Array
    unlisted: float  # the highest quick |z| that any other may have


class Hypotheses(ABC):
    """All the products of one kind in a space's scope. A `level` is the log of an allowed E."""

    tier: str
    order: int  # in which the kinds are searched

    def __init__(
        self, null: NullModel, space: SearchSpace, coverage: Coverage, earlier: list[Finding]
    ) -> None:
        """`earlier` are the findings of the kinds that were searched before."""
        self.null = null  # the search puts a new one here as each term joins
        self.space, self.coverage, self.earlier = space, coverage, earlier

    @property
    def model(self) -> MixedModel:
        return self.null.model

    @staticmethod
    @abstractmethod
    def is_searched(null: NullModel, space: SearchSpace) -> bool: ...

    @abstractmethod
    def n_tests(self, z: Array) -> Array:
        """As how many independent tests they count, at each z."""

    @abstractmethod
    def scan(self, level: float) -> ScannedTerms:
        """Those that may pass, from a pass over them all with the model's present residual."""

    @abstractmethod
    def describe(self, finding: Finding, null: NullModel, leave_out: LeaveRegionOut) -> Form:
        """The effect that names a finding, and its size at each level of the condition."""

    def log_expected(self, terms: Array, z: Array) -> Array:
        """log E for each term: its two-sided p times the number of tests."""
        return log_p_value(z) + np.log(np.maximum(self.n_tests(z), 1))

    def least_z(self, level: float) -> float:
        """What any of them needs."""
        return float(least_z(Hypotheses.log_expected(self, NO_TERMS, Z_GRID), level))

    def needed_z(self, term: Array, level: float) -> float:
        """What this one needs."""
        log_expected = self.log_expected(np.tile(term, (len(Z_GRID), 1)), Z_GRID)
        return float(np.interp(-level, -log_expected, Z_GRID))

    def quick_z(self, terms: Array) -> Array:
        """Each term's |z| from the residual's means in its cells, less the relatives' inflation."""
        return np.abs(quick_z(self.model, terms)) / math.sqrt(self.model.pair_inflation.left)

    def cuts(self, term: Array) -> Array:
        """The product of two-level factors that describes it best."""
        return term

    def tier_of(self, term: Array, z: float) -> str:
        return self.tier

    def parts(self, term: Array) -> Array:
        """As for `Finding.parts`."""
        return markers_of(term)

    def support(self, term: Array) -> tuple[Array, ...]:
        """As for `Finding.support`."""
        return ()

    def scan_likeliest(self, level: float) -> Array:
        """More for the shortlist, from a pass that is cheap enough to repeat as the model grows."""
        return NO_TERMS

    def widen(self, gain: float) -> bool:
        """Lengthens the shortlist, if a term that it had no room for could pass with `gain` times
        its quick z. Returns whether to scan again."""
        return False

    def set_aside(self, terms: Array, quick: Array, level: float) -> Array:
        """Deals with some shortlisted terms that cannot be findings, and returns their places."""
        return np.zeros(0, np.int64)

    def note(self, finding: Finding) -> None:  # noqa: B027
        """Learns of a new finding of this kind."""


def kinds_of_hypotheses() -> list[type[Hypotheses]]:
    """Those in the files of this folder, in their order."""
    import_folder(__package__)
    return sorted(Hypotheses.__subclasses__(), key=lambda kind: kind.order)
