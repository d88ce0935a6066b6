"""Whole processes on panels with linkage and rare alleles, and on traits with many causes.

The baseline is another checkout of cmenet, or PLINK.
"""

import argparse
import re
import shutil
import sys
import tempfile
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

import cmenet
from bench.lib.cohorts import write_realistic
from bench.lib.common import CMENET, THREADS, Run, Targets, run_measured, show_estimate
from bench.lib.traits import DATA

PAPER_SEARCH = f"""
import time, cmenet
model, start = cmenet.CMENetCV(search="paper", n_jobs={THREADS}), time.perf_counter()
for seed in range(4):
    data = cmenet.simulate(100, 100, random_state=seed)
    model.fit(data.X, data.y)
print((time.perf_counter() - start) / 4)
"""


class Bench:
    def __init__(self, folder: Path, baseline: Path) -> None:
        self.folder, self.out, self.targets = folder, folder / "out", Targets()
        # Python imports the cmenet of the working folder, so that is changed too.
        self.in_baseline = ["env", "-C", baseline, f"PYTHONPATH={baseline}"]

    def _fit(self, arguments: list[object], baseline: bool = False) -> Run:
        command = [*CMENET, "fit", *arguments, "--out", self.out, "--force", "--threads", THREADS]
        run = run_measured(self.in_baseline * baseline + command)
        print(f"  {'baseline' if baseline else 'ours'}: {show_estimate(run)}")
        for line in re.findall(r".*(?:selected, out of|established, at).*", run.output):
            print("   ", line)
        return run

    def _scan(self, arguments: list[object], baseline: bool = False) -> float:
        out = self.folder / "scan.tsv"
        out.unlink(missing_ok=True)
        command = [*CMENET, "scan", *arguments, "--out", out, "--threads", THREADS]
        return run_measured(self.in_baseline * baseline + command).seconds

    def _against_baseline(self, arguments: list[object]) -> None:
        ratio = self._fit(arguments, baseline=True).seconds / self._fit(arguments).seconds
        self.targets.at_least("  the baseline's time over ours", ratio, 2)

    def tall(self) -> None:
        self._against_baseline(write_realistic(self.folder, 200_000, 4_000)[0])

    def yeast(self) -> None:
        if not (yeast := DATA / "yeast2015").is_dir():
            print("  The yeast data is absent: skipped")
            return
        self._against_baseline(
            [yeast / "yeast2015.bed", "--pheno", yeast / "pheno.csv", "--trait", "Neomycin"]
        )

    def boost(self) -> None:
        if shutil.which("plink1.9") is None:
            print("  PLINK 1.9 is absent: skipped")
            return
        prefix = self.folder / "cohort/genotypes"
        run_measured(
            [*CMENET, "simulate", "--cohort", "-n", 20_000, "-p", 4_000, "--out", prefix.parent]
        )
        _, liability, _ = cmenet.simulate_cohort(20_000, 4_000, n_causes=400, random_state=0)
        fam = pd.read_csv(prefix.with_suffix(".fam"), sep=r"\s+", header=None)
        fam[5] = 1 + (liability > np.median(liability))
        pheno = prefix.with_name("status.tsv")
        fam[[0, 1, 5]].to_csv(pheno, sep="\t", header=["FID", "IID", "status"], index=False)
        plink = ["plink1.9", "--bfile", prefix, "--pheno", pheno, "--allow-no-sex", "--out", prefix]
        plink += ["--fast-epistasis", "boost", "--threads", THREADS]
        ours = [prefix.with_suffix(".bed"), "--pheno", pheno, "--trait", "status"]
        rounds = [(run_measured(plink).seconds, self._scan(ours)) for _ in range(3)]
        print("  PLINK {:.1f} s, ours {:.2f} s".format(*np.median(rounds, axis=0)))
        self.targets.at_least("  PLINK's time over ours", median(a / b for a, b in rounds), 8)

    def parents(self) -> None:
        arguments, truth = write_realistic(self.folder, 50_000, 50_000)
        scan = self._scan(arguments, baseline=True)
        print(f"  the baseline's scan: {scan:.0f} s")
        run = self._fit([*arguments, "--max-parents", 1000])
        found = pd.read_csv(self.out / "findings.tsv", sep="\t")
        print("  planted:", *truth["effect"], "; established:", *found["effect"])
        self.targets.at_most("  CMEs missed", len(set(truth["effect"]) - set(found["effect"])), 0)
        self.targets.at_most("  our fit, in the baseline's scans", run.seconds / scan, 1.5)

    def paper(self) -> None:
        theirs, ours = (
            float(run_measured([*place, sys.executable, "-c", PAPER_SEARCH]).output.split()[-1])
            for place in (self.in_baseline, [])
        )
        print(f"  baseline {theirs:.1f} s, ours {ours:.1f} s")
        self.targets.at_least("  the baseline's time over ours", theirs / ours, 4)


def main() -> None:
    parts = ["tall", "yeast", "boost", "parents", "paper"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("baseline", type=Path, help="a checkout of 19d3aa1, built in place")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        bench = Bench(Path(name), options.baseline.resolve())
        for part in options.parts:
            print(part, flush=True)
            getattr(bench, part)()
    bench.targets.exit()


if __name__ == "__main__":
    main()
