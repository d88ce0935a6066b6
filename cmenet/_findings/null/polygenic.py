"""The polygenic term: a ridge on standardised allele counts."""

import functools

import numpy as np

from cmenet._effects.signed import as_columns
from cmenet._findings.genome.columns import TermColumns
from cmenet._findings.genome.terms import count_terms
from cmenet._findings.null.regression import FixedPart
from cmenet._runtime.types import Array

BLOCK = 64  # sites whose linkage the preconditioner undoes: a few blocks' worth, at 16 kB each
PROBES = 2  # each costs two passes; with thousands of sites, two give the traces to a few percent


class Polygenic:
    """G, with GG' the relationship matrix. A site that stands for others has their weight."""

    def __init__(self, columns: TermColumns, sites: Array, sizes: Array) -> None:
        self.columns, self.sites, self.terms = columns, sites, count_terms(sites)
        self.n_random, self.mean = len(sites), columns.sites.mean[sites]
        self.scale = np.sqrt(sizes / max(sizes.sum(), 1)) / columns.sites.deviation[sites]
        self.ratio = 0.0  # the term's variance over the dispersion

    @property
    def penalty(self) -> Array:
        return np.full(self.n_random, 1 / self.ratio)

    def values(self, part: slice) -> Array:
        """Some columns of G, as rows."""
        return (self.columns.values(self.terms[part]) - self.mean[part, None]) * self.scale[
            part, None
        ]

    def predict(self, coef: Array) -> Array:
        """G coef, on every row."""
        per_allele = coef * self.scale
        return self.columns.combine(self.terms, per_allele) - per_allele @ self.mean

    def all_products(self, vectors: Array) -> Array:
        """For vectors that are zero on the rows not in use."""
        sums = self.columns.inner(self.terms, vectors) - np.outer(self.mean, vectors.sum(axis=1))
        return sums * self.scale[:, None]

    def products(self, vector: Array) -> Array:
        """G′v."""
        return self.all_products(vector[None])[:, 0]

    @functools.cached_property
    def _blocks(self) -> list[tuple[Array, Array]]:
        """The eigenvalues and vectors of G'G within each run of sites."""
        columns = self.columns

        def decompose(part: slice) -> tuple[Array, Array]:
            kernels, effects = as_columns(
                columns.read(self.terms[part]), columns.mask, columns.n_rows
            )
            plus, minus = kernels.counts(effects).T
            gram = kernels.gram(effects, effects) - np.outer(plus - minus, plus - minus) / columns.n
            values, vectors = np.linalg.eigh(gram * np.outer(self.scale[part], self.scale[part]))
            return np.maximum(values, 0), vectors.astype(np.float32)

        return columns.workers.map(decompose, columns.batches(self.n_random, BLOCK))

    def precondition(self, gradient: Array, weight: float) -> Array:
        """(w G′G + I/ratio)⁻¹ times the gradient, with G′G taken to be 0 between runs of sites."""
        pieces = zip(self.columns.batches(self.n_random, BLOCK), self._blocks, strict=True)
        return np.concatenate(
            [
                vectors @ (gradient[part] @ vectors / (weight * values + 1 / self.ratio))
                for part, (values, vectors) in pieces
            ]
        )

    def ratio_by_moments(
        self,
        fixed: FixedPart,
        residual: Array,
        weights: Array,
        design_effect: float,
        largest: float,
    ) -> float:
        """Haseman-Elston regression, with its traces from random probes. Memory is O(n + sites)."""
        rng, root = np.random.default_rng(0), np.sqrt(weights)
        scaled = residual / np.maximum(root, 1e-150)

        probes = np.array([fixed.leaves(rng.choice([-1.0, 1.0], len(root))) for _ in range(PROBES)])
        products = self.all_products(np.vstack([residual, probes * root]))
        observed, trace = products[:, 0] @ products[:, 0], (products[:, 1:] ** 2).sum() / PROBES
        freedom, squares = self.columns.n - fixed.rank, scaled @ scaled
        excess = observed - trace * design_effect * squares / freedom
        # Within one standard error of none, were the sites independent: not worth any more passes.
        if excess <= observed * np.sqrt(2 / self.n_random):
            return 0.0
        images = [fixed.leaves(root * self.predict(column)) for column in products[:, 1:].T]
        spread = sum(image @ image for image in images) / PROBES - trace**2 / freedom
        variance = excess / max(spread, 1e-300)
        noise = max(squares - variance * trace, 1e-300) / freedom
        return float(min(variance / noise, largest * freedom / trace))
