"""The default tuned fit at the paper's size, n = p = 100, against R."""

from statistics import median

from common import THREADS, Targets, timed
from r_peers import fit_in_r, installed

import cmenet


def main() -> None:
    X, y, _ = cmenet.simulate(100, 100, random_state=0)
    ours = median(timed(lambda: cmenet.CMENetCV(n_jobs=THREADS).fit(X, y))[0] for _ in range(7))
    print(f"cmenet: {ours:.2f} s")
    targets = Targets()
    for package, target in [("glmnet", 1), ("cmenet", 100)]:
        if installed(package):
            seconds = fit_in_r(package, X, y, X).seconds
            print(f"R cv.{package}: {seconds:.1f} s")
            targets.at_least(f"R cv.{package} / cmenet", seconds / ours, target)
    targets.exit()


if __name__ == "__main__":
    main()
