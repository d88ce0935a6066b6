"""What the benchmarks share."""

import argparse
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.blas import ssyrk
from threadpoolctl import threadpool_limits

THREADS = 2
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package is compiled only once
CMENET = [sys.executable, "-m", "cmenet"]


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_mib: float
    output: str


# A child's peak starts at its parent's size, so a small process stands in between.
_MEASURE = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:])
print("\\n", resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


def run_measured(command: Sequence[Any]) -> Run:
    """Runs a command, for its time and its peak resident size."""
    words = [sys.executable, "-c", _MEASURE, *map(str, command)]
    seconds, result = timed(
        lambda: subprocess.run(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    )
    if result.returncode:
        raise RuntimeError(f"{command} failed:\n{result.stdout[-2000:]}")
    output, peak = (
        result.stdout.rsplit(maxsplit=1) if len(result.stdout.split()) > 1 else ("", result.stdout)
    )
    return Run(seconds, int(peak) / (2**20 if sys.platform == "darwin" else 2**10), output)


def show_estimate(run: Run) -> str:
    """A fit's time and peak, beside those that its log announced."""
    announced = re.findall(r"roughly (.*?), with", run.output)[0]
    return f"{run.seconds:.1f} s and {run.peak_mib:.0f} MiB (estimated {announced})"


def ssyrk_seconds(n: int, p: int, block_rows: int | None = None, threads: int = THREADS) -> float:
    """One float32 pass over all pairs. With `block_rows`, that many rows are timed and scaled."""
    rows = min(n, block_rows or n)
    X = np.random.default_rng(0).random((p, rows), np.float32).T
    with threadpool_limits(threads):
        ssyrk(1.0, X[:256], trans=1)
        seconds = timed(lambda: ssyrk(1.0, X, trans=1))[0] * n / rows
    time.sleep(0.2)  # OpenBLAS's threads spin after a call, and would slow what is timed next
    return seconds


class Targets:
    """Prints each figure beside its target. The exit status is 1 if any is missed."""

    def __init__(self) -> None:
        self.missed = 0

    def _show(self, name: str, value: float, target: str, met: bool) -> None:
        self.missed += not met
        print(f"{name}: {value:.3g} (target {target}: {'met' if met else 'MISSED'})", flush=True)

    def at_least(self, name: str, value: float, target: float) -> None:
        self._show(name, value, f">= {target:g}", value >= target)

    def at_most(self, name: str, value: float, target: float) -> None:
        self._show(name, value, f"<= {target:g}", value <= target)

    def exit(self) -> None:
        sys.exit(1 if self.missed else 0)


def run_parts(
    parts: Mapping[str, Callable[[argparse.Namespace, Targets], None]], options: argparse.Namespace
) -> None:
    """Runs those that `--parts` names, and exits with a failure if any missed a target."""
    targets = Targets()
    for part in options.parts:
        parts[part](options, targets)
    targets.exit()
