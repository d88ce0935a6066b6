"""Runs the R packages that are installed, through peers.R."""

import functools
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bench.lib.common import run_measured


@dataclass(frozen=True)
class PeerFit:
    selected: set[tuple[int, ...]]  # (index,) of each effect; for hierNet, (j, k) of each term
    predictions: np.ndarray
    seconds: float
    peak_mib: float


@functools.cache
def installed(package: str) -> bool:
    command = ["Rscript", "-e", f"library({package})"]
    found = (
        bool(shutil.which("Rscript"))
        and subprocess.run(command, capture_output=True).returncode == 0
    )
    if not found:
        print(f"R {package} is not installed: skipped")
    return found


def fit_in_r(package: str, X: np.ndarray, y: np.ndarray, X_new: np.ndarray) -> PeerFit:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.savetxt(folder / "train.csv", np.column_stack([X, y]), "%.17g", ",")
        np.savetxt(folder / "test.csv", X_new, "%d", ",")
        peak_mib = run_measured(
            ["Rscript", Path(__file__).with_name("peers.R"), package, folder]
        ).peak_mib
        lines = (folder / "selected.txt").read_text().splitlines()
        return PeerFit(
            {tuple(map(int, line.split())) for line in lines},
            np.loadtxt(folder / "predictions.txt"),
            float((folder / "seconds.txt").read_text()),
            peak_mib,
        )
