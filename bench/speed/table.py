"""Time and peak memory of a tuned fit, beside each peer that is installed.

R cmenet fits the same model. cv.glmnet fits the lasso on the explicit matrix. adelie fits a group
lasso of pairwise interactions, which is another model. ssyrk is one pass, and no fit at all.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import cmenet
from bench.lib.common import THREADS, run_measured, ssyrk_seconds
from bench.lib.r_peers import fit_in_r, installed

# n, p, and the peers that can do that size in minutes
SIZES = [
    (100, 100, ["cmenet", "glmnet", "adelie"]),
    (1_000, 100, ["glmnet", "adelie"]),
    (20_000, 2_000, []),
]
PROGRAM = """
import sys, time, numpy as np
data = np.load(sys.argv[1])
X, y = data["X"], data["y"]
{}
start = time.perf_counter()
{}
print(time.perf_counter() - start)
"""
OURS = PROGRAM.format("from cmenet import CMENetCV", f"CMENetCV(n_jobs={THREADS}).fit(X, y)")
# The same search as R's, and like it on one thread.
PAPER = PROGRAM.format(
    "from cmenet import CMENetCV", "CMENetCV(search='paper', n_jobs=1).fit(X, y)"
)
ADELIE = PROGRAM.format(
    "import adelie",
    "pairs = adelie.matrix.interaction(np.asfortranarray(X > 0, float), dict.fromkeys(range(X.shape[1])), "
    "np.full(X.shape[1], 2))\n"
    "adelie.cv_grpnet(pairs, adelie.glm.gaussian(y), groups=pairs.groups, n_folds=5, progress_bar=False)",
)


def in_python(
    program: str, X: np.ndarray, y: np.ndarray, python: str = sys.executable
) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "data.npz"), X=X, y=y)
        run = run_measured([python, "-c", program, Path(folder, "data.npz")])
    return float(run.output.split()[-1]), run.peak_mib


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--skip", nargs="+", choices=["cmenet", "glmnet", "adelie"], default=[])
    parser.add_argument(
        "--adelie-python", default=sys.executable, help="if its pins need another environment"
    )
    options = parser.parse_args()
    skipped, missed = options.skip, False
    if subprocess.run(
        [options.adelie_python, "-c", "import adelie"], capture_output=True
    ).returncode:
        print("adelie is not installed: skipped")
        skipped.append("adelie")
    print("| n x p | Method | Seconds | Times ours | Peak MiB |\n|---|---|---|---|---|")
    for n, p, peers in SIZES:
        X, y, _ = cmenet.simulate(n, p, random_state=0)
        rows = {"ours": in_python(OURS, X, y), "ssyrk": (ssyrk_seconds(n, p), np.nan)}
        if "cmenet" in peers:
            rows["ours, the paper's search"] = in_python(PAPER, X, y)
        for peer in (peer for peer in peers if peer not in skipped):
            if peer == "adelie":
                rows[peer] = in_python(ADELIE, X, y, options.adelie_python)
            elif installed(peer):
                fit = fit_in_r(peer, X, y, X[:2])
                rows[f"R cv.{peer}"] = fit.seconds, fit.peak_mib
        for name, (seconds, peak) in rows.items():
            print(
                f"| {n:,} x {p:,} | {name} | {seconds:.3g} | {seconds / rows['ours'][0]:.3g} | {peak:.0f} |",
                flush=True,
            )
        for name, target in [("R cv.cmenet", 100), ("R cv.glmnet", 1)]:
            if name in rows and rows[name][0] < target * rows["ours"][0]:
                print(f"MISSED: the target is {target} times as fast as {name}")
                missed = True
    sys.exit(missed)


if __name__ == "__main__":
    main()
