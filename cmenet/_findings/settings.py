"""Every threshold of the findings, with its reason."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    # When two markers are the same, from the strictest to the loosest. Each is an |r|.
    near_copy: float = 0.95  # along the map: the second adds nothing to a model
    close_proxy: float = 0.9  # a test of one tells what a test of the other would give
    inseparable: float = 0.5**0.5  # allowing for one would more than double the other's variance
    same_locus: float = 0.5  # if also linked: an interaction of the second is no new finding

    # Linkage
    sampled_pairs: int = 256  # at each distance: their mean r² is then known to about a tenth
    distance_step: float = 1.3  # from one distance that is tried to the next
    # Times the background r²: chance reaches it once in twenty million.
    times_background: float = 30
    above_background: float = 0.25  # or this much over that level, which relatives make high
    # A far pair's r² must also show in each class of the trait that has this share of the samples,
    # at so many times the background r² there: a z of 3.
    least_class: float = 0.1
    times_background_in_class: float = 9
    # For a third site with both: chance gives that one in 500 million.
    times_background_in_batch: float = 16
    neighbours: int = 10  # on each side: enough to tell the common haplotypes of a block apart
    rows_a_neighbour: int = 40  # so that a locus is offered few terms for its samples

    # Ancestry
    most_axes: int = 10  # the convention of the field
    rows_an_axis: int = 100  # each adds two columns to every test
    # In each set of chromosomes. They show groups whose Fst is over about 1/√(rows × sites).
    ancestry_rows: int = 2**13
    ancestry_sites: int = 2**12
    least_ancestry_sites: int = 50  # in each set: with fewer, an axis is partly the tested marker
    ancestry_frequency: float = 0.02  # of the minor allele: rarer ones give axes of a few samples
    axis_agreement: float = 0.5  # the r between the two sets at which an axis is half signal

    # Sex, from the heterozygous calls on X. The shares are of the number expected of a female.
    male_heterozygosity: float = 0.2
    female_heterozygosity: float = 0.4
    least_heterozygous: float = 15  # expected: then one female in 20,000 has a male's share

    # Relatives
    unlike_in_copies: float = 0.1  # of what strangers differ by; siblings differ by over half of it
    inflation_sites: int = 128  # on each side: the mean χ² of their pairs is known to about 1%
    least_inflation_sites: int = 32  # with fewer, one true interaction would be much of that mean
    inflation_frequency: float = 0.1  # of the minor allele: their products are about normal
    # Of half-siblings: farther relatives share too little of a product.
    least_relationship: float = 0.25
    sure_inflation: float = 2.5  # standard errors over 1, from which it is corrected

    # Products with covariates
    # They are left out of a test unless that raises its estimate by so many standard errors of the
    # difference, or lowers it by twice as many; or unless they take more than the rest of this share
    # of its information.
    hausman_z: float = 2.5
    least_kept: float = 0.5
    # Even then the estimate beside them has this weight. It is right for a bias with half the
    # variance of that difference, as tags of untyped loci have in a biobank of mixed ancestry.
    weight_of_products: float = 1 / 3
    most_modifiers: int = 32  # columns: age, sex and 20 components fit, and a test stays quick
    rows_a_modifier: int = 20  # so that they use up a tenth of the samples at most
    # The |r| with an exposure, or a covariate with slopes, from which a covariate's products would
    # hide that one's from the scan. They are then kept out of the null model, though not the test.
    rival_modifier: float = 0.5
    # On each side of a locus, where a better marker of its product is sought.
    product_sites: int = 50
    product_level: float = 0.05  # the adjusted p at which a locus's product joins the model

    # The route
    exact_side: int = 4096  # a matrix of this side is decomposed in some ten seconds
    exact_cells: int = 2**24  # of its eigenvectors
    exact_rows: int = 2**14  # with more, the sites are so few that the two routes agree
    polygenic_sites: int = 2**15  # with more, relatedness is no better known
    held_bytes: int = 2**23  # so small a panel is read once, for opening costs more than using it

    # The null model
    most_terms: int = 1_500  # their whitener takes 18 MB; the polygenic term is left the rest
    # A locus is anything likelier real than not: one too many costs a degree of freedom, and one
    # too few can cost a false finding.
    locus_level: float = 0.5
    sure_level: float = 0.05  # only such a locus counts in the tiers, which the others would dilute
    # A strong locus goes in before the polygenic term, which would take its effect through the
    # linked markers. It is sure, and has this share of the variance.
    strong_share: float = 0.01
    background_level: float = 0.05  # an unshrunken term that chance chose makes predictions worse
    haplotype_chi2: float = 10.0  # chance gives one in three loci a term, among its 250 candidates
    # A locus's χ² times the background r² is about what its untyped cause adds to a far pair's
    # χ². Below this, even thirty times as much is harmless, and it needs no haplotype terms.
    negligible_chi2: float = 0.005
    offered_terms: int = 192  # at once: their Gram matrix costs less than the pass that found them
    offered_a_locus: int = 4  # haplotype terms at once; the best changes what the others are worth
    most_rounds: int = 30  # a guard: each round adds a term, and real traits need about five
    # With this many samples a site, the polygenic term would take every locus's effect for its
    # own, so it waits until they are in.
    rows_a_site: int = 10
    least_ratio: float = 1e-4  # of polygenic to residual variance: no sample could show less
    largest_ratio: float = 20.0  # a heritability of 95%
    stale_weights: float = 0.1  # a smaller relative change in a likelihood's hardly moves a z
    # For a likelihood, a normal prior with a deviation of 3 keeps a term with no case finite.
    weak_prior: float = 1 / 9
    knots: int = 5  # with a square and a cube, enough for any smooth curve of a covariate
    rows_a_knot: int = 40  # fewer cannot show a bend

    # The search
    least_cell: int = 2  # a cell of one sample says nothing of its variance
    shortlist: int = 1024  # chance puts a few hundred pairs above the floor of a search of millions
    longest_shortlist: int = 2**14  # as many full tests take minutes
    sure_noise: float = 2.0  # standard errors that are taken from a cell's own variance
    # The least share of its z in the full test that a quick z reaches. Relatives absorb up to half
    # of a product's variance; with none, only the covariates set the two apart.
    quick_share_exact: float = 0.7
    quick_share_large: float = 0.85
    corrected_share: float = 0.9  # the same, once the quick z has its variance ratio
    # The samples of each genotype, for a site to have three codings. With fewer, its cells with
    # another site's are too small to repay the further tests.
    least_genotype: int = 20
    findings_ahead: int = 20  # a scan is deep enough for so many more, under a false discovery rate
    drift: float = 3.0  # deviations of the change in a z, since the scan, that are allowed for

    # The screen keeps this share of the pairs whose |z| is so much over the threshold.
    screen_keeps: float = 0.99
    screen_lead: float = 1.0
    screen_drift: float = 0.15  # of its length: the residual may move so far without a second scan
    first_stage_loss: float = 0.7  # of all that the screen may lose; its cut decides the time
    screen_levels: int = (
        4  # at most, in the first stage; more add next to nothing to its correlation
    )
    least_screened: float = 1e11  # pairs times the rows that each costs: about a second of scanning
    screen_saving: float = 0.6  # the most of the full scan's time that it may take
    # Costs, as profiles show them. The unit is a listed row of a pair in the first stage.
    level_cost: float = 1000  # of a level there, in rows of the panel
    stage_cost: float = 8000  # of taking a test to a later stage
    packed_cost: float = 4  # of each row there
    preparing_cost: float = 80  # of listing and packing a row of a site
    finishing_cost: float = 500  # of a row of a test that passed the last stage
    most_survivors: int = 2**16  # with more, the screen is abandoned
    lopsided_tails: float = 10.0  # |z| with a covariate; a pair that stands for it gets a fifth

    # Hubs
    score_folds: int = 5  # each score is then fitted on 80% of the samples
    score_segments: int = 24  # each takes four bytes a sample; a human's chromosomes are one each
    least_score_z: float = (
        3.0  # a score that predicts less has no effect that a marker could change
    )
    hub_rivals: int = 5  # sites and codings of a region that get the full test, to name its hub
    most_given_hubs: int = 8  # the first, beside which the others are tested
    most_partners: int = 5

    # Descriptions
    support_chi2: float = 2 * math.log(10) * 1.5  # the usual interval of 1.5 LOD
    support_sites: int = 400  # on each side: the widest interval of a yeast cross at full density
    clearly_better: float = 6.0  # in BIC: a Bayes factor of 20
    curve_z: float = 2.8  # for the square or the cube of the additive predictor: 1% for the two
    keeps_on_scale: float = 0.9  # of its z: a finding that keeps more was only near the threshold
    curve_points: int = 20  # in its plot
    random_pairs: int = 768  # of each kind in the Q-Q plot: their mean χ² is known to about 0.05


_in_force: ContextVar[Settings | None] = ContextVar("settings", default=None)


def current_settings() -> Settings:
    return _in_force.get() or Settings()


@contextmanager
def applying(settings: Settings) -> Iterator[None]:
    """For tests and benchmarks: analyses that start in this block take these settings."""
    token = _in_force.set(settings)
    try:
        yield
    finally:
        _in_force.reset(token)
