"""Whole `cmenet fit` processes on traits with many causes, against another checkout of cmenet."""

import argparse
import re
import tempfile
from pathlib import Path

from cohorts import write_realistic
from common import CMENET, THREADS, Run, Targets, run_measured
from traits import DATA


def fit(arguments: list[object], out: Path, checkout: Path | None = None) -> Run:
    # `-m` would import the cmenet of the working folder, so that is changed too.
    elsewhere = [] if checkout is None else ["env", "-C", checkout, f"PYTHONPATH={checkout}"]
    return run_measured(
        [*elsewhere, *CMENET, "fit", *arguments, "--out", out, "--force", "--threads", THREADS]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("baseline", type=Path, help="a checkout of 19d3aa1, built in place")
    baseline, targets = parser.parse_args().baseline.resolve(), Targets()
    with tempfile.TemporaryDirectory() as name:
        cases = {"200,000 x 4,000": write_realistic(Path(name), 200_000, 4_000)[0]}
        if (yeast := DATA / "yeast2015").is_dir():
            cases["Neomycin"] = [
                yeast / "yeast2015.bed",
                "--pheno",
                yeast / "pheno.csv",
                "--trait",
                "Neomycin",
            ]
        for label, arguments in cases.items():
            theirs, ours = (
                fit(arguments, Path(name, "out"), checkout) for checkout in (baseline, None)
            )
            estimate = re.findall(r"roughly (\S+)", ours.output)[0]
            print(
                f"{label}: {ours.seconds:.0f} s (estimated {estimate}) and {ours.peak_mib:.0f} MiB"
            )
            print(f"The baseline: {theirs.seconds:.0f} s and {theirs.peak_mib:.0f} MiB")
            for run in (theirs, ours):
                print(
                    *re.findall(r".*(?:selected, out of|established, at).*", run.output), sep="\n"
                )
            targets.at_least("the baseline's time over ours", theirs.seconds / ours.seconds, 2)
    targets.exit()


if __name__ == "__main__":
    main()
