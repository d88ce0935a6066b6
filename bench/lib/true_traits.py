"""Real designs of study in which markers do interact, well beyond the threshold."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import cmenet
from bench.lib.mosaics import Cohort, standard
from bench.lib.null_traits import Rng, Study, World, litters, mixed, sampled_on_disease, twins


class Planted(NamedTuple):
    study: Study
    cohort: Cohort
    pairs: np.ndarray  # of markers, as rows

    def share_found(self) -> float:
        """Of the pairs."""
        return float(self.cohort.matches(self.study.findings(), self.pairs).any(axis=0).mean())

    def replication(self) -> pd.DataFrame:
        listed = [[f"m{marker}" for marker in pair] for pair in self.pairs]
        return cmenet.replicate(listed, self.study.panel, self.study.y, **self.study.options())


def both_carriers(cohort: Cohort, pair: np.ndarray) -> np.ndarray:
    return (cohort.counts[pair] > 0).all(axis=0)


def with_pair(study: Study, cohort: Cohort, rng: Rng, z: float) -> Planted:
    """Adds two common markers whose product would have this z among strangers."""
    pair = cohort.far_pair(rng)
    size = z * study.y.std() / cohort.n**0.5 / (cohort.counts[pair] > 0).std(axis=1).prod()
    return Planted(
        study._replace(y=study.y + size * both_carriers(cohort, pair)), cohort, pair[None]
    )


def case_control(
    world: World,
    rng: Rng,
    frequencies: list[float],
    log_odds: Callable[..., np.ndarray],
    share: float,
) -> Planted:
    cohort, is_case, pair = sampled_on_disease(world, rng, frequencies, log_odds, share)
    return Planted(Study(world.panel_of(cohort), is_case), cohort, pair[None])


def balanced(world: World, rng: Rng, odds: float = 1.7) -> Planted:
    """A disease of 1%, with as many cases as controls. Double carriers have these odds."""
    return case_control(world, rng, [0.3, 0.3], lambda a, b: -4.6 + np.log(odds) * (a * b > 0), 0.5)


def modifier(world: World, rng: Rng, log_odds: float = -0.4) -> Planted:
    """As HLA-B27 and ERAP1: only in the 8% who carry a strong allele does a second marker matter."""
    return case_control(
        world, rng, [0.04, 0.3], lambda a, b: -7 + (a > 0) * (4.2 + log_odds * b), 0.25
    )


def small_cell(
    world: World, rng: Rng, n_both: int, trait: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> Planted:
    """About so many samples carry two rare alleles. `trait` takes the polygenic part, and their flags."""
    cohort, panel = world.autosomal
    typed = cohort.causes(typed=True)
    distance = np.abs(np.log(2 * cohort.frequency[typed] / (n_both / world.n) ** 0.5))
    pair = cohort.far_markers(rng, 2, typed[np.argsort(distance)[:40]])
    y = trait(0.3 * cohort.additive(rng, 100), both_carriers(cohort, pair))
    return Planted(Study(panel, y), cohort, pair[None])


def double_carriers(world: World, rng: Rng, shift: float = 1.25) -> Planted:
    """Sixty of them lie so many deviations out."""
    return small_cell(world, rng, 60, lambda genetic, both: rng.normal(genetic + shift * both))


def digenic(world: World, rng: Rng, log_odds: float = 4) -> Planted:
    """A disease of 1%. By default it strikes a third of a hundred double carriers."""
    return small_cell(
        world,
        rng,
        100,
        lambda genetic, both: rng.random(world.n) < expit(genetic - 4.7 + log_odds * both),
    )


def early_onset(world: World, rng: Rng) -> Planted:
    """5% have an event during follow-up. A hundred double carriers have twelve times the hazard."""

    def times(genetic: np.ndarray, both: np.ndarray) -> np.ndarray:
        onset = rng.exponential(np.exp(-genetic) / (1 + 11 * both))
        return np.column_stack([np.minimum(onset, 0.05), onset < 0.05])

    return small_cell(world, rng, 100, times)


def admissions(world: World, rng: Rng) -> Planted:
    """Counts with a mean of 0.3, which vary more than Poisson's. A hundred have six times as many."""
    frailty = rng.gamma(2, 0.15, world.n)
    return small_cell(
        world,
        rng,
        100,
        lambda genetic, both: rng.poisson(frailty * np.exp(genetic) * (1 + 5 * both)),
    )


def extremes(world: World, rng: Rng) -> Planted:
    """Only the highest and the lowest tenth of the trait are genotyped."""
    cohort, panel = world.autosomal
    planted = with_pair(Study(panel, rng.normal(0.3 * cohort.additive(rng, 300))), cohort, rng, 10)
    y = planted.study.y
    kept = (y < np.quantile(y, 0.1)) | (y > np.quantile(y, 0.9))
    return planted._replace(study=Study(panel[kept], y[kept]))


def cousins(world: World, rng: Rng) -> Planted:
    """Three parents act only under one condition. A finding that is put down to the scale is lost."""
    cohort, panel = world.autosomal
    condition, *parents = cohort.far_markers(rng, 4)
    pairs = np.array([[parent, condition] for parent in parents])
    effect = standard(sum(1.0 * both_carriers(cohort, pair) for pair in pairs))
    y = rng.normal(effect, 2 * (world.n / 5000) ** 0.5)
    return Planted(Study(panel, y, is_curved=True), cohort, pairs)


def strangers(world: World, rng: Rng, z: float = 7) -> Planted:
    """One ancestry, and many causes."""
    cohort, panel = world.autosomal
    return with_pair(Study(panel, rng.normal(0.5 * cohort.additive(rng, 300))), cohort, rng, z)


# Their sizes are for a world of 20,000 samples.
TRUE: dict[str, Callable[[World, Rng], Planted]] = {
    "balanced case-control": balanced,
    "a modifier of one strong allele": modifier,
    "sixty double carriers": double_carriers,
    "a digenic disease": digenic,
    "early onset in double carriers": early_onset,
    "counts in double carriers": admissions,
    "the extremes of a trait": extremes,
    "cousins": cousins,
    "a twin registry": lambda world, rng: with_pair(twins(world, rng), world.twins[0], rng, 8),
    "a herd of litters": lambda world, rng: with_pair(
        litters(world, rng, are_given=True), world.litters[0], rng, 8
    ),
    "mixed ancestries": lambda world, rng: with_pair(
        mixed(world, rng, 0.5, 0.4), world.mixed[0], rng, 7
    ),
    "strangers": strangers,
}
