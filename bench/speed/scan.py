"""`scan`, with its sorting and exact rechecks, against OpenBLAS ssyrk on the same shape."""

from statistics import median

import numpy as np

import cmenet
from bench.lib.common import THREADS, Targets, ssyrk_seconds, timed
from cmenet import _core

N, P, ROUNDS = 131_072, 2_048, 9
TARGET = 16  # on the cohort, with the best kernels that the processor runs
COIN_TARGETS = {"avx512": 10, "avx2": 3}


def main() -> None:
    rng, targets = np.random.default_rng(0), Targets()
    *cohort, _ = cmenet.simulate_cohort(N, P, n_causes=400, random_state=0)
    # Pure noise needs the most rechecks.
    coins = cmenet.Panel.from_array(rng.integers(0, 2, (N, P), dtype=np.int8)), rng.normal(size=N)
    best = _core.backends()[0]
    cases = {(best, "cohort"): (cohort, TARGET)}
    for name in {best} | (set(COIN_TARGETS) & set(_core.backends())):
        cases[name, "coins"] = coins, COIN_TARGETS.get(name, 0)
    baseline: list[float] = []
    seconds: dict[tuple[str, str], list[float]] = {case: [] for case in cases}
    cmenet.scan(coins[0][:100], coins[1][:100])  # the first call loads libraries
    for _ in range(ROUNDS):  # interleaved, because a shared machine's speed drifts
        baseline.append(ssyrk_seconds(N, P))
        for case, (data, _) in cases.items():
            _core.use_backend(case[0])
            seconds[case].append(timed(lambda data=data: cmenet.scan(*data, n_jobs=THREADS))[0])
    print(f"ssyrk: {median(baseline):.2f} s")
    for case, times in seconds.items():
        ratios = np.divide(baseline, times)
        print(*case, f"{median(times):.2f} s; {ratios.min():.1f} to {ratios.max():.1f} times ssyrk")
        targets.at_least("median", median(ratios), cases[case][1])
    targets.exit()


if __name__ == "__main__":
    main()
