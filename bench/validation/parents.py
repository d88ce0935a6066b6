"""What `max_parents` keeps: planted CMEs by their condition's frequency, and the error rate."""

import argparse

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import cmenet
from bench.lib.common import THREADS, Targets
from bench.lib.traits import KINDS, additive_trait, family_of, mice, mouse_counts

N, P, KEPT = 20_000, 5_000, 100  # one marker in fifty, as with 1,000 of 50,000
SHARES = (0.05, 0.1, 0.25, 0.5, 0.75)  # of the samples in which the condition holds
Z = 7.0  # of each interaction: just enough for a search of all pairs


def kept(seed: int) -> list[dict[str, float]]:
    """Whether the parent of a CME is among the best, beside 400 additive causes and beside 40."""
    rng, rows = np.random.default_rng(seed), []
    for n_causes in (40, 400):
        panel, background, _ = cmenet.simulate_cohort(
            N, P, n_causes=n_causes, n_cmes=0, random_state=rng
        )
        signs = panel.to_array()
        carriers = (signs > 0).mean(axis=0)
        for share in SHARES * 4:
            parent = rng.choice(np.flatnonzero(np.abs(carriers - 0.5) < 0.2))
            inside = rng.random(N) < share
            coef = Z / np.sqrt(N * share * (1 - share)) / signs[:, parent].std()
            y = background + coef * (signs[:, parent] - signs[:, parent].mean()) * inside
            best = cmenet.scan(panel, y, KEPT, 1, conditions=[])["index"]
            rows.append({"causes": n_causes, "share": share, "kept": parent in set(best)})
    return rows


def has_finding(kind: str, seed: list[int]) -> bool:
    y = additive_trait(kind, mouse_counts(), np.random.default_rng(seed))
    return len(cmenet.discover(mice(8), y, family=family_of(kind), max_parents=KEPT, n_jobs=1)) > 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--draws", type=int, default=10, help="of each cohort; twice as many of each null"
    )
    draws, targets = parser.parse_args().draws, Targets()
    rows = [
        row
        for part in Parallel(THREADS)(delayed(kept)(seed) for seed in range(draws))
        for row in part
    ]
    print(pd.DataFrame(rows).pivot_table("kept", "causes", "share").round(2))
    found = Parallel(THREADS)(
        delayed(has_finding)(kind, [draw, len(kind)]) for kind in KINDS for draw in range(2 * draws)
    )
    targets.at_most(f"additive mouse traits with a finding, of {len(found)}", np.mean(found), 0.07)
    targets.exit()


if __name__ == "__main__":
    main()
