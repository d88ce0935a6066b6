"""What the strong rules and warm starts each save along a certified path."""

from statistics import median
from unittest import mock

import numpy as np

import cmenet
from bench.lib.common import timed
from cmenet._penalised.solver.solver import Solution, Solver

ROUNDS = 3
certify = Solver.certify


def without_rules(self: Solver, penalty: object, tol: float, neighbours: object) -> Solution:
    return certify(self, penalty, tol)


def from_zero(self: Solver, penalty: object, tol: float, neighbours: object) -> Solution:
    self.start_from(None)
    return certify(self, penalty, tol)


def main() -> None:
    print("| Fit | Seconds | With no rules | With neither | Screened |\n|---|---|---|---|---|")
    for family, n, p in [("gaussian", 200, 150), ("gaussian", 500, 200), ("binomial", 20_000, 200)]:
        X, y, _ = cmenet.simulate(
            n, p, n_groups=2, group_size=6, noise=1 if family == "gaussian" else 4, random_state=0
        )
        arguments = cmenet.Panel.from_array(X), y if family == "gaussian" else y > 0
        seconds = np.zeros((ROUNDS, 3))
        for turn, variant in np.ndindex(ROUNDS, 3):
            with mock.patch.object(Solver, "certify", (from_zero, without_rules, certify)[variant]):
                seconds[turn, variant], path = timed(
                    lambda a=arguments, f=family: cmenet.cmenet_path(*a, family=f)
                )
        neither, no_rules, both = map(median, seconds.T)
        share = path.n_screened.sum() / (path.n_in_memory - path.n_effects).sum()
        print(
            f"| {family}, {n:,} x {p} | {both:.2f} | {no_rules:.2f} | {neither:.2f} | {share:.0%} |"
        )


if __name__ == "__main__":
    main()
