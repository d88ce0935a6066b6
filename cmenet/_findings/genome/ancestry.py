"""The panel's own axes of ancestry.

Two disjoint sets of chromosomes each get a randomised SVD. An axis is what both show, so a block
of linkage, an inversion or a chromosome of a cross gives none.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cmenet._findings.genome.columns import TermColumns, as_values
from cmenet._findings.genome.sites import Sites, evenly
from cmenet._findings.genome.terms import Factor, products
from cmenet._findings.settings import Settings
from cmenet._model.response import inverse_root
from cmenet._panel.bits import all_rows, marker_blocks, n_words, unpack
from cmenet._runtime.types import Array

SITES_AT_ONCE = 128  # 4 MB of float32
POWER_STEPS = 6  # an axis with twice the variance of the next gains on it 64-fold


class Half(NamedTuple):
    sites: Array
    weights: Array  # sites by components, for centred allele counts
    scores: Array  # sampled rows by components, orthonormal


class _Sample:
    """Some sites' calls on some words of rows."""

    def __init__(self, sites: Sites, chosen: Array, words: Array) -> None:
        self._sites, self.chosen = sites, chosen
        self._bits = np.empty((len(chosen), 3, len(words)), np.uint64)
        for block in marker_blocks(len(chosen), 4 * sites.n_rows):
            self._bits[block, :2] = sites.read(chosen[block])[:, :, words]
            self._bits[block, 2] = sites.called(chosen[block])[:, words]
        self.n = int(unpack(all_rows(sites.n_rows)[words], 64 * len(words)).sum())

    def blocks(self) -> Iterator[Array]:
        """Standardised, with 0 for a missing call."""
        for start in range(0, len(self.chosen), SITES_AT_ONCE):
            bits, chosen = (of[start : start + SITES_AT_ONCE] for of in (self._bits, self.chosen))
            values = as_values(bits, self.n).astype(np.float32)
            values -= self._sites.called_mean[chosen, None].astype(np.float32)
            values /= self._sites.called_deviation[chosen, None].astype(np.float32)
            yield (
                values * unpack(bits[:, 2], self.n)
                if self._sites.has_gaps[chosen].any()
                else values
            )

    def prune(self, step: float) -> None:
        """Keeps a site for each `step` of 1 - |r| along the chain."""
        chain, last = [], np.zeros((1, self.n), np.float32)
        for block in self.blocks():
            chain.append(np.einsum("ij,ij->i", block, np.vstack([last, block[:-1]])) / self.n)
            last = block[-1:]
        distance = np.cumsum(np.maximum(1 - np.abs(np.concatenate(chain)), 0).round(3))
        kept = np.unique(distance // step, return_index=True)[1]
        self.chosen, self._bits = self.chosen[kept], self._bits[kept]

    def components(self, count: int) -> Half:
        """The leading principal components, by subspace iteration (Halko, Martinsson and Tropp 2011)."""
        rng = np.random.default_rng(0)
        scores = np.zeros((self.n, count), np.float32)
        for block in self.blocks():
            scores += block.T @ rng.standard_normal((len(block), count), np.float32)
        for _ in range(POWER_STEPS):
            basis = np.linalg.qr(scores)[0]
            weights, scores = [], np.zeros_like(basis)
            for block in self.blocks():
                weights.append(block @ basis)
                scores += block.T @ weights[-1]
        centred = scores - scores.mean(axis=0, dtype=float)
        root = inverse_root(centred.T @ centred)
        per_allele = np.vstack(weights) / self._sites.called_deviation[self.chosen, None]
        return Half(self.chosen, per_allele @ root, centred @ root)


class Ancestry:
    """`axes` has a row for each, the largest first. They are standardised and uncorrelated."""

    def __init__(self, columns: TermColumns, settings: Settings) -> None:
        self._columns, self._settings, n = columns, settings, columns.n_rows
        words = evenly(np.arange(n_words(n)), settings.ancestry_rows // 64)
        rows = (64 * words[:, None] + np.arange(64)).ravel()
        self._sampled, self._by_half = rows[rows < n], list[Array]()
        self.axes = np.zeros((0, n))
        if most := min(settings.most_axes, n // settings.rows_an_axis):
            halves = columns.workers.map(
                lambda half: self._decompose(half, words, 2 * most), columns.sites.halves()
            )
            if halves[0] and halves[1]:
                self._keep_shared(halves[0], halves[1], most)
        self._loadings = np.full((len(columns.sites), len(self.axes)), np.nan)

    def _decompose(self, half: Array, words: Array, count: int) -> Half | None:
        """The components of some common sites of one half, pruned; None if they are too few."""
        sites, settings = self._columns.sites, self._settings
        common = half[np.abs(sites.called_mean[half]) <= 1 - 2 * settings.ancestry_frequency]
        if len(common) < settings.least_ancestry_sites:
            return None
        sample = _Sample(sites, evenly(common, settings.ancestry_sites), words)
        sample.prune(1 - settings.same_locus)
        return (
            sample.components(count)
            if len(sample.chosen) >= settings.least_ancestry_sites
            else None
        )

    def _keep_shared(self, one: Half, other: Half, most: int) -> None:
        """By canonical correlation."""
        left, agreement, right = np.linalg.svd(one.scores.T @ other.scores, full_matrices=False)
        chance = (2 * math.sqrt(len(agreement)) + 4) / math.sqrt(len(self._sampled))
        count = min(int((agreement > max(self._settings.axis_agreement, chance)).sum()), most)
        if count == 0:
            return
        turns = left[:, :count], right[:count].T
        weights = np.vstack([one.weights @ turns[0], other.weights @ turns[1]])
        # The larger an axis, the smaller the weights that give it a variance of 1.
        order = np.linalg.eigh(weights.T @ weights)[1]
        sites = np.append(one.sites, other.sites)
        axes = np.array([self._combine(sites, column) for column in (weights @ order).T])
        axes -= axes.mean(axis=1, keepdims=True)
        whitener = np.linalg.inv(np.linalg.cholesky(axes @ axes.T / axes.shape[1]))
        whitener *= np.where(((whitener @ axes) ** 3).sum(axis=1) < 0, -1, 1)[:, None]
        self.axes = whitener @ axes
        self._by_half = [
            half.scores @ turn @ order @ whitener.T
            for half, turn in zip((one, other), turns, strict=True)
        ]

    def _centred(self, sites: Array) -> tuple[Array, Array]:
        """A centred count is the first term, less the site's mean times the second."""
        called = Factor.CALLED.of(sites) * self._columns.sites.has_gaps[sites]
        return products(Factor.COUNT.of(sites), called), products(called)

    def _combine(self, sites: Array, weights: Array) -> Array:
        """Up to a constant."""
        (counts, called), gaps = self._centred(sites), self._columns.sites.has_gaps[sites]
        shifts = -weights * self._columns.sites.called_mean[sites]
        return self._columns.combine(
            np.vstack([counts, called[gaps]]), np.append(weights, shifts[gaps])
        )

    def loadings(self, sites: Array) -> Array:
        """Each site's correlation with each axis."""
        columns = self._columns
        if len(new := np.unique(sites[np.isnan(self._loadings[sites]).any(axis=1)])):
            (counts, called), gaps = self._centred(new), columns.sites.has_gaps[new]
            sums = columns.inner(counts, self.axes)
            sums[gaps] -= columns.sites.called_mean[new[gaps], None] * columns.inner(
                called[gaps], self.axes
            )
            self._loadings[new] = sums / columns.n / columns.sites.called_deviation[new, None]
        return self._loadings[sites]

    def beyond(self, covariates: Array) -> Array:
        """The axes that still show on both sets of chromosomes, given these covariates."""
        if len(self.axes) == 0:
            return self.axes
        given = covariates[:, self._sampled].T
        basis = given @ inverse_root(given.T @ given)
        one, other = (scores - basis @ (basis.T @ scores) for scores in self._by_half)
        root = inverse_root(one.T @ one + other.T @ other)
        agreement, turns = np.linalg.eigh(root.T @ (one.T @ other + other.T @ one) @ root)
        if (kept := agreement > self._settings.axis_agreement).sum() == len(self.axes):
            return self.axes
        return np.linalg.qr(root @ turns[:, kept][:, ::-1])[0].T @ self.axes
