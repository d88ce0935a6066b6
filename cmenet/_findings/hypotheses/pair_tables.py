"""The quick z of a pair under each pair of codings, from its table of nine genotypes."""

from typing import NamedTuple

import numpy as np

from cmenet._findings.genome.codings import VALUES, Codings
from cmenet._findings.genome.terms import NO_TERMS, products
from cmenet._findings.null.mixed import MixedModel
from cmenet._findings.quick import quick_variance
from cmenet._runtime.types import Array

FROM_POWERS = np.array([[0, -0.5, 0.5], [1, 0, -1], [0, 0.5, 0.5]])  # the rows at -1, 0 and +1
TESTED = np.kron(VALUES, VALUES).T  # cells by pairs of codings
MARGINS = np.hstack([np.kron(np.eye(3), np.ones((3, 1))), np.kron(np.ones((3, 1)), np.eye(3))])
PAIRS_AT_ONCE = 2**12


def _cell_sums(model: MixedModel, codings: Codings, units: Array, vectors: Array) -> Array:
    """Vectors by pairs by cells. A unit with one cut has nobody in its middle class."""
    has_three, factors = codings.has_three[units], codings.factors[units]
    levels, parts = np.where(has_three, factors[..., 2], factors[..., 0]), []
    for side, power in enumerate(np.indices((3, 3)).reshape(2, -1)):
        level, squared = levels[:, side, None], (power == 2) & has_three[:, side, None]
        parts += [level * ((power == 1) | squared), level * squared, model.columns.gaps_of(level)]
    distinct, places = np.unique(products(*parts), axis=0, return_inverse=True)
    sums = model.columns.inner(distinct, vectors)[places.reshape(len(units), -1)]
    return sums.transpose(2, 0, 1) @ np.kron(FROM_POWERS, FROM_POWERS).T


def _table_z(
    model: MixedModel, sums: Array, weights: Array, squares: Array, counts: Array
) -> Array:
    """Each genotype of both sites has its own effect."""
    weighted = MARGINS.T * weights[:, None]
    inverse = np.linalg.pinv(weighted @ MARGINS, 1e-10, hermitian=True)
    tested = TESTED - MARGINS @ inverse @ weighted @ TESTED
    score = np.einsum("pc,pct->pt", sums, tested)
    information, sandwich = np.einsum("vpc,pct->vpt", [weights, squares], tested**2)
    slope = score / np.maximum(np.einsum("pc,pct->pt", counts, tested**2), 1e-300)
    cubes, fourths = np.einsum("vpc,vpct->vpt", [sums, counts], [tested**3, tested**4])
    once_fitted = sandwich - slope * (2 * cubes - slope * fourths)
    variance = quick_variance(model.noise * information, sandwich, once_fitted)
    is_testable = information > 1e-9 * model.weights.mean()
    return np.abs(score) / np.sqrt(np.where(is_testable, variance, np.inf))


def coding_z(model: MixedModel, codings: Codings, units: Array, min_count: int) -> Array:
    """For each row of two units, |z| by the first's coding and the second's. It is 0 for a coding
    that a unit lacks, and where a cell has under `min_count` samples."""
    vectors, z = [model.residual, model.residual**2, model.weights], [np.zeros((0, 9))]
    if not np.array_equal(model.weights, model.columns.rows):
        vectors.append(model.columns.rows)
    sides = np.stack([VALUES == 0, VALUES > 0])
    in_cell = np.einsum("aui,bvj->abijuv", sides, sides).reshape(4, 9, 9)
    for part in model.columns.batches(len(units), PAIRS_AT_ONCE):
        sums, squares, *masses = _cell_sums(model, codings, units[part], np.array(vectors))
        is_filled = (masses[-1] @ in_cell).min(axis=0) > min_count - 0.5
        z.append(_table_z(model, sums, masses[0], squares, masses[-1]) * is_filled)
    exists = codings.factors[units] > 0
    return np.concatenate(z).reshape(-1, 3, 3) * exists[:, 0, :, None] * exists[:, 1, None]


class ScoredPairs(NamedTuple):
    """Each under the codings with the largest quick |z|."""

    terms: Array
    cuts: Array  # the best pair of cuts, if one of those codings is a count
    z: Array

    @classmethod
    def of(cls, codings: Codings, units: Array, z: Array) -> "ScoredPairs":
        """`z` is as from `coding_z`. A pair that no coding can test is left out."""
        size = z.max(axis=(1, 2))
        units, z = units[size > 0], z[size > 0].round(6)

        def best(count: int) -> Array:
            one, other = divmod(z[:, :count, :count].reshape(-1, count**2).argmax(axis=1), count)
            return products(codings.factors[units[:, 0], one], codings.factors[units[:, 1], other])

        return cls(best(3), best(2), size[size > 0])

    @classmethod
    def joined(cls, parts: list["ScoredPairs"]) -> "ScoredPairs":
        return cls(
            *map(np.concatenate, zip((NO_TERMS, NO_TERMS, np.zeros(0)), *parts, strict=True))
        )

    def at(self, places: Array) -> "ScoredPairs":
        return ScoredPairs(*(column[places] for column in self))
