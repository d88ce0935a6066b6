"""The hubs' error rate, their power, their replication, and their agreement with published pairs."""

import argparse

import numpy as np
import pandas as pd

import cmenet
from bench.lib.common import Targets, run_parts
from bench.lib.hub_traits import NO_HUB, WITH_HUB, modified_score
from bench.lib.null_traits import Rng, Study, World
from bench.lib.traits import DATA, every
from bench.validation.findings import NEAR_BP
from bench.validation.trials import run_draws


def null_draw(world: World, rng: Rng, kind: str) -> float:
    return len(NO_HUB[kind](world, rng).hubs()) > 0


def null(options: argparse.Namespace, targets: Targets) -> None:
    found = run_draws(options, null_draw, list(NO_HUB), options.samples)
    print(f"Of {len(found)} draws, those with a hub:", found.sum().to_string(), sep="\n")
    targets.at_most("all traits", found.mean(axis=None), 0.07)
    targets.at_most("the worst kind", found.mean().max(), 0.15)


def power_draw(world: World, rng: Rng, kind: str) -> list[bool]:
    """The first half of the cohort is searched, and the second replicates. Also whether any other
    marker was called a hub."""
    (cohort, panel), (gain, trait) = world.autosomal, WITH_HUB[kind]
    hub, is_first = cohort.far_markers(rng, 1)[0], np.arange(world.n) < world.n / 2
    y = trait(modified_score(cohort, hub, gain, rng.integers(2**32)), rng)
    first, second = (Study(panel[rows], y[rows]) for rows in (is_first, ~is_first))
    hubs = first.hubs()
    r = [np.corrcoef(cohort.counts[[hub, int(name[1:])]])[0, 1] for name in hubs["marker"]]
    if not (is_it := np.abs(r) > 0.5).any():
        return [False, False, len(hubs) > 0]
    table = cmenet.replicate(hubs[is_it], second.panel, second.y, **second.options())
    return [True, (table["verdict"] == "replicated").all(), not is_it.all()]


def power(options: argparse.Namespace, targets: Targets) -> None:
    for kind, draws in run_draws(options, power_draw, list(WITH_HUB), 120_000).items():
        found, replicated, others = np.mean(draws.tolist(), axis=0)
        targets.at_least(f"{kind}: found", found, 0.9)
        targets.at_least("  and replicated", replicated, 0.9)
        print(f"  with a false hub too: {others:.2f}")


def yeast(options: argparse.Namespace, targets: Targets) -> None:
    folder = DATA / "yeast2015"
    published = pd.read_csv(folder / "published_pairs.tsv", sep="\t")
    traits = pd.read_csv(folder / "pheno.csv", index_col="id", dtype={"id": str})
    panel, chosen = every(folder / "yeast2015.bed", 14), published["trait"].unique()
    hubs, known = cmenet.analyse(panel, traits[chosen], pairs=False).hubs, []
    for trait, name in hubs[["trait", "marker"]].to_numpy():
        loci = published.loc[published["trait"] == trait, ["marker_1", "marker_2"]]
        _, chrom, position, *_ = name.split("_")
        sites = [each.split("_")[1:3] for each in loci.to_numpy().ravel()]
        known.append(any(c == chrom and abs(int(p) - int(position)) <= NEAR_BP for c, p in sites))
    print(f"{sum(known)} of {len(known)} hubs; {hubs['scale_dependent'].sum()} hold on one scale")
    targets.at_least("the share that are loci of published pairs", np.mean(known), 0.75)


PARTS = {"null": null, "power": power, "yeast": yeast}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--only", nargs="+", help="the kinds whose names hold one of these")
    parser.add_argument("--draws", type=int, default=20, help="of each kind")
    parser.add_argument("--samples", type=int, default=100_000, help="of the biobank's null traits")
    parser.add_argument("--seed", type=int, default=0)
    run_parts(PARTS, parser.parse_args())


if __name__ == "__main__":
    main()
