"""Every pair of a whole genome: against a released checkout, against PLINK, and at full size."""

import argparse
import re
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from bench.lib.cohorts import write_genome, write_realistic
from bench.lib.common import CMENET, THREADS, Run, Targets, run_measured, show_estimate
from bench.lib.traits import DATA, censored, every


def in_checkout(path: Path | None) -> list[object] | None:
    """Python imports the cmenet of the working folder, so that is changed too."""
    return path and ["env", "-C", path.resolve(), f"PYTHONPATH={path.resolve()}"]


class Bench:
    def __init__(self, folder: Path, release: Path | None, latest: Path | None) -> None:
        self.folder, self.out, self.targets = folder, folder / "out", Targets()
        self.in_release, self.in_latest = in_checkout(release), in_checkout(latest)

    def _run(self, label: str, *words: object, released: bool = False) -> Run:
        out = self.folder / "scan.tsv" if words[0] == "scan" else self.out
        command = [*CMENET, *words, "--out", out, "--force", "--threads", THREADS]
        run = run_measured((self.in_release if released else []) + command)
        print(
            f"{label}: {show_estimate(run)}",
            *re.findall("Screening.*?most", run.output),
            flush=True,
        )
        if not released:
            clock = re.findall(r"roughly ([\d:]+)", run.output)[0]
            ratio = pd.Timedelta(clock).total_seconds() / run.seconds
            self.targets.at_most("  the estimate's error, as a factor", max(ratio, 1 / ratio), 1.5)
        return run

    def _found(self) -> set[frozenset[str]]:
        table = pd.read_csv(self.out / "findings.tsv", sep="\t")
        return set(map(frozenset, table[["parent", "condition"]].to_numpy()))

    def release(self) -> None:
        if self.in_release is None:
            print("No --release is given: skipped")
            return
        study, _ = write_realistic(self.folder, 100_000, 40_000)
        ours, fit = (self._run(name, name, *study).seconds for name in ("discover", "fit"))
        scan = self._run("the release's scan", "scan", *study, released=True).seconds
        self.targets.at_most("fit, in the release's scans", fit / scan, 2.2)
        both = self._run(
            "its discover, both codings", "discover", *study, "--coding", "both", released=True
        )
        self.targets.at_least("its time over ours", both.seconds / ours, 5)

    def latest(self) -> None:
        """Each takes its turn twice, and the quicker run counts."""
        if self.in_latest is None:
            print("No --latest is given: skipped")
            return
        study, _ = write_realistic(self.folder, 100_000, 40_000)
        command = [*CMENET, "discover", *study, "--out", self.out, "--force", "--threads", THREADS]
        runs = [[run_measured(start + command) for start in (self.in_latest, [])] for _ in range(2)]
        theirs, ours = (min(each, key=lambda run: run.seconds) for each in zip(*runs, strict=True))
        print(f"discover: {show_estimate(ours)}; the release: {show_estimate(theirs)}")
        self.targets.at_most("its time over the release's", ours.seconds / theirs.seconds, 1.15)

    def whole(self) -> None:
        study, pairs = write_genome(self.folder, 100_000, 300_000)
        run = self._run("100,000 x 300,000", "discover", *study, "--memory-limit", "4GiB")
        self.targets.at_most("peak MiB", run.peak_mib, 4096)
        self.targets.at_most(f"missed, of {len(pairs)}", len(pairs - self._found()), 0)
        print("Findings in all:", len(self._found()))
        self._project(run.seconds, 300_000, 36_000)

    def _project(self, seconds: float, p: int, fewer: int) -> None:
        """From three runs: what is serial and what is shared, for each marker; and for each pair."""
        study, _ = write_genome(self.folder, 100_000, fewer)
        command = [*CMENET, "discover", *study, "--out", self.out, "--force", "--threads"]
        times = [run_measured([*command, threads]).seconds for threads in (1, THREADS)]
        print(
            f"100,000 x {fewer:,}: {times[0]:.0f} s on one thread, and {times[1]:.0f} s on {THREADS}"
        )

        def terms(markers: int, threads: int) -> np.ndarray:
            return np.array([markers, markers / threads, markers**2 / threads])

        runs = [terms(fewer, 1), terms(fewer, THREADS), terms(p, THREADS)]
        parts = 5 * terms(500_000, 16) * np.linalg.solve(runs, [*times, seconds]) / 60
        print(
            f"Projected for 500,000 x 500,000 on 16 cores: {parts.sum():.0f} minutes, of",
            parts.round(),
        )

    def boost(self) -> None:
        if shutil.which("plink1.9") is None:
            print("PLINK 1.9 is absent: skipped")
            return
        n, p, prefix = 50_000, 6_000, self.folder / "cohort/genotypes"
        run_measured([*CMENET, "simulate", "--cohort", "-n", n, "-p", p, "--out", prefix.parent])
        liability = pd.read_csv(prefix.with_name("pheno.csv"))["y"]
        fam = pd.read_csv(prefix.with_suffix(".fam"), sep=r"\s+", header=None)
        fam[5], pheno = 1 + (liability > liability.quantile(0.9)), prefix.with_name("status.tsv")
        fam[[0, 1, 5]].to_csv(pheno, sep="\t", header=["FID", "IID", "status"], index=False)
        plink = ["plink1.9", "--bfile", prefix, "--pheno", pheno, "--allow-no-sex", "--out", prefix]
        theirs = run_measured([*plink, "--fast-epistasis", "boost", "--threads", THREADS]).seconds
        study = prefix.with_suffix(".bed"), "--pheno", pheno, "--trait", "status"
        for options in ([], ["--no-screen"]):
            ours = self._run(" ".join(["discover", *options]), "discover", *study, *options).seconds
            print(f"  BOOST took {theirs:.0f} s: {theirs / ours:.1f} times as long")

    def traits(self) -> None:
        """Ten yeast traits, on every 14th marker."""
        yeast = DATA / "yeast2015"
        traits = pd.read_csv(yeast / "pheno.csv", index_col="id", nrows=1).columns[:10]
        every(yeast / "yeast2015.bed", 14).save(store := self.folder / "yeast.h5")
        command = [
            *CMENET,
            "discover",
            store,
            "--pheno",
            yeast / "pheno.csv",
            "--force",
            "--threads",
            THREADS,
        ]
        together, *alone = (
            run_measured(
                [*command, "--trait", trait, "--out", self.folder / f"yeast{number}"]
            ).seconds
            for number, trait in enumerate([",".join(traits), *traits])
        )
        print(f"One command: {together:.0f} s; ten: {sum(alone):.0f} s")
        self.targets.at_most("their ratio", together / sum(alone), 0.7)

    def cox(self) -> None:
        study, _ = write_realistic(self.folder, 200_000, 1_500)
        y = pd.read_csv(study[2], sep="\t", index_col="IID")["y"]
        times = censored(y.to_numpy(), np.random.default_rng(0))
        pd.DataFrame(times, y.index, ["y", "event"]).to_csv(study[2], sep="\t")
        cox = self._run("Cox", "fit", *study, "--event", "event").seconds
        logistic = self._run("logistic", "fit", *study, "--trait", "event").seconds
        self.targets.at_most("Cox over logistic", cox / logistic, 2.5)


def main() -> None:
    parts = ["release", "latest", "whole", "boost", "cox", "traits"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path, help="a checkout of 93a1232, built in place")
    parser.add_argument("--latest", type=Path, help="the same of 0d494f2")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        bench = Bench(Path(name), options.release, options.latest)
        for part in options.parts:
            getattr(bench, part)()
    bench.targets.exit()


if __name__ == "__main__":
    main()
