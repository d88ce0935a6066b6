"""False findings and power in cohorts like a biobank's. No two markers interact in a null trait."""

import argparse
import functools
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import THREADS, Targets
from joblib import Parallel, delayed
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


def product(cohort: Cohort, pair: np.ndarray) -> np.ndarray:
    """Of the two carrier columns. Its part beyond their own effects has a variance of about 1."""
    first, second = (cohort.counts[marker] > 0 for marker in pair)
    return first * second / (first.std() * second.std())


def null_draw(world: World, rng: Rng, kind: str) -> float:
    return len(NULLS[kind](world, rng).findings()) > 0


def planted_draw(world: World, rng: Rng, kind: str) -> float:
    """A pair whose z is expected to be 9, in the mixed cohort."""
    cohort, study = (
        world.mixed[0],
        mixed(world, rng, 0.5, 0.4, components=kind == "with components"),
    )
    pair = cohort.far_pair(rng)
    study = study._replace(y=study.y + 9 / world.n**0.5 * product(cohort, pair))
    return cohort.matches(study.findings(), pair[None]).any()


Draw = Callable[[World, Rng, str], object]


def run_draws(
    options: argparse.Namespace, draw: Draw, kinds: list[str], n: int = N
) -> pd.DataFrame:
    """A column for each kind. Each process has cohorts of its own."""
    kinds = [
        kind for kind in kinds if not options.only or any(word in kind for word in options.only)
    ]

    def share(process: int) -> list[list[object]]:
        with tempfile.TemporaryDirectory() as folder:
            world = World(Path(folder), [options.seed, process], n)
            return [
                [
                    draw(world, np.random.default_rng([options.seed, number, *kind.encode()]), kind)
                    for kind in kinds
                ]
                for number in range(process, options.draws, THREADS)
            ]

    parts = Parallel(THREADS)(delayed(share)(process) for process in range(THREADS))
    return pd.DataFrame([row for part in parts for row in part], columns=kinds)


def null(options: argparse.Namespace, targets: Targets) -> None:
    found = run_draws(options, null_draw, list(NULLS))
    print(f"Of {len(found)} draws, those with a finding:", found.sum().to_string(), sep="\n")
    targets.at_most("all traits", found.mean(axis=None), 0.07)
    targets.at_most("the worst kind", found.mean().max(), 0.15)


def planted(options: argparse.Namespace, targets: Targets) -> None:
    found = run_draws(options, planted_draw, ["with components", "with none"])
    for kind, share in found.mean().items():
        targets.at_least(f"established, {kind}", share, 0.9)


PARTS = {"null": null, "planted": planted}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--only", nargs="+", help="the kinds whose names hold one of these")
    parser.add_argument("--draws", type=int, default=20, help="of each kind")
    parser.add_argument("--seed", type=int, default=0)
    options, targets = parser.parse_args(), Targets()
    for part in options.parts:
        PARTS[part](options, targets)
    targets.exit()


if __name__ == "__main__":
    main()
