"""Tuned fits at biobank scale, each a whole `cmenet fit` process that reads a store."""

import argparse
import re
import tempfile
from pathlib import Path

import pandas as pd

from bench.lib.cohorts import PLANTED, write_cohort, write_realistic
from bench.lib.common import (
    CMENET,
    THREADS,
    Run,
    Targets,
    run_measured,
    show_estimate,
    ssyrk_seconds,
)

N = 500_000
YEAST = Path(__file__).resolve().parents[3] / "shared/data/yeast"


class Bench:
    def __init__(self, folder: Path) -> None:
        self.folder, self.targets = folder, Targets()
        self._runs: dict[tuple[object, ...], Run] = {}

    def _fit(self, label: str, *arguments: object) -> tuple[Run, pd.DataFrame]:
        out = self.folder / "out"
        run = run_measured(
            [*CMENET, "fit", *arguments, "--out", out, "--force", "--threads", THREADS]
        )
        scans = re.findall(r'"n_scans": (\d+)', (out / "model.json").read_text("utf-8"))[0]
        print(f"{label}: {show_estimate(run)}, {scans} scans")
        return run, pd.read_csv(out / "effects.tsv", sep="\t")

    def planted(self, n: int, p: int, *options: str) -> Run:
        if (n, p, *options) not in self._runs:
            store, pheno = self.folder / f"{n}-{p}.h5", self.folder / f"cohort-{n}-{p}.tsv"
            if not store.exists():
                bed = write_cohort(self.folder, n, p).bed
                run_measured([*CMENET, "import", bed, store])
                bed.unlink()
            label = " ".join([f"{n:,} x {p:,}", *options])
            self._runs[n, p, *options], effects = self._fit(
                label, store, "--pheno", pheno, "--trait", "y", *options
            )
            self.targets.at_most(
                "  false or missed effects", len(set(effects["effect"]) ^ set(PLANTED)), 0
            )
        return self._runs[n, p, *options]

    def tall(self) -> None:
        before, run, after = (
            ssyrk_seconds(N, 2_000, 50_000),
            self.planted(N, 2_000),
            ssyrk_seconds(N, 2_000, 50_000),
        )
        print(f"ssyrk: {(before + after) / 2:.1f} s")
        self.targets.at_most("ssyrk passes", 2 * run.seconds / (before + after), 10)

    def limited(self) -> None:
        free, limited = self.planted(N, 10_000), self.planted(N, 10_000, "--memory-limit", "512MiB")
        self.targets.at_most("peak MiB", limited.peak_mib, 512)
        self.targets.at_most("limited / free", limited.seconds / free.seconds, 1.5)

    def realistic(self) -> None:
        arguments, truth = write_realistic(self.folder, N, 10_000)
        run, _ = self._fit("realistic, in 512MiB", *arguments, "--memory-limit", "512MiB")
        self._check_findings(truth)
        self.targets.at_most("peak MiB", run.peak_mib, 512)

    def genome(self) -> None:
        arguments, truth = write_realistic(self.folder, 100_000, 300_000)
        options = "--memory-limit", "4GiB", "--max-parents", 1000
        run, _ = self._fit("100,000 x 300,000, in 4GiB", *arguments, *options)
        self._check_findings(truth)
        self.targets.at_most("peak MiB", run.peak_mib, 4096)

    def _check_findings(self, truth: pd.DataFrame) -> None:
        found = pd.read_csv(self.folder / "out/findings.tsv", sep="\t")
        print("planted:", *truth["effect"], "; established:", *found["effect"])
        self.targets.at_most(
            "false or missed findings", len(set(found["effect"]) ^ set(truth["effect"])), 0
        )

    def scaling(self) -> None:
        rows = self.planted(N, 2_000).seconds / self.planted(N // 10, 2_000).seconds
        self.targets.at_most("ten times the rows", rows, 11)
        markers = self.planted(N, 10_000).seconds / self.planted(N, 1_000).seconds
        self.targets.at_most("ten times the markers", markers, 100)

    def yeast(self) -> None:
        if not YEAST.is_dir():
            print("The yeast data is absent: skipped")
            return
        run, effects = self._fit(
            "yeast", YEAST / "geno.csv.gz", "--pheno", YEAST / "pheno.csv", "--trait", "Maltose"
        )
        print(effects[["effect", "coef"]].to_string())
        found = effects["effect"].str.contains(r"_chr11_.*\|.*_chr07_")
        self.targets.at_least("effects of chromosome 11 given 7", found.sum(), 1)
        self.targets.at_most("seconds", run.seconds, 120)


def main() -> None:
    parts = ["tall", "yeast", "limited", "realistic", "genome", "scaling"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    with tempfile.TemporaryDirectory() as name:
        bench = Bench(Path(name))
        for part in parser.parse_args().parts:
            getattr(bench, part)()
    bench.targets.exit()


if __name__ == "__main__":
    main()
