"""The default fit in a fresh process, beside that of another checkout, with no report.

Reading the files is not timed. What a fit imports is.
"""

import argparse
import sys
import tempfile
from pathlib import Path
from statistics import median

from bench.lib.cohorts import write_realistic
from bench.lib.common import THREADS, Targets, run_measured
from bench.lib.traits import DATA

PROGRAM = """
import time, pandas as pd, cmenet
model, covariates = cmenet.CMENetCV(n_jobs={threads}), None
if not {hubs} and "hubs" in model.get_params():
    model.set_params(hubs=False)

def table(path, sep):
    frame = pd.read_csv(path, sep=sep, dtype={{0: str}}).drop(columns="FID", errors="ignore")
    return frame.set_index(frame.columns[0])

{read}
start = time.perf_counter()
model.fit(X, y, covariates)
print(len(model.effects_), len(model.findings_), time.perf_counter() - start)
"""


def speed_up(baseline: Path, read: str, rounds: int, hubs: bool = False) -> float:
    """The median of the baseline's time over ours. `read` is the code that gives X and y."""
    command = [sys.executable, "-c", PROGRAM.format(threads=THREADS, hubs=hubs, read=read)]
    # Python imports the cmenet of the working folder, so that is changed too.
    places, ratios = (["env", "-C", baseline, f"PYTHONPATH={baseline}"], []), []
    for _ in range(rounds):
        theirs, ours = (run_measured([*place, *command]).output.split()[-3:] for place in places)
        for name, (effects, findings, seconds) in [("baseline", theirs), ("ours", ours)]:
            print(f"  {name}: {float(seconds):.2f} s, {effects} effects, {findings} findings")
        ratios.append(float(theirs[-1]) / float(ours[-1]))
    return median(ratios)


def small(baseline: Path, folder: Path) -> float:
    return speed_up(baseline, "X, y, _ = cmenet.simulate(100, 100, random_state=0)", 7, hubs=True)


def tall(baseline: Path, folder: Path) -> float:
    store, _, pheno, _, trait, _, covar = map(str, write_realistic(folder, 200_000, 4_000)[0])
    read = f"X, y = cmenet.open_panel({store!r}), table({pheno!r}, '\\t')[{trait!r}]\n"
    return speed_up(baseline, read + f"covariates = table({covar!r}, '\\t')", 1)


def yeast(baseline: Path, folder: Path) -> float:
    bed, pheno = (
        str(DATA.resolve() / "yeast2015" / name) for name in ("yeast2015.bed", "pheno.csv")
    )
    read = f"X, y = cmenet.open_panel({bed!r}), table({pheno!r}, ',')['Neomycin'].dropna()\n"
    return speed_up(baseline, read + "X = X[pd.Index(X.sample_ids).isin(y.index)]", 1)


def main() -> None:
    parts = {"small": small, "tall": tall, "yeast": yeast}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("baseline", type=Path, help="a checkout of 0d494f2, built in place")
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    options, targets = parser.parse_args(), Targets()
    for name in options.parts:
        print(name, flush=True)
        if name == "yeast" and not (DATA / "yeast2015").is_dir():
            print("  The yeast data is absent: skipped")
            continue
        with tempfile.TemporaryDirectory() as folder:
            ratio = parts[name](options.baseline.resolve(), Path(folder))
        targets.at_least("  the baseline's time over ours", ratio, 1.4)
    targets.exit()


if __name__ == "__main__":
    main()
