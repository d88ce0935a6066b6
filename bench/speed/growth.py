"""How the time of discover grows with a trait's true pairs, and with a genome's scaffolds."""

import argparse
import shutil
import sys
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
# What both can do: the release's discover has no hubs and draws no report.
SEARCH = """
import sys, cmenet, pandas
study = cmenet.open_panel(sys.argv[1]), pandas.read_csv(sys.argv[2], sep="\\t")["y"].to_numpy()
if hasattr(cmenet, "analyse"):
    print(len(cmenet.analyse(*study, hubs=False, n_jobs=int(sys.argv[3])).findings))
else:
    print(len(cmenet.discover(*study, n_jobs=int(sys.argv[3]))))
"""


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


def seconds_of(label: str, study: list[object], out: Path) -> float:
    """Of the command, with its report."""
    options = ["--no-hubs", "--out", out, "--force", "--threads", THREADS]
    seconds = run_measured([*CMENET, "discover", *study, *options]).seconds
    n_findings = len(pd.read_csv(out / "findings.tsv", sep="\t"))
    print(f"{label}: {seconds:.1f} s, {n_findings} findings", flush=True)
    return seconds


def many_pairs(folder: Path, release: Path | None, targets: Targets) -> None:
    if release is None:
        print("No --release is given: skipped")
        return
    bed, _, pheno, *_ = write_study(folder / "pairs", 20_000, 2_000, 200)
    command = [sys.executable, "-c", SEARCH, bed, pheno, THREADS]
    ours, theirs = (run_measured(start + command) for start in ([], in_checkout(release)))
    for label, run in [("200 true pairs", ours), ("  in the release", theirs)]:
        print(f"{label}: {run.seconds:.1f} s, {run.output.split()[-1]} findings")
    targets.at_least("the release's time over ours", theirs.seconds / ours.seconds, 1)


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
