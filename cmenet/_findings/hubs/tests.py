"""The test of a coded site times the polygenic score, in full and in a quick form."""

import functools

import numpy as np

from cmenet._findings.genome.codings import VALUES
from cmenet._findings.genome.columns import EVERY_ROW, ColumnReader
from cmenet._findings.genome.terms import Factor, count_terms
from cmenet._findings.hubs.score import PolygenicScore
from cmenet._findings.null.null_model import NullModel
from cmenet._findings.null.regression import Fit
from cmenet._findings.statistics import Statistic, score_test
from cmenet._model.response import block_rows, inverse_root
from cmenet._runtime.types import Array

CODINGS = ("dominant", "recessive", "additive")  # as in VALUES
BY_COUNT = CODINGS.index("additive")
N_POWERS = 3  # of the prediction, in a test
WORTH_A_SECOND_TEST = 1.5  # the |z| under which no verdict could change


class HubTests:
    """A site is coded by its `values` with no, one and two copies of its + allele. The estimate is the
    change in the score's slope for one unit of those. That slope is 1 in the samples as a whole."""

    def __init__(self, null: NullModel, fit: Fit, given: Array | None = None) -> None:
        """`fit` is the model's solution, and `given` a score from another cohort."""
        self.null, self._model, self._columns = null, null.model, null.model.columns
        self.score = PolygenicScore(null.model, fit, given)

    def left_out(self, site: int) -> Array:
        """Flags the segments that its score lacks: its own, and that of any locus that is linked to it,
        as one is to a copy that the map puts elsewhere."""
        segments, loci = self.score.segments, self.null.locus_sites
        flags = segments.near(int(segments.of(np.array(site))))
        linked = self._model.linkage.are_linked(np.full(len(loci), site), loci, by_batch=False)
        flags[segments.of(loci[linked])] = True
        return flags

    def counts(self, site: int) -> Array:
        """Of its + allele, less 1, on every row."""
        return self._columns.block(count_terms(np.array(site)))(EVERY_ROW)[0]

    def _of_score(self, score: Array) -> ColumnReader:
        """The score times each covariate, or any marker of ancestry would be a hub. And the powers of
        the whole prediction, or on a skewed scale any locus would."""
        fixed, places = self._model.response.fixed, np.append(0, self.null.trait.modifiers)

        def block(rows: slice) -> Array:
            square = (whole := self.score.prediction[rows]) ** 2
            return np.vstack([fixed[places, rows] * score[rows], whole, square, square * whole])

        return block

    def _quick(self, segment: int) -> Array:
        """g′(s∘r) / (sd(g) ‖s∘r‖) for each site under each coding g, where r is the residual less its fit
        on the covariates and the score's own columns."""
        model, columns, segments = self._model, self._columns, self.score.segments
        sites = np.arange(segments.starts[segment], segments.ends[segment])
        if (score := self.score.without(segments.near(segment))) is None:
            return np.full((len(sites), len(CODINGS)), np.nan)
        own, fixed = (
            self._of_score(score),
            model.response.fixed[: 1 + len(self.null.trait.modifiers)],
        )
        parts = columns.batches(columns.n_rows, block_rows(2 * len(fixed)))

        def products(rows: slice) -> Array:
            values = np.vstack([fixed[:, rows], own(rows)])
            weighted = values * np.sqrt(model.weights[rows])
            return np.vstack([weighted @ weighted.T, values @ model.residual[rows]])

        sums = functools.reduce(np.add, map(products, parts))
        sizes = np.sqrt(np.maximum(sums[:-1].diagonal(), 1e-300))
        root = inverse_root(sums[:-1] / np.outer(sizes, sizes)) / sizes[:, None]
        of_fixed, of_own = np.split(root @ (sums[-1] @ root), [len(fixed)])
        fitted = of_fixed @ fixed + np.concatenate([of_own @ own(rows) for rows in parts])
        vector = score * (model.residual - model.weights * fitted)
        shares = columns.sites.genotype_shares[sites]
        variances = np.maximum(shares @ VALUES.T**2 - (shares @ VALUES.T) ** 2, 1e-12)
        scores = columns.by_genotype(sites, vector) @ VALUES.T
        return np.abs(scores) / np.sqrt(variances) / (np.linalg.norm(vector) or 1)

    @functools.cached_property
    def quick_z(self) -> Array:
        """Each site's |z| under each coding, from one pass; or NaN where no score is left."""
        segments = range(len(self.score.segments))
        return np.concatenate(self._columns.workers.map(self._quick, segments))

    def product(self, site: int, values: Array) -> Array:
        """The coded site, and that times its score, as another's test is given them."""
        score, coded = self.score.without(self.left_out(site)), values[self.counts(site) + 1]
        return np.array([coded, coded * (0 if score is None else score)], np.float32)

    def test(
        self, site: int, values: Array = VALUES[BY_COUNT], given: Array | None = None
    ) -> Statistic | None:
        """The score test of pairs, in the samples that have a call, beside any `given` columns: the
        weaker of those with and without a curve. None if the other chromosomes predict nothing."""
        if (score := self.score.without(self.left_out(site))) is None:
            return None
        model, factors = self._model, Factor.COUNT.of([site])
        counts, own, called = (
            self.counts(site),
            self._of_score(score),
            self._columns.called(factors),
        )
        places, fixed = np.append(0, self.null.trait.modifiers), model.response.fixed
        coded = 1.0 * values[counts + 1]
        expected = coded - self.score.beyond_covariates(coded)
        has_gaps = bool(self._columns.sites.has_gaps[site])

        def block(rows: slice) -> Array:
            count, covariates = counts[rows], fixed[places, rows]
            others = [own(rows), covariates * coded[rows], count, count**2]
            others += [covariates] * has_gaps + ([] if given is None else [given[:, rows]])
            stacked = np.vstack([*others, expected[rows] * score[rows], coded[rows] * score[rows]])
            return stacked * called[rows] if has_gaps else stacked

        beside_curve = score_test(model, block, factors)[0]
        if beside_curve.size < WORTH_A_SECOND_TEST:
            return beside_curve
        # A curve of the other loci alone would leave this site to undo its part in it.
        powers = np.s_[len(places) : len(places) + N_POWERS]
        plain = score_test(model, lambda rows: np.delete(block(rows), powers, axis=0), factors)[0]
        weaker = min(beside_curve, plain, key=lambda test: test.size)
        return (
            weaker if beside_curve.estimate * plain.estimate > 0 else weaker._replace(estimate=0.0)
        )
