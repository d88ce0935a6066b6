"""The trait's polygenic score, in parts by chromosome. No sample's score has seen its own trait, or
else a locus that widens the noise would seem to change the score's effect."""

import numpy as np
from scipy.optimize import nnls

from cmenet._effects.numbering import NO_SITE
from cmenet._findings.genome.genome import Genome
from cmenet._findings.genome.terms import is_covariate
from cmenet._findings.null.mixed import MixedModel
from cmenet._findings.null.regression import Fit, conjugate_gradients
from cmenet._model.response import inverse_root
from cmenet._panel.bits import pack
from cmenet._runtime.types import Array

SETTLED = 1e-3  # of a fold's χ²: what its fit of the loci may leave to gain


class Segments:
    """Runs of sites: chromosomes, of which small ones are joined; or else stretches of the only one."""

    def __init__(self, genome: Genome) -> None:
        chromosome, most = genome.sites.chromosome, genome.settings.score_segments
        self._linkage, count = genome.linkage, len(chromosome)
        starts = np.flatnonzero(np.diff(chromosome, prepend=-1))
        starts = starts if len(starts) > 1 else np.arange(count)
        if len(starts) > most:
            starts = starts[np.unique(starts * most // count, return_index=True)[1]]
        self.starts, self.ends = starts, np.append(starts[1:], count)

    def __len__(self) -> int:
        return len(self.starts)

    def of(self, sites: Array) -> Array:
        return self.starts.searchsorted(sites, "right") - 1

    def near(self, segment: int) -> Array:
        """Flags it, and those that are within reach of its linkage."""
        flags = self._linkage.are_near(self.starts[segment], self.ends - 1)
        flags |= self._linkage.are_near(self.ends[segment] - 1, self.starts)
        return flags | (np.arange(len(self)) == segment)


def _folds(model: MixedModel) -> list[Array]:
    """Each fold's flags, on every row. Relatives are in one fold."""
    families, rows = model.relatives.families, model.columns.rows
    order = np.random.default_rng(0).permutation(families.max() + 1)
    folds = np.full(len(rows), -1)
    folds[rows] = order[families] % model.settings.score_folds
    return [folds == fold for fold in np.unique(folds[rows])]


def _fit_fixed(model: MixedModel, weights: Array, target: Array) -> Array:
    """The fixed part's coefficients by weighted least squares. `target` is times the weights."""
    fixed, mean = model.fixed, weights.sum() / model.columns.n
    prior = fixed.penalty + SETTLED * mean  # a fold may lack all the carriers of a term
    return conjugate_gradients(
        lambda coef: fixed.products(weights * fixed.predict(coef)) + prior * coef,
        lambda gradient: fixed.precondition(gradient, mean),
        fixed.products(target),
        lambda first: SETTLED * first,
    )[0]


class PolygenicScore:
    """Each fold's score is fitted on the others: the null model's terms without shrinkage, and then its
    ridge. It is on the scale of the linear predictor.

    A `given` score, from another cohort, takes its place. The same fit then tells which part of that
    lies on each chromosome.
    """

    def __init__(self, model: MixedModel, fit: Fit, given: Array | None = None) -> None:
        self._model, self.segments, self.weights = model, Segments(model.genome), fit.weights
        columns, fixed, response = model.columns, model.fixed, model.response
        self._whitener = response.whitener(self.weights, 1)
        dense = is_covariate(fixed.terms).any(axis=1)
        others = fit.coef[0][: len(response.fixed)] @ response.fixed + response.offset
        others += columns.combine(fixed.terms[dense], fixed.of_terms(fit.coef[0])[dense])
        # The working trait, less the covariates, times the weights.
        self.trait = self.weights * self.beyond_covariates(fit.eta - others) + fit.residual
        self.site_weights = np.zeros(len(columns.sites))  # for a deviation of each site's count
        if given is None:
            self._parts = self._fit_parts(self.trait)
            self._whole = self._parts.sum(axis=0, dtype=float)
        else:
            self._whole = self.beyond_covariates(given)
            self._parts = self._fit_parts(self.weights * self._whole)
        whole, self.z = self._scaled(self._whole)
        self.share = float(whole @ self.trait / (self.trait @ self._unweighted(self.trait) or 1))
        prediction = (others + whole)[columns.rows]
        self.prediction = (others + whole - prediction.mean()) / (prediction.std() or 1)

    def _unweighted(self, values: Array) -> Array:
        return np.divide(values, self.weights, out=np.zeros(len(values)), where=self.weights > 0)

    def beyond_covariates(self, values: Array) -> Array:
        """Their residual by weighted least squares."""
        fixed, root = self._model.response.fixed, self._whitener
        return values - root @ (fixed @ (self.weights * values) @ root) @ fixed

    def _fit_parts(self, target: Array) -> Array:
        """Segments × samples: what each predicts of the target, which is times the weights."""
        model, folds, weights = self._model, _folds(self._model), self.weights
        columns, fixed, polygenic = model.columns, model.fixed, model.polygenic
        sites = columns.sites_of(fixed.terms)
        of_factors = np.where(sites == NO_SITE, -1, self.segments.of(sites))
        owners = of_factors.max(axis=1)
        is_local = ((of_factors == owners[:, None]) | (fixed.terms == 0)).all(axis=1)
        left, of_terms = np.empty((len(folds), len(target))), []
        for fold, own in zip(folds, left, strict=True):
            coef = _fit_fixed(model, weights * ~fold, target * ~fold)
            own[:] = (target - weights * fixed.predict(coef)) * ~fold
            of_terms.append(fixed.of_terms(coef) * is_local * (owners >= 0))
        of_ridge = np.zeros((len(folds), polygenic.n_random))
        if polygenic.ratio:
            of_ridge = model.ridge_coefficients(left) * polygenic.scale
        del left
        masks, of_loci = list(map(pack, folds)), np.array(of_terms)

        def predict(terms: Array, coef: Array, used: Array) -> Array:
            used = used & coef.any(axis=0)
            values = columns.combine_by_fold(terms[used], coef[:, used], masks)
            for fold in folds:
                values[fold] -= np.average(values[fold], weights=weights[fold] + 1e-300)
            return values

        parts = np.empty((len(self.segments), len(target)), np.float32)
        for segment, part in enumerate(parts):
            part[:] = predict(
                polygenic.terms, of_ridge, self.segments.of(polygenic.sites) == segment
            )
        # Chance chose some loci, and the ridge takes a single step, so each gets a slope of its own.
        both = [predict(fixed.terms, of_loci, is_local), parts.sum(axis=0, dtype=float)]
        slopes = self._slopes(np.array(list(map(self.beyond_covariates, both))), target)
        parts *= slopes[1]
        for segment, part in enumerate(parts):
            part += slopes[0] * predict(fixed.terms, of_loci, owners == segment)
        single = (sites[:, 0] != NO_SITE) & (fixed.terms[:, 1] == 0)
        self.site_weights[polygenic.sites] = slopes[1] * of_ridge.mean(axis=0)
        self.site_weights[sites[single, 0]] += slopes[0] * of_loci.mean(axis=0)[single]
        self.site_weights *= columns.sites.deviation
        return parts

    def _slopes(self, columns: Array, target: Array) -> Array:
        """By weighted least squares, with none under 0."""
        gram = columns * self.weights @ columns.T
        sizes = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
        gram, scores = gram / np.outer(sizes, sizes), columns @ target / sizes
        if (root := inverse_root(gram)).size == 0:
            return np.zeros(len(columns))
        return nnls(root.T @ gram, scores @ root)[0] / sizes * columns.any(axis=1)

    def _scaled(self, values: Array) -> tuple[Array, float]:
        """Less the covariates, and so that the trait has a slope of 1 on them; and that slope's |z|."""
        left = self.beyond_covariates(values)
        if not (square := self.weights @ left**2) > 1e-10 * (self.weights @ self._whole**2):
            return 0 * left, 0.0
        score = float(left @ self.trait)
        left_over = self.trait - self.weights * left * score / square
        error = float(np.linalg.norm(left * left_over)) or 1e-300
        return left * score / square, abs(score) / error

    def without(self, left_out: Array) -> Array | None:
        """The score of the segments that are not flagged, or None if it predicts nothing."""
        values = self._whole.copy()
        for segment in np.flatnonzero(left_out):
            values -= self._parts[segment]
        values, z = self._scaled(values)
        return values if z >= self._model.settings.least_score_z else None
