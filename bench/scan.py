"""`scan`, with its sorting and exact rechecks, against OpenBLAS ssyrk on the same shape."""

from statistics import median

import numpy as np
from common import THREADS, Targets, ssyrk_seconds, timed

import cmenet
from cmenet import _core

N, P, ROUNDS = 131_072, 2_048, 9
TARGETS = {"avx512": 10, "avx2": 3}


def main() -> None:
    rng = np.random.default_rng(0)
    panel = cmenet.Panel.from_array(rng.integers(0, 2, (N, P), dtype=np.int8))
    y, targets = rng.normal(size=N), Targets()  # pure noise needs the most rechecks
    names = [name for name in _core.backends() if name in TARGETS] or _core.backends()
    baseline: list[float] = []
    seconds: dict[str, list[float]] = {name: [] for name in names}
    cmenet.scan(panel[:100], y[:100])  # the first call loads libraries
    for _ in range(ROUNDS):  # interleaved, because a shared machine's speed drifts
        baseline.append(ssyrk_seconds(N, P))
        for name in names:
            _core.use_backend(name)
            seconds[name].append(timed(lambda: cmenet.scan(panel, y, n_jobs=THREADS))[0])
    print(f"ssyrk: {median(baseline):.2f} s")
    for name, times in seconds.items():
        print(f"{name}: {median(times):.2f} s")
        ratios = np.divide(baseline, times)
        print(f"rounds: from {ratios.min():.1f} to {ratios.max():.1f} times ssyrk")
        targets.at_least(f"ssyrk / {name}", median(ratios), TARGETS.get(name, 0))
    targets.exit()


if __name__ == "__main__":
    main()
