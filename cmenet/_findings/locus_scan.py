"""One locus's interaction with every site, from a few passes over the bits.

With ã the locus's allele count less its fit from the covariates, the trait has a slope on ã in each
genotype of a site. The interaction is the trend of those slopes with the site's allele count.
"""

from typing import NamedTuple

import numpy as np

from cmenet._findings.genome.columns import EVERY_ROW
from cmenet._findings.genome.sites import evenly
from cmenet._findings.genome.terms import Factor, count_terms, products
from cmenet._findings.null.inflation import LEAST_PROBES, MOST_PROBES, PROBED_CELLS
from cmenet._findings.null.null_model import NullModel
from cmenet._model.response import block_rows, inverse_root, solve_gram
from cmenet._runtime.types import Array

HELD_CELLS = 2**21  # of the vectors of one pass, and of its sums: 16 MB each
LEAST_KEPT = 1e-6  # of a product's square: less is what rounding leaves of one that is aliased
GENOTYPES = np.array([-1.0, 0.0, 1.0])[:, None]


class LocusScores(NamedTuple):
    """Each has a value for every site, from the samples that have both calls."""

    score: Array
    information: Array  # by weighted least squares; 0 if the other columns span the product
    n: Array
    frequency: Array  # of the site's + allele
    least_cell: Array  # of the four, by who carries each minor allele


class LocusScan:
    def __init__(self, null: NullModel, locus: int) -> None:
        """Fits the locus's own effects, and its products with the covariates."""
        self._model = model = null.model
        self._columns, self._locus = model.columns, locus
        self._places = np.append(0, null.trait.summarised)
        self._parts = model.columns.batches(model.columns.n_rows, block_rows(2 * len(self._places)))
        self._rows = model.columns.called(Factor.COUNT.of([locus]))
        self._weights = model.weights * self._rows
        self._count = model.columns.block(count_terms(np.array(locus)))(EVERY_ROW)[0] * 1.0
        self._slope = self._less_covariates(self._count, self._weights)
        self._residual, self._rank = self._less_locus(model.residual * self._rows)
        self._mass = self._weights * self._slope**2

    def _covariates(self, part: slice) -> Array:
        return self._model.response.fixed[self._places, part]

    def _gram(self, weights: Array) -> Array:
        blocks = ((self._covariates(part), weights[part]) for part in self._parts)
        return sum((block * own @ block.T for block, own in blocks), np.zeros(1))

    def _less_covariates(self, values: Array, weights: Array) -> Array:
        """What weighted least squares leaves of a vector, or of each row of a matrix."""
        weighted = values * weights
        sums = np.sum([self._covariates(p) @ weighted[..., p].T for p in self._parts], axis=0)
        coef = solve_gram(self._gram(weights), sums).T
        return values - np.hstack([coef @ self._covariates(part) for part in self._parts])

    def _less_locus(self, residual: Array) -> tuple[Array, int]:
        """The residual after a Newton step on the locus's terms, and how many of those are new."""

        def block(part: slice) -> Array:
            covariates = self._covariates(part)
            return np.vstack([covariates, covariates * self._slope[part], self._count[part] ** 2])

        gram, sums = np.zeros(1), np.zeros(1)
        for part in self._parts:
            values = block(part)
            gram = gram + values * self._weights[part] @ values.T
            sums = sums + values @ residual[part]
        coef = solve_gram(gram, sums)
        fitted = np.hstack([coef @ block(part) for part in self._parts])
        return residual - self._weights * fitted, len(self._places) + 1

    def _where_called(self, sites: Array, vectors: Array) -> tuple[Array, Array, Array]:
        """For each site and vector: the sums over those with a call and over the rest; and the
        value that stands in the bits for a missing call."""
        own = self._columns.sites
        called, gaps = np.tile(vectors.sum(axis=1), (len(sites), 1)), own.has_gaps[sites]
        called[gaps] = self._columns.inner(products(Factor.CALLED.of(sites[gaps])), vectors)
        return called, vectors.sum(axis=1) - called, own.commonest[sites, None]

    def _by_genotype(self, sites: Array, vectors: Array) -> Array:
        """The sums, as vectors × genotypes × sites. A missing call is in no genotype."""
        called, missing, filled = self._where_called(sites, vectors)
        signed = self._columns.inner(count_terms(sites), vectors) - filled * missing
        either = self._columns.inner(count_terms(sites, sites), vectors) - filled**2 * missing
        sums = np.array([(either - signed) / 2, called - either, (either + signed) / 2])
        return sums.transpose(2, 0, 1)

    def _by_covariates(self, sites: Array, centre: Array, root: Array) -> Array:
        """The information that ã times the covariates takes from each product."""
        fixed, sums = self._model.response.fixed, []
        size = max(HELD_CELLS // self._columns.n_rows, 1)
        for part in self._columns.batches(len(self._places), size):
            vectors = fixed[self._places[part]]
            vectors *= self._mass
            called, missing, filled = self._where_called(sites, vectors)
            signed = self._columns.inner(count_terms(sites), vectors) - filled * missing
            sums.append(signed - centre[:, None] * called)
        return ((np.hstack(sums) @ root) ** 2).sum(axis=1)

    def scores(self) -> LocusScores:
        own, slope, residual = self._columns.sites, self._slope, self._residual
        is_carrier = self._count != (1 if own.called_mean[self._locus] > 0 else -1)
        vectors = np.array([
            self._rows & is_carrier, self._rows & ~is_carrier,
            self._weights, self._weights * slope, self._mass, residual, residual * slope,
        ])  # fmt: skip
        root, everyone = inverse_root(self._gram(self._mass)), np.arange(len(own))
        size = max(HELD_CELLS // (len(self._places) + 4 * len(vectors)), 1)
        parts = self._columns.batches(len(own), size)
        return LocusScores(*np.hstack([self._scores(everyone[p], vectors, root) for p in parts]))

    def _scores(self, sites: Array, vectors: Array, root: Array) -> Array:
        """The score Σ(g − ḡ)S and the information Σ(g − ḡ)²I, over the genotypes g. S and I are
        those of the slope on ã beside the genotype's own mean, and ḡ is the mean of g under I."""
        sums = self._by_genotype(sites, vectors)
        cells, (weight, first, second, total, crossed) = sums[:2].round(), sums[2:]
        counts = cells.sum(axis=0)
        mean = (counts > 0) * first / np.maximum(weight, 1e-100)
        spread = (counts > 1) * np.maximum(second - mean * first, 0)
        centre = (GENOTYPES * spread).sum(axis=0) / np.maximum(spread.sum(axis=0), 1e-100)
        score = ((GENOTYPES - centre) * (crossed - mean * total) * (counts > 1)).sum(axis=0)
        information = ((GENOTYPES - centre) ** 2 * spread).sum(axis=0)
        if len(self._places) > 1:
            information -= self._by_covariates(sites, centre, root)
        information *= information > LEAST_KEPT * (self._weights @ self._count**2) / len(self._rows)
        major = np.where(self._columns.sites.called_mean[sites] > 0, cells[:, 2], cells[:, 0])
        least = np.minimum(major, cells.sum(axis=1) - major).min(axis=0)
        n = counts.sum(axis=0)
        frequency = (counts[2] + counts[1] / 2) / np.maximum(n, 1)
        return np.array([score, information, n, frequency, least])

    def ratios(self, sites: Array) -> tuple[float, float]:
        """A product's information in the mixed model, and its score's variance, each over its
        information by least squares. They are the means of a few of these sites (as in Svishcheva
        et al. 2012, GRAMMAR-Gamma), with what relatives and the locus's own noise add."""
        model, columns = self._model, self._columns
        count = int(np.clip(PROBED_CELLS // columns.n_rows, LEAST_PROBES, MOST_PROBES))
        counts = columns.block(count_terms(evenly(sites, count)))(EVERY_ROW)
        probes = self._less_covariates(counts, self._mass) * self._slope * self._rows
        projection = model.project(lambda part: probes[:, part])
        kept = projection.gram.diagonal()[-len(probes) :] / (probes**2 @ model.weights)
        residual, weights = model.in_use()
        correlations = model.relatives.correlations(residual, weights)
        tested = projection.combine(np.eye(len(projection.gram))[-len(probes) :])
        shared = [model.sharing(each, correlations).design_effect for each in tested]
        relative = model.relative_variance(probes[:, columns.rows] * np.sqrt(weights))
        squares = self._residual**2 / max(1 - self._rank / self._rows.sum(), 1e-3)
        noise = max(
            squares.sum() / self._weights.sum(), squares @ self._slope**2 / self._mass.sum()
        )
        variance = noise * np.mean(relative * shared) * model.pair_inflation.left
        return float(kept.mean()), float(variance)
