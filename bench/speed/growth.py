"""How the time of discover grows with a trait's true pairs, and with a genome's scaffolds."""

import argparse
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import cmenet
from bench.lib.common import CMENET, THREADS, Targets, run_measured
from bench.speed.genome import in_checkout
from cmenet._panel.bits import unpack
from cmenet._panel.panel import coded_calls
from cmenet._simulate.plink import write_plink

PLANTED_Z = 12


def write_study(prefix: Path, n: int, p: int, n_pairs: int) -> list[object]:
    """A cohort with linkage and additive causes, and with so many pairs of common markers."""
    X, y, _ = cmenet.simulate_cohort(n, p, n_causes=20, n_cmes=0, random_state=0)
    calls, rng = coded_calls(X).calls, np.random.default_rng(0)
    bed, bim, fam, pheno = map(prefix.with_suffix, (".bed", ".bim", ".fam", ".tsv"))
    write_plink(calls, bed, bim, fam)
    common = np.flatnonzero(calls.counts[:, [0, 2]].min(axis=1) > n / 50)
    trait = y / y.std()
    for _ in range(n_pairs):
        one, other = 1.0 * unpack(calls.planes(rng.choice(common, 2, replace=False))[0], n)
        product = (one - one.mean()) * (other - other.mean())
        trait += PLANTED_Z / n**0.5 * product / product.std()
    pd.DataFrame({"IID": X.sample_ids, "y": trait}).to_csv(pheno, sep="\t", index=False)
    return [bed, "--pheno", pheno, "--trait", "y"]


def on_chromosomes(study: list[object], count: int) -> list[object]:
    """A copy with the same markers, in the same order, on so many chromosomes of equal length."""
    bed = Path(str(study[0]))
    copy = bed.with_stem(f"{bed.stem}-on-{count}")
    for suffix in (".bed", ".fam"):
        shutil.copy(bed.with_suffix(suffix), copy.with_suffix(suffix))
    bim = pd.read_csv(bed.with_suffix(".bim"), sep=r"\s+", header=None)
    numbers = 1 + bim.index * count // len(bim)
    bim[0] = numbers if count <= 22 else "scaffold_" + numbers.astype(str)
    bim[3] = 5_000 * (1 + bim.groupby(0).cumcount())
    bim.to_csv(copy.with_suffix(".bim"), sep="\t", header=False, index=False)
    return [copy, *study[1:]]


def seconds_of(label: str, study: list[object], out: Path, checkout: Path | None = None) -> float:
    """With the report. The release has no hubs, so they are left out."""
    command = [*CMENET, "discover", *study, "--out", out, "--force", "--threads", THREADS]
    start = in_checkout(checkout)
    seconds = run_measured([*start, *command] if start else [*command, "--no-hubs"]).seconds
    n_findings = len(pd.read_csv(out / "findings.tsv", sep="\t"))
    print(f"{label}: {seconds:.1f} s, {n_findings} findings", flush=True)
    return seconds


def many_pairs(folder: Path, release: Path | None, targets: Targets) -> None:
    if release is None:
        print("No --release is given: skipped")
        return
    study = write_study(folder / "pairs", 20_000, 2_000, 200)
    ours = seconds_of("200 true pairs", study, folder / "out")
    theirs = seconds_of("  in the release", study, folder / "released", release)
    targets.at_least("the release's time over ours", theirs / ours, 1.5)


def many_scaffolds(folder: Path, targets: Targets) -> None:
    study = write_study(folder / "genome", 5_000, 20_000, 3)
    few, many = (
        seconds_of(f"{count:,} {name}", on_chromosomes(study, count), folder / "out")
        for count, name in [(22, "chromosomes"), (5_000, "scaffolds")]
    )
    targets.at_most("the scaffolds' time over the chromosomes'", many / few, 1.25)


def main() -> None:
    parts = ["pairs", "scaffolds"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path, help="a checkout of 0d494f2, built in place")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    options, targets = parser.parse_args(), Targets()
    with tempfile.TemporaryDirectory() as name:
        if "pairs" in options.parts:
            many_pairs(Path(name), options.release, targets)
        if "scaffolds" in options.parts:
            many_scaffolds(Path(name), targets)
    targets.exit()


if __name__ == "__main__":
    main()
