"""Cohorts like a biobank's, and traits in which no two markers interact."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from mosaics import BIOBANK, NO_CALL, ONE_ANCESTRY, Cohort, mosaic_cohort

import cmenet

Rng = np.random.Generator
N = 100_000


class Study(NamedTuple):
    panel: cmenet.Panel
    y: np.ndarray
    covariates: pd.DataFrame | None
    is_curved: bool = False  # then only the specific findings count

    def findings(self, **options: object) -> pd.DataFrame:
        family = "binomial" if self.y.dtype == bool else "gaussian"
        covariates = None if self.covariates is None else dict(self.covariates.items())
        covariates = covariates and {
            name: np.asarray(column) for name, column in covariates.items()
        }
        table = cmenet.discover(self.panel, self.y, covariates, family=family, n_jobs=1, **options)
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


def disease(world: World, rng: Rng) -> Study:
    study = mixed(world, rng, 0.5, 0.4)
    return study._replace(y=study.y > np.quantile(study.y, 0.9))


def ascertained(world: World, rng: Rng) -> Study:
    """Every case of a disease of 10%, and controls that are mostly European."""
    panel, is_case, components, _ = disease(world, rng)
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


NULLS: dict[str, Callable[[World, Rng], Study]] = {
    "ancestries: many causes": lambda *given: mixed(*given, 0, 0.6),
    "ancestries: large untyped loci": lambda *given: mixed(*given, 0.5, 0),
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
}
