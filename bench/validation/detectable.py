"""How often a pair of the size that is called detectable is found, in each tier."""

import argparse
import itertools
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import cmenet
from bench.lib.common import Targets
from bench.lib.mosaics import standard
from bench.lib.null_traits import World
from bench.lib.traits import DATA, additive, data_set
from cmenet._findings.control import TIERS

Rng = np.random.Generator
DRAWS_A_DESIGN = 4  # that share their additive part and their pairs
LOCUS_Z = 9  # of a marker's own effect, where the tier needs it to be a locus


class Design(NamedTuple):
    panel: cmenet.Panel
    chromosome: np.ndarray
    predictor: Callable[[Rng], np.ndarray]  # all but the noise
    is_disease: bool = False


def chromosomes(path: Path, panel: cmenet.Panel) -> np.ndarray:
    return pd.read_csv(path, sep=r"\s+", header=None, index_col=1)[0][panel.names].to_numpy()


def design_of(name: str, folder: Path, seed: int) -> Design:
    if name in ("biobank", "case-control"):
        is_disease = name != "biobank"
        world = World(folder, [seed], 10_000 if is_disease else 50_000)
        cohort, panel = world.autosomal if is_disease else world.mixed
        ancestry = 0.3 * cohort.share("AFR")
        rows = [int(marker[1:]) for marker in panel.names]
        return Design(
            panel,
            cohort.chromosome[rows],
            lambda rng: 0.5 * cohort.additive(rng, 100) + ancestry,
            is_disease,
        )
    source = "yeast2015" if name == "cross" else "mice"
    panel, counts, _ = data_set(source)
    return Design(
        panel,
        chromosomes(DATA / source / f"{source}.bim", panel),
        lambda rng: additive(rng, counts, 8, 0.4) + additive(rng, counts, 500, 0.4),
    )


def draws(design: Design, signs: np.ndarray, rng: Rng) -> list[dict[str, object]]:
    """One trait with no interaction gives the sizes. The others, with new noise, have a pair of each tier
    at its size, on six chromosomes. A pair is a product with no effect of either marker in it."""
    n, family = len(signs), "binomial" if design.is_disease else "gaussian"
    common = np.flatnonzero(np.abs(signs.mean(axis=0)) < 0.2)
    chosen = rng.choice(np.unique(design.chromosome[common]), 6, replace=False)
    pairs = np.reshape([rng.choice(common[design.chromosome[common] == c]) for c in chosen], (3, 2))
    centred = signs[:, pairs] - signs[:, pairs].mean(axis=0)
    own = LOCUS_Z * (2 if design.is_disease else 1) / n**0.5 * (1 if n > 5000 else 1.5)
    eta = design.predictor(rng) + own * centred.reshape(n, 6)[:, :3].sum(axis=1)

    def trait(eta: np.ndarray, shift: np.ndarray | float = 0.0) -> np.ndarray:
        if design.is_disease:
            return 1.0 * (rng.random(n) < expit(eta) + shift)
        return rng.normal(eta + shift)

    options = {"family": family, "hubs": False, "n_jobs": 1}
    empty = cmenet.analyse(design.panel, y := trait(eta), **options)
    sizes = empty._found[empty.traits[0]].detectable.set_index("tier").reindex(TIERS)  # noqa: SLF001
    products, (shares, differences) = (
        centred.prod(axis=2).T,
        sizes[["share", "difference"]].fillna(0).to_numpy().T,
    )
    traits = {}
    for number in range(DRAWS_A_DESIGN // 2):
        traits[f"share {number}"] = trait(
            eta, np.sqrt(shares * y.var()) @ list(map(standard, products))
        )
        traits[f"units {number}"] = trait(eta + differences / 4 @ products)
    table, rows = (
        cmenet.discover(design.panel, pd.DataFrame(traits, design.panel.sample_ids), **options),
        [],
    )
    for name, (tier, pair) in itertools.product(traits, zip(TIERS, pairs, strict=True)):
        findings = table[table["trait"] == name]
        places = pd.Index(design.panel.names).get_indexer(
            findings[["parent", "condition"]].to_numpy().ravel()
        )
        near = np.abs(np.corrcoef(signs[:, [*pair, *places]].T)[:2, 2:].reshape(2, -1, 2)) > 0.5
        hits = near[0, :, 0] & near[1, :, 1] | near[0, :, 1] & near[1, :, 0]
        rows.append(
            {
                "tier": tier,
                "planted by": name.split()[0],
                "found": hits.any(),
                "found in its tier": (findings["tier"][hits] == tier).any(),
                "share": sizes["share"][tier],
            }
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    studies = ["biobank", "case-control", "cross", "mice"]
    parser.add_argument("--studies", nargs="+", choices=studies, default=studies)
    parser.add_argument(
        "--draws", type=int, default=40, help="half by the share, half by the units"
    )
    parser.add_argument("--seed", type=int, default=0)
    given, targets = parser.parse_args(), Targets()
    for name in given.studies:
        with tempfile.TemporaryDirectory() as folder:
            design = design_of(name, Path(folder), given.seed)
            signs, rows = design.panel.to_array(), []
            for number in range(given.draws // DRAWS_A_DESIGN):
                rng = np.random.default_rng([given.seed, number, len(name)])
                rows += draws(design, signs, rng)
        table = pd.DataFrame(rows).dropna()
        print(name, table.groupby(["tier", "planted by"]).mean().round(4), sep="\n")
        for tier, found in table.groupby("tier")["found"]:
            targets.at_least(f"{name}, {tier}: found, of {len(found)}", found.mean(), 0.7)
            targets.at_most(f"{name}, {tier}: found, of {len(found)}", found.mean(), 0.9)
    targets.exit()


if __name__ == "__main__":
    main()
