"""Every marker given 10 conditions, at n = 20,000: the time should be linear in p."""

import tempfile
from pathlib import Path

import pandas as pd

import cmenet
from bench.lib.cohorts import PLANTED, write_cohort
from bench.lib.common import THREADS, Targets, timed

CONDITIONS = [f"rs{j}" for j in (30, 101, 150, 190, 1, 2, 3, 4, 5, 6)]


def main() -> None:
    targets, seconds = Targets(), []
    for p in (10_000, 100_000):
        with tempfile.TemporaryDirectory() as name:
            cohort = write_cohort(Path(name), 20_000, p, strength=3)
            panel, y = (
                cmenet.open_panel(cohort.bed),
                pd.read_csv(cohort.pheno, sep="\t", index_col="IID")["y"],
            )
            model = cmenet.CMENetCV(conditions=CONDITIONS, n_jobs=THREADS)
            seconds.append(timed(lambda model=model, panel=panel, y=y: model.fit(panel, y))[0])
        print(f"p = {p:,}: {seconds[-1]:.1f} s")
        targets.at_most(
            "false or missed effects", len(set(PLANTED) ^ set(model.effects_["effect"])), 0
        )
    targets.at_most("time for ten times the markers", seconds[1] / seconds[0], 11)
    targets.exit()


if __name__ == "__main__":
    main()
