"""False findings and power in cohorts like a biobank's. No two markers interact in a null trait."""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from common import THREADS, Targets
from joblib import Parallel, delayed
from mosaics import Cohort
from null_traits import NULLS, N, Rng, World, mixed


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
