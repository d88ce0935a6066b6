"""Every pair of a whole genome: against a released checkout, against PLINK, and at full size."""

import argparse
import re
import shutil
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bench.lib.cohorts import write_genome, write_realistic
from bench.lib.common import CMENET, THREADS, Run, Targets, run_measured, show_estimate
from bench.lib.traits import DATA, censored, every


def in_checkout(path: Path | None) -> list[object] | None:
    """Python imports the cmenet of the working folder, so that is changed too."""
    return path and ["env", "-C", path.resolve(), f"PYTHONPATH={path.resolve()}"]


# Runs a command of either checkout, and then prints the last six fields of Parts.
TIMED = """
import atexit, importlib, os, time
from cmenet._cli.main import main
spent = {}
def watch(module, owner, name):
    spent[name] = [0, 0]
    try:
        holder = importlib.import_module("cmenet._findings." + module)
    except ImportError:
        return
    holder = getattr(holder, owner) if owner else holder
    function = getattr(holder, name)
    def timed(*arguments):
        start = time.perf_counter(), time.process_time()
        result = function(*arguments)
        spent[name][0] += time.perf_counter() - start[0]
        spent[name][1] += time.process_time() - start[1]
        return result
    setattr(holder, name, timed)
watch("hypotheses.pair_scans", "PairScans", "of_all")
watch("discovery", None, "null_model_of")
watch("discovery", None, "search_hubs")
others = lambda: (spent["null_model_of"][0], spent["search_hubs"][0], sum(os.times()[:4]), time.thread_time())
atexit.register(lambda: print(*spent["of_all"], *others()))
main()
"""


class Parts(NamedTuple):
    """Of one run. Times are seconds."""

    seconds: float
    peak_mib: float
    scan: float  # of all pairs, with the finishing of those that pass the screen
    scan_cpu: float
    null: float
    hubs: float
    cpu: float
    serial: float  # the CPU time of the main thread, which rests while the others work


class Bench:
    def __init__(self, folder: Path, release: Path | None, n_markers: int) -> None:
        self.folder, self.out, self.targets = folder, folder / "out", Targets()
        self.in_release, self.n_markers = in_checkout(release), n_markers

    def _run(self, label: str, *words: object) -> Run:
        run = run_measured([*CMENET, *words, "--out", self.out, "--force", "--threads", THREADS])
        print(f"{label}: {show_estimate(run)}", flush=True)
        self._check_estimate(run)
        return run

    def _check_estimate(self, run: Run) -> None:
        clock = re.findall(r"roughly ([\d:]+)", run.output)[0]
        ratio = pd.Timedelta(clock).total_seconds() / run.seconds
        self.targets.at_most("  the estimate's error, as a factor", max(ratio, 1 / ratio), 1.5)

    def _found(self) -> set[frozenset[str]]:
        table = pd.read_csv(self.out / "findings.tsv", sep="\t")
        return set(map(frozenset, table[["parent", "condition"]].to_numpy()))

    def _discover(self, label: str, *words: object, released: bool = False) -> Parts:
        """With no hubs, which the release lacks, unless the words ask for them alone."""
        hubs = [] if released or "--no-pairs" in words else ["--no-hubs"]
        command = [sys.executable, "-c", TIMED, "discover", *words, *hubs, "--out", self.out]
        run = run_measured(
            (self.in_release if released else []) + command + ["--force", "--threads", THREADS]
        )
        parts = Parts(run.seconds, run.peak_mib, *map(float, run.output.split()[-6:]))
        print(
            f"{label}: {show_estimate(run)}; {parts.cpu / run.seconds:.2f} cores busy; the scan "
            f"{parts.scan:.1f} s; the null model {parts.null:.1f} s; one thread {parts.serial:.1f} s",
            *re.findall("Screening.*?most", run.output),
            flush=True,
        )
        if not released:
            self._check_estimate(run)
        return parts

    def _against_release(
        self,
        label: str,
        study: list[object],
        whole: float,
        scan: float = 0,
        planted: set[frozenset[str]] | None = None,
    ) -> Parts:
        """`whole` and `scan` are the speed-ups that are wanted."""
        ours, found = self._discover(label, *study), self._found()
        if planted is not None:
            self.targets.at_most(f"  false or missed, of {len(planted)}", len(found ^ planted), 0)
        if self.in_release is None:
            print("  No --release is given, so there is no ratio")
            return ours
        theirs = self._discover("  the release", *study, released=True)
        self.targets.at_least("  its time over ours", theirs.seconds / ours.seconds, whole)
        self.targets.at_least("  the same for the scan", theirs.scan / ours.scan, scan)
        print(f"  Findings: {len(found)}, and {len(self._found())} in the release")
        return ours

    def tall(self) -> None:
        study, _ = write_genome(self.folder, 500_000, 30_000)
        ours = self._against_release("500,000 x 30,000", study, 2.2, 3)
        self.targets.at_least("  cores busy", ours.cpu / ours.seconds, 1.88)
        self._project(ours, self._discover("  a twelfth of it", *study, "--chr", 1))

    def _project(self, whole: Parts, twelfth: Parts) -> None:
        """The scan grows with the pairs, and what else the threads share with the markers. The work on
        one thread is a line through the two runs."""
        times = 500_000 / 30_000
        serial = whole.serial + max(whole.serial - twelfth.serial, 0) * 12 / 11 * (times - 1)
        scan, passes = (
            whole.scan_cpu * times**2,
            (whole.cpu - whole.scan_cpu - whole.serial) * times,
        )
        print(
            f"Projected for 500,000 x 500,000 on 16 cores: {((scan + passes) / 16 + serial) / 60:.0f} "
            f"minutes. In CPU-minutes: the scan {scan / 60:.0f}, the rest that is shared "
            f"{passes / 60:.0f}, one thread {serial / 60:.1f}"
        )
        self.targets.at_most("  the share on one thread", serial / (serial + scan + passes), 0.03)

    def disease(self) -> None:
        study, _ = write_genome(self.folder, 500_000, 30_000)
        self._against_release("500,000 x 30,000, 5% cases", [*study, "--trait", "ill"], 1.8)

    def hubs(self) -> None:
        study, _ = write_genome(self.folder, 500_000, 30_000)
        parts = self._discover(
            "The hubs alone, in 1GiB", *study, "--no-pairs", "--memory-limit", "1GiB"
        )
        self.targets.at_most("  their time over the null model's", parts.hubs / parts.null, 1)
        self.targets.at_most("  peak MiB", parts.peak_mib, 1024)

    def tight(self) -> None:
        study, _ = write_genome(self.folder, 500_000, 30_000)
        parts = self._discover(
            "500,000 x 5,000, in 512MiB", *study, "--chr", "1-2", "--memory-limit", "512MiB"
        )
        self.targets.at_most("  peak MiB", parts.peak_mib, 512)

    def wide(self) -> None:
        study, pairs = write_genome(self.folder, 100_000, self.n_markers)
        ours = self._against_release(f"100,000 x {self.n_markers:,}", study, 2, planted=pairs)
        self.targets.at_most("  peak MiB", ours.peak_mib, 2048)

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
    parts = ["tall", "disease", "hubs", "tight", "wide", "boost", "cox", "traits"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path, help="a checkout of 0d494f2, built in place")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--markers", type=int, default=300_000, help="of the wide genome")
    parser.add_argument(
        "--folder", type=Path, help="keeps the genomes, which take 11 GB, for the next run"
    )
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        bench = Bench((options.folder or Path(name)).resolve(), options.release, options.markers)
        for part in options.parts:
            getattr(bench, part)()
    bench.targets.exit()


if __name__ == "__main__":
    main()
