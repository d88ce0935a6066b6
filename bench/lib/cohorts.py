"""Large simulated PLINK sets with planted effects, written a marker at a time."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import cmenet
from cmenet._panel.bits import unpack
from cmenet._panel.panel import coded_calls
from cmenet._simulate.plink import write_plink

PLANTED = {
    "rs7": 0.05,
    "rs100|rs101+": 0.08,
    "rs100|rs150-": 0.08,
    "rs20|rs190+": 0.08,
    "rs60|rs30-": 0.08,
}
N_PATTERNS = 64


@dataclass(frozen=True)
class Cohort:
    bed: Path
    pheno: Path


def write_cohort(folder: Path, n: int, p: int, strength: float = 1.0) -> Cohort:
    """Independent markers with allele frequencies from 0.05 to 0.45. `n` is a multiple of 4."""
    rng, prefix = np.random.default_rng(0), folder / f"cohort-{n}-{p}"
    needed = {name.rstrip("+-") for effect in PLANTED for name in effect.split("|")}
    markers = {}
    # A table for each frequency turns a random 16-bit number into a byte of four genotypes.
    frequency = np.linspace(0.05, 0.45, N_PATTERNS)[:, None, None]
    copies = rng.binomial(2, frequency, (N_PATTERNS, 2**16, 4))
    tables = (np.array([3, 2, 0])[copies] << np.arange(0, 8, 2)).sum(axis=2).astype(np.uint8)
    with prefix.with_suffix(".bed").open("wb") as bed:
        bed.write(b"\x6c\x1b\x01")
        for j in range(p):
            pattern = rng.integers(20, 45) if f"rs{j}" in needed else rng.integers(N_PATTERNS)
            record = tables[pattern][rng.integers(0, 2**16, n // 4, np.uint16)]
            bed.write(record.data)
            if f"rs{j}" in needed:
                codes = (record[:, None] >> np.arange(0, 8, 2) & 3).ravel()
                markers[f"rs{j}"] = np.where(codes < 3, 1, -1)
    y = rng.normal(size=n)
    for effect, coef in PLANTED.items():
        parent, _, condition = effect.partition("|")
        inside = markers[condition[:-1]] == int(condition[-1] + "1") if condition else 1
        y += strength * coef * markers[parent] * inside
    prefix.with_suffix(".bim").write_text(
        "".join(f"1\trs{j}\t0\t{j + 1}\tA\tG\n" for j in range(p))
    )
    ids = range(1_000_000, 1_000_000 + n)
    prefix.with_suffix(".fam").write_text("".join(f"{i} {i} 0 0 0 -9\n" for i in ids))
    pd.DataFrame({"FID": ids, "IID": ids, "y": y}).to_csv(
        prefix.with_suffix(".tsv"), sep="\t", index=False, float_format="%.6f"
    )
    return Cohort(prefix.with_suffix(".bed"), prefix.with_suffix(".tsv"))


def write_realistic(
    folder: Path, n: int, p: int, seed: int = 0
) -> tuple[list[object], pd.DataFrame]:
    """Linkage, rare alleles, 400 additive causes, three CMEs and ten covariates.

    Returns the arguments of a command, and the CMEs. Each has a z of about 12 for its interaction.
    """
    store = folder / f"realistic-{n}-{p}.h5"
    X, y, truth = cmenet.simulate_cohort(n, p, n_causes=400, cme_share=200 / n, random_state=seed)
    X.save(store)
    return [store, *_with_covariates(store, X, y, np.random.default_rng(seed))], truth


def write_genome(folder: Path, n: int, p: int) -> tuple[list[object], set[frozenset[str]]]:
    """A PLINK set of 12 chromosomes, 1,200 additive causes, ten covariates, and six pairs with a z
    of 10 whose markers have no effect of their own. The trait `ill` is the highest twentieth of
    `y`. `n` is a multiple of 8. Files that are already in the folder are kept.

    Each chromosome is the first with its samples turned round by another step. That is as good as
    a new draw, for they are unrelated, and far quicker.
    """
    bed = folder / f"genome-{n}-{p}.bed"
    bim, fam, truth, pheno, covar = map(
        bed.with_suffix, (".bim", ".fam", ".pairs", ".tsv", ".covar")
    )
    if not truth.exists():
        X, y, _ = cmenet.simulate_cohort(n, p // 12, n_causes=100, n_cmes=0, random_state=0)
        rng, first, trait, cuts = np.random.default_rng(0), coded_calls(X).calls, np.zeros(n), {}
        common = np.flatnonzero(first.counts[:, [0, 2]].min(axis=1) > n / 20)
        write_plink(first, bed, bim, fam)
        records = np.fromfile(bed, np.uint8, offset=3).reshape(p // 12, -1)
        with bed.open("r+b") as calls, bim.open("w") as variants:
            calls.seek(3)
            for number in range(1, 13):
                step, names = 8 * (number * n // (8 * 13)), first.variants["name"] + f"_{number}"
                calls.write(np.roll(records, step // 4, axis=1).data)
                for place, name in enumerate(names, 1):
                    variants.write(f"{number}\t{name}\t0\t{5_000 * place}\tA\tG\n")
                trait += np.roll(y, step) / 12**0.5
                # Every third marker is cut at its other allele, so that some sides are recessive.
                marker = rng.choice(common, 1)
                cut = np.roll(unpack(first.planes(marker)[int(number % 3 == 0), 0], n), step)
                cuts[names[marker[0]]] = (cut - cut.mean()) / cut.std()
        pairs = np.reshape(list(cuts), (6, 2))
        trait += 10 / n**0.5 * sum(cuts[one] * cuts[other] for one, other in pairs)
        _with_covariates(bed, X, trait, rng)
        np.savetxt(truth, pairs, "%s")
    study = [bed, "--pheno", pheno, "--trait", "y", "--covar", covar]
    return study, set(map(frozenset, np.loadtxt(truth, str).tolist()))


def _with_covariates(
    prefix: Path, X: cmenet.Panel, y: np.ndarray, rng: np.random.Generator
) -> list[object]:
    ids, pheno, covar = (
        pd.Index(X.sample_ids, name="IID"),
        *map(prefix.with_suffix, (".tsv", ".covar")),
    )
    covariates = pd.DataFrame(rng.normal(size=(len(ids), 10)), ids).add_prefix("PC")
    covariates.to_csv(covar, sep="\t", float_format="%.5f")
    y = y + covariates.sum(axis=1) / 10
    traits = pd.DataFrame({"y": y, "ill": 1 * (y > y.quantile(0.95))})
    traits.to_csv(pheno, sep="\t", float_format="%.6f")
    return ["--pheno", pheno, "--trait", "y", "--covar", covar]
