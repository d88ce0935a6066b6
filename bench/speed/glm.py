"""A disease of 2% in 100,000 samples and 500 markers: the logistic fit against the Gaussian one."""

from statistics import median

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

import cmenet
from bench.lib.common import THREADS, Targets, timed

N, P, ROUNDS = 100_000, 500, 3


def main() -> None:
    drawn = cmenet.simulate(N, P, n_groups=2, coef=0.4, random_state=0)
    panel, truth = cmenet.Panel.from_array(drawn.X), set(drawn.effects["effect"])
    intercept = brentq(lambda value: expit(value + drawn.signal).mean() - 0.02, -10, 0)
    y = np.random.default_rng(1).binomial(1, expit(intercept + drawn.signal))
    estimators = cmenet.CMENetCV(n_jobs=THREADS), cmenet.CMENetClassifierCV(n_jobs=THREADS)
    rounds = [
        [timed(lambda model=model: model.fit(panel, y))[0] for model in estimators]
        for _ in range(ROUNDS)
    ]
    gaussian, logistic = map(median, zip(*rounds, strict=True))
    print(f"{y.sum()} cases; Gaussian {gaussian:.2f} s, logistic {logistic:.2f} s")
    targets = Targets()
    targets.at_most(
        "false or missed effects", len(truth ^ set(estimators[1].effects_["effect"])), 0
    )
    targets.at_most("logistic / Gaussian", logistic / gaussian, 4)
    targets.exit()


if __name__ == "__main__":
    main()
