"""Samples whose residuals go together: copies of one genotype, and the user's families.

Relatives also share a product of two markers, which no additive model allows for. With t the
tested column and ρ the correlation of two relatives' residuals, the variance of the score is larger
by the design effect 1 + ρ Σ tᵢtⱼ / Σ tᵢ², where the first sum is over the pairs of relatives.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from cmenet._findings.genome.copies import join_pairs
from cmenet._runtime.types import Array


class Sharing(NamedTuple):
    design_effect: float
    freedom: float  # the degrees of freedom with which that is known


def _first_of_each(labels: Array) -> Array:
    """For each sample, the first that has its label. The text "0" is PLINK's for no family."""
    numbers, names = pd.factorize(labels, use_na_sentinel=False)
    first = np.unique(numbers, return_index=True)[1]
    is_none = np.array([pd.isna(name) or name == "0" for name in names.tolist()])
    return np.where(is_none[numbers], np.arange(len(numbers)), first[numbers])


class Relatives:
    """Its vectors are on the rows in use. Copies and other relatives each have a ρ of their own."""

    def __init__(self, copies: Array | None, groups: Array | None, rows: Array) -> None:
        self._n = n = int(rows.sum())
        links = [_first_of_each(labels[rows]) for labels in (copies, groups) if labels is not None]
        self._levels: list[Array] = []  # the labels of copies, and of families, which hold those
        count = n
        for depth in range(1, 1 + len(links)):
            labels = join_pairs(np.tile(np.arange(n), depth), np.concatenate(links[:depth]), n)
            if 1 < labels.max() + 1 < count:
                self._levels.append(labels)
                count = labels.max() + 1
        self.n_copies = 0 if copies is None else int((np.bincount(links[0])[links[0]] > 1).sum())
        sizes = self.by_family(np.ones(n))
        self._sizes = sizes[sizes > 1]

    @property
    def n_families(self) -> int:
        """Those of two samples or more. A set of copies is one."""
        return len(self._sizes)

    @property
    def families(self) -> Array:
        """Each row's, numbered from 0. A sample with no relative is one."""
        return self._levels[-1] if self._levels else np.arange(self._n)

    def by_family(self, values: Array) -> Array:
        return np.bincount(self._levels[-1], values) if self._levels else values

    def _pair_sums(self, values: Array) -> Array:
        """Σ vᵢvⱼ over the pairs of copies, and over the other pairs of relatives."""
        squares = [(np.bincount(labels, values) ** 2).sum() for labels in self._levels]
        return np.diff([values @ values, *squares])

    def correlations(self, residual: Array, weights: Array) -> Array:
        """Each ρ, for a residual whose variance goes with the weights."""
        noise = residual @ residual / weights.sum()
        expected = noise * self._pair_sums(np.sqrt(weights))
        return (self._pair_sums(residual) / np.maximum(expected, 1e-300)).clip(-1, 1)

    def sharing(self, tested: Array, correlations: Array, by_model: Array | float) -> Sharing:
        """`by_model` are the correlations that the null model expects of its own residual. They are
        negative where its polygenic term has taken more than relatives share."""
        shared = self._pair_sums(tested) / (tested @ tested)
        effect = (1 + shared @ correlations) / max(1 + (shared * by_model).sum(), 1e-2)
        # The share of the column that lies between the families, whose variance they alone show.
        between = shared.sum() * self._sizes.sum() / (self._sizes @ (self._sizes - 1))
        return Sharing(
            max(float(effect), 1.0), self.n_families / between**2 if between else math.inf
        )
