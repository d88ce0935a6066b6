"""Cohorts like a biobank's, and traits in which no two markers interact."""

import functools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import cmenet
from bench.lib.mosaics import BIOBANK, NO_CALL, ONE_ANCESTRY, Cohort, mosaic_cohort, standard

Rng = np.random.Generator
N = 100_000
SMALLER = 20_000  # samples, of a registry or a case-control study


class Study(NamedTuple):
    panel: cmenet.Panel
    y: np.ndarray  # flags for a disease, whole numbers for counts, two columns for times and events
    covariates: pd.DataFrame | None = None
    is_curved: bool = False  # then only the findings that hold on every scale count
    groups: np.ndarray | None = None

    def options(self) -> dict[str, object]:
        kinds = {"b": "binomial", "i": "poisson", "f": "gaussian"}
        covariates = None
        if self.covariates is not None:
            covariates = {name: column.to_numpy() for name, column in self.covariates.items()}
        family = "cox" if self.y.ndim > 1 else kinds[self.y.dtype.kind]
        return {"covariates": covariates, "family": family, "groups": self.groups, "n_jobs": 1}

    def findings(self, **options: object) -> pd.DataFrame:
        table = cmenet.discover(self.panel, self.y, **self.options(), **options)
        return table[~table["scale_dependent"]] if self.is_curved else table

    def hubs(self, **options: object) -> pd.DataFrame:
        table = cmenet.analyse(self.panel, self.y, **self.options(), pairs=False, **options).hubs
        return table[~table["scale_dependent"]] if self.is_curved else table


class World:
    """The cohorts of one seed. Each is made when it is first used."""

    def __init__(self, folder: Path, seed: list[int], n: int = N) -> None:
        self._folder, self._seed, self.n = folder, seed, n

    def _rng(self, name: str) -> Rng:
        return np.random.default_rng([*self._seed, *name.encode()])

    def _cohort(
        self, name: str, shares: dict[str, float], **options: int
    ) -> tuple[Cohort, cmenet.Panel]:
        cohort = mosaic_cohort(self.n, shares, self._rng(name), **options)
        return cohort, cohort.panel(self._folder / f"{name}.bed")

    def panel_of(self, cohort: Cohort, calls: np.ndarray | None = None) -> cmenet.Panel:
        """For one draw: it takes the place of the last."""
        return cohort.panel(self._folder / "drawn.bed", calls)

    @functools.cached_property
    def smaller(self) -> "World":
        if self.n <= SMALLER:
            return self
        (self._folder / "smaller").mkdir()
        return World(self._folder / "smaller", self._seed, SMALLER)

    @functools.cached_property
    def autosomal(self) -> tuple[Cohort, cmenet.Panel]:
        return self._cohort("autosomal", ONE_ANCESTRY)

    @functools.cached_property
    def litters(self) -> tuple[Cohort, cmenet.Panel]:
        return self._cohort("litters", ONE_ANCESTRY, siblings=10)

    @functools.cached_property
    def twins(self) -> tuple[Cohort, cmenet.Panel, np.ndarray]:
        """Two pairs in five are identical. Also whose genotypes each sample has."""
        cohort, rows = mosaic_cohort(self.n, ONE_ANCESTRY, self._rng("twins"), 2), np.arange(self.n)
        source = rows - rows % 2 * (rows // 2 % 5 < 2)
        cohort = replace(cohort, counts=np.ascontiguousarray(cohort.counts[:, source]))
        return cohort, cohort.panel(self._folder / "twins.bed"), source

    @functools.cached_property
    def mixed(self) -> tuple[Cohort, cmenet.Panel]:
        return self._cohort("mixed", BIOBANK)

    @functools.cached_property
    def plain(self) -> tuple[Cohort, cmenet.Panel]:
        return self._cohort("plain", ONE_ANCESTRY, has_x=True)

    @functools.cached_property
    def families(self) -> tuple[Cohort, cmenet.Panel]:
        return self._cohort("families", BIOBANK, siblings=4)

    @functools.cached_property
    def merged(self) -> tuple[np.ndarray, cmenet.Panel]:
        """A tenth of the samples were typed on an array that lacks every other marker."""
        cohort, is_sparse = self.plain[0], self._rng("merged").random(self.n) < 0.1
        calls = cohort.counts[cohort.typed]
        calls[::2, is_sparse] = NO_CALL
        return is_sparse, cohort.panel(self._folder / "merged.bed", calls)

    @functools.cached_property
    def batches(self) -> tuple[np.ndarray, cmenet.Panel]:
        """Of forty batches, five call half the heterozygotes as the common homozygote, at a fifth
        of the markers."""
        cohort, rng = self.plain[0], self._rng("batches")
        batch, calls = rng.integers(40, size=self.n), cohort.counts[cohort.typed]
        for row in calls[::5]:
            row[(batch < 5) & (row == 1) & (rng.random(self.n) < 0.5)] = 0
        return batch, cohort.panel(self._folder / "batches.bed", calls)


def with_ancestry(
    cohort: Cohort, rng: Rng, few: float, many: float, in_africans: float = 1
) -> np.ndarray:
    """Ten large untyped loci, 300 small causes, and means that differ between the groups."""
    genetic = few * cohort.additive(rng, 10, cohort.causes(0.05, typed=False))
    genetic += many * cohort.additive(rng, 300)
    genetic *= 1 + (in_africans - 1) * cohort.share("AFR")
    return (
        genetic + 0.3 * cohort.share("AFR") - 0.2 * cohort.share("EAS") + rng.normal(size=cohort.n)
    )


def mixed(world: World, rng: Rng, *sizes: float, components: bool = True) -> Study:
    cohort, panel = world.mixed
    return Study(
        panel, with_ancestry(cohort, rng, *sizes), cohort.components if components else None
    )


def one_large(world: World, rng: Rng) -> Study:
    """It has half the variance, as for the level of a protein."""
    cohort, study = world.mixed[0], mixed(world, rng, 0, 0.3)
    return study._replace(y=study.y + cohort.additive(rng, 1, cohort.causes(0.1, typed=False)))


def disease(world: World, rng: Rng) -> Study:
    study = mixed(world, rng, 0.5, 0.4)
    return study._replace(y=study.y > np.quantile(study.y, 0.9))


def ascertained(world: World, rng: Rng) -> Study:
    """Every case of a disease of 10%, and controls that are mostly European."""
    panel, is_case, components, *_ = disease(world, rng)
    kept = is_case | (rng.random(world.n) < 0.1 + 0.15 * world.mixed[0].share("EUR"))
    return Study(panel[kept], is_case[kept], components[kept])


def relatives(world: World, rng: Rng) -> Study:
    """Four siblings share a home. No components are given."""
    cohort, panel = world.families
    home = 0.5 * rng.normal(size=world.n)[cohort.family]
    return Study(panel, with_ancestry(cohort, rng, 0.5, 0.4, 0.6) + home, None)


def plain(world: World, rng: Rng) -> Study:
    cohort, panel = world.plain
    y = 0.4 * (cohort.additive(rng, 10) + cohort.additive(rng, 300)) + rng.normal(size=world.n)
    return Study(panel, y, pd.DataFrame({"age": rng.normal(size=world.n)}))


def one_sex(world: World, rng: Rng) -> Study:
    """Sex is neither a covariate nor in the files."""
    cohort, study = world.plain[0], plain(world, rng)
    return study._replace(y=study.y + 0.4 * cohort.counts[cohort.far_pair(rng)[0]] * cohort.is_male)


def with_loci(
    world: World, rng: Rng, panel: cmenet.Panel, step: int, **covariates: np.ndarray
) -> Study:
    """Six more large loci, among every so many typed markers."""
    cohort, study = world.plain[0], plain(world, rng)
    among = np.intersect1d(cohort.typed[::step], cohort.causes(0.2))
    return Study(
        panel, study.y + 0.4 * cohort.additive(rng, 6, among), study.covariates.assign(**covariates)
    )


def merged(world: World, rng: Rng) -> Study:
    """The array is no covariate, and shifts the trait."""
    is_sparse, panel = world.merged
    study = with_loci(world, rng, panel, 2)
    return study._replace(y=study.y + 0.2 * is_sparse)


def batches(world: World, rng: Rng) -> Study:
    batch, panel = world.batches
    study = with_loci(world, rng, panel, 5, batch=np.char.add("b", batch.astype(str)))
    return study._replace(y=study.y + 0.2 * rng.normal(size=40)[batch])


def heritable(world: World, rng: Rng) -> Study:
    cohort, study = world.plain[0], plain(world, rng)
    locus, of_weight = cohort.counts[cohort.far_pair(rng)]
    weight = 0.35 * of_weight + rng.normal(size=world.n)
    return Study(
        study.panel, study.y + 0.25 * locus * weight, study.covariates.assign(weight=weight)
    )


def curved(world: World, rng: Rng, scale: Callable[[np.ndarray], np.ndarray]) -> Study:
    study = plain(world, rng)
    return study._replace(y=scale(study.y), is_curved=True)


def twins(world: World, rng: Rng) -> Study:
    """The traits of identical twins correlate 0.75, and the others' 0.45."""
    cohort, panel, source = world.twins
    own, shared, noise = rng.normal(size=(3, world.n))
    y = 0.3**0.5 * (cohort.additive(rng, 300) + shared[cohort.family]) + 0.15**0.5 * own[source]
    return Study(panel, y + noise / 2)


def litters(world: World, rng: Rng, of_litter: float = 0.1, are_given: bool = False) -> Study:
    """Of ten. The litter has this share of the variance, and the genotypes 30%."""
    cohort, panel = world.litters
    shared, noise = rng.normal(size=(2, world.n))
    y = 0.3**0.5 * cohort.additive(rng, 300) + of_litter**0.5 * shared[cohort.family]
    return Study(
        panel, y + (0.7 - of_litter) ** 0.5 * noise, groups=cohort.family if are_given else None
    )


def plots(world: World, rng: Rng) -> Study:
    """300 lines with three plots each, at 100 markers. The line has half the variance."""
    cohort = world.autosomal[0]
    counts = cohort.counts[rng.choice(cohort.causes(0.15), 100, replace=False), :300]
    y = rng.normal(size=300).repeat(3) + rng.normal(size=900)
    return Study(cmenet.Panel.from_array(counts.T.repeat(3, axis=0)), y)


def sampled_on_disease(
    world: World,
    rng: Rng,
    frequencies: list[float],
    log_odds: Callable[..., np.ndarray],
    share_of_cases: float = 0.5,
) -> tuple[Cohort, np.ndarray, np.ndarray]:
    """Cases and controls from a population in which the causes are independent; and the typed markers,
    on different chromosomes, whose place the causes take."""
    cohort, is_case = world.autosomal[0], rng.random(world.n) < share_of_cases
    genotypes = np.indices([3] * len(frequencies)).reshape(len(frequencies), -1)
    allele = np.array(frequencies)[:, None]
    shares = ((1 + (genotypes == 1)) * allele**genotypes * (1 - allele) ** (2 - genotypes)).prod(
        axis=0
    )
    risks, counts = expit(log_odds(*genotypes)), cohort.counts.copy()
    markers = cohort.far_markers(rng, len(frequencies))
    for rows, chances in [(is_case, shares * risks), (~is_case, shares * (1 - risks))]:
        drawn = rng.choice(len(chances), rows.sum(), p=chances / chances.sum())
        counts[np.ix_(markers, rows)] = genotypes[:, drawn]
    return cohort.with_counts(counts), is_case, markers


def batch_of_cases(world: World, rng: Rng) -> Study:
    """A fifth of the cases are a batch that is no covariate. At twelve markers, it calls a third of
    the common homozygotes as heterozygotes."""
    cohort, is_case, _ = sampled_on_disease(world, rng, [0.3], lambda a: -4.6 + 0.3 * a)
    calls, in_batch = cohort.counts[cohort.typed], is_case & (rng.random(world.n) < 0.2)
    for row in rng.choice(len(calls), 12, replace=False):
        calls[row, in_batch & (calls[row] == 0) & (rng.random(world.n) < 1 / 3)] = 1
    return Study(world.panel_of(cohort, calls), is_case)


def mismapped(world: World, rng: Rng) -> Study:
    """A cause with odds of 3 an allele is untyped. Two markers tag it, and the map has them on
    different chromosomes. Each differs from it on a haplotype of its own."""
    cohort, is_case, markers = sampled_on_disease(
        world, rng, [0.2, 0.15, 0.15], lambda cause, *_: -5 + np.log(3) * cause
    )
    cause = cohort.counts[markers[0]].copy()
    cohort.counts[markers[0]] = rng.permutation(cause)
    cohort.counts[markers[1:]] = cause + rng.binomial(2 - cause, 0.15, (2, world.n))
    return Study(world.panel_of(cohort), is_case)


def rare_disease(world: World, rng: Rng) -> Study:
    """Of 0.5%. Ten typed alleles with frequencies of 2% to 4% each double the odds."""
    cohort, panel = world.autosomal
    rare = np.setdiff1d(cohort.causes(typed=True), cohort.causes(0.04))
    log_odds = 0.7 * cohort.counts[rng.choice(rare, 10, replace=False)].sum(axis=0) - 5.9
    return Study(panel, rng.random(world.n) < expit(log_odds + 0.3 * cohort.additive(rng, 300)))


def unequal_noise(world: World, rng: Rng) -> Study:
    """The noise has a long tail, and three rare alleles double it."""
    cohort, panel = world.autosomal
    rare = np.setdiff1d(cohort.causes(typed=True), cohort.causes(0.06))
    spread = 2.0 ** (cohort.counts[rng.choice(rare, 3, replace=False)] > 0).sum(axis=0)
    noise = standard(rng.lognormal(0, 0.8, world.n))
    return Study(panel, 0.4 * cohort.additive(rng, 300) + spread * noise)


def two_loci_skewed(world: World, rng: Rng) -> Study:
    """As bilirubin: two loci have 30% and 4% of the variance of its logarithm."""
    cohort, panel = world.autosomal
    large, small = map(standard, cohort.counts[cohort.far_pair(rng)])
    logs = (
        0.55 * large + 0.2 * small + 0.15 * cohort.additive(rng, 300) + rng.normal(0, 0.8, world.n)
    )
    return Study(panel, np.exp(0.45 * logs), is_curved=True)


def _smaller(draw: Callable[..., Study], **options: object) -> Callable[[World, Rng], Study]:
    return lambda world, rng: draw(world.smaller, rng, **options)


NULLS: dict[str, Callable[[World, Rng], Study]] = {
    "ancestries: many causes": lambda *given: mixed(*given, 0, 0.6),
    "ancestries: large untyped loci": lambda *given: mixed(*given, 0.5, 0),
    "ancestries: one very large untyped locus": one_large,
    "ancestries: weaker effects in one": lambda *given: mixed(*given, 0.5, 0.5, 0.6),
    "ancestries: no components given": lambda *given: mixed(*given, 0.5, 0.4, components=False),
    "ancestries: a disease": disease,
    "ascertained cases": ascertained,
    "relatives across ancestries": relatives,
    "one ancestry": plain,
    "a locus in one sex": one_sex,
    "merged arrays": merged,
    "errors by batch": batches,
    "a heritable covariate": heritable,
    "a skewed trait": lambda *given: curved(*given, lambda y: np.exp(y / 2)),
    "a five-point scale": lambda *given: curved(
        *given, lambda y: 1.0 * np.digitize(y, [0.3, 1, 1.6, 2.2])
    ),
    "a rare disease with rare alleles": rare_disease,
    "unequal noise": _smaller(unequal_noise),
    "two loci on a skewed scale": _smaller(two_loci_skewed),
    "errors in one batch of cases": _smaller(batch_of_cases),
    "a mis-mapped copy of a disease locus": _smaller(mismapped),
    "twins": _smaller(twins),
    "litters": _smaller(litters),
    "litters that are given": _smaller(litters, of_litter=0.4, are_given=True),
    "plots of a line": _smaller(plots),
}
