"""What the shortcuts for speed lose, on effects near the limit of detection."""

import argparse
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from scipy.stats import binom

import cmenet
from bench.lib.common import THREADS, Targets, run_parts
from bench.lib.mosaics import ONE_ANCESTRY, mosaic_cohort, standard
from bench.validation.trials import CODINGS, chosen
from cmenet._findings.hypotheses import pair_scans
from cmenet._findings.hypotheses.pair_scans import PairScans
from cmenet._findings.hypotheses.pair_tables import coding_z
from cmenet._findings.screen import ScanSize
from cmenet._findings.settings import Settings, applying
from cmenet._panel.bits import n_words, unpack
from cmenet._panel.calls import LEVELS, MemoryCalls, variant_table
from cmenet._panel.coded import code_calls

CMES = [(7, 300, 1), (7, 911, -1), (52, 640, 1), (433, 640, 1), (999, 5, -1)]
GENOME_Z = 7.5  # what a finding needs among 300,000 markers


def coins(
    n: int, p: int, linked: bool, rng: np.random.Generator
) -> tuple[cmenet.Panel, np.ndarray]:
    """With linkage, a marker copies the last in seven samples of eight, within blocks of twenty."""
    bits = rng.integers(2**64, size=(p, n_words(n)), dtype=np.uint64)
    for j in np.flatnonzero(np.arange(p) % 20) if linked else []:
        bits[j] = bits[j - 1] ^ np.bitwise_and.reduce(
            rng.integers(2**64, size=(4, bits.shape[1]), dtype=np.uint64)
        )
    bits.view(np.uint8)[:, n // 8 :] = 0
    variants = variant_table([f"x{j}" for j in range(p)], kind=LEVELS, first="1", second="-1")
    eta = 2.0 * unpack(bits[120], n) - 1
    for parent, condition, level in CMES:
        eta += (2.0 * unpack(bits[parent], n) - 1) * (unpack(bits[condition], n) == (level > 0))
    panel = cmenet.Panel(code_calls(MemoryCalls("X", n, variants, None, bits, None), "dominant"))
    return panel, rng.normal(15 / n**0.5 * eta)


def solver(options: argparse.Namespace, targets: Targets) -> None:
    def ebic(X: cmenet.Panel, y: np.ndarray, **given: object) -> float:
        model = cmenet.CMENetCV(n_jobs=THREADS, **given).fit(X, y)
        return pd.DataFrame(model.cv_results_).query("chosen")["ebic"].item()

    for n, p, linked in [(200_000, 1_100, True), (500_000, 2_000, False)]:
        excess = []
        for draw in range(options.draws):
            X, y = coins(n, p, linked, np.random.default_rng([options.seed, draw]))
            with mock.patch("cmenet._penalised.tuning.search.COSTLY_SCAN", np.inf):
                full = ebic(X, y, error_rate=None)
            excess.append(ebic(X, y) - full)
        print(f"{n:,} x {p:,}, linked: {linked}:", np.round(excess, 1), flush=True)
        targets.at_most("  the worst excess of the extended BIC", max(excess), 2)


class _Scanned(Exception):
    pass


def screened(panel: cmenet.Panel, y: np.ndarray, pairs: np.ndarray) -> pd.DataFrame:
    """Each pair's |z| on all rows, and whether it passed the screen of a genome of 300,000 markers."""
    scan, plan, models = PairScans._scan, pair_scans.plan_screen, []  # noqa: SLF001

    def as_for_a_genome(model: object, size: ScanSize) -> object:
        models.append(model)
        times = 300_000 / size.n_sites
        larger = size.n_tests * times**2, 300_000, size.n_rows, size.work * times**2
        return plan(model, ScanSize(GENOME_Z, *larger))

    def stop(own: PairScans, *job: object) -> None:
        units, _ = scan(own, *job)
        codings, passed = own._codings, set(map(frozenset, units.tolist()))  # noqa: SLF001
        planted = codings.unit_of[pairs]
        z = coding_z(models[-1], codings, planted, 2).max(axis=(1, 2))
        kept = [frozenset(pair) in passed for pair in planted.tolist()]
        first = np.isfinite(np.append(job[2].values[0], np.nan)[job[2].of_rows]).mean()
        raise _Scanned(pd.DataFrame({"z": z, "kept": kept, "share": first}))

    with (
        applying(Settings(exact_rows=0)),
        mock.patch.object(pair_scans, "plan_screen", as_for_a_genome),
        mock.patch.object(PairScans, "_scan", stop),
    ):
        try:
            cmenet.discover(panel, y, family="binomial" if y.dtype == bool else "gaussian")
        except _Scanned as scanned:
            return scanned.args[0]
    raise RuntimeError("no scan was made")


# For each kind: the z of the planted pairs in the liability, how many there are, and the trait.
SCREENED = {
    "quantitative": (11.5, 100, lambda y: y),
    "2% cases": (34, 40, lambda y: y > np.quantile(y, 0.98)),
    "as many cases as controls": (14.5, 100, lambda y: y > np.median(y)),
    "small cells, quantitative": (9.5, 60, lambda y: y),
    "small cells, 2% cases": (17, 40, lambda y: y > np.quantile(y, 0.98)),
}


def screen(options: argparse.Namespace, targets: Targets) -> None:
    rng = np.random.default_rng(options.seed)
    cohort, settings = mosaic_cohort(100_000, ONE_ANCESTRY, rng), Settings()
    rare = np.setdiff1d(cohort.causes(typed=True), cohort.causes(0.03))

    def planted(label: str) -> tuple[np.ndarray, np.ndarray]:
        """A small cell is the 200 or so carriers of two rare alleles, whose trait is raised."""
        pair = cohort.far_markers(rng, 2, rare if "small" in label else None)
        codings = [CODINGS["dominant"]] if "small" in label else list(CODINGS.values())
        one, other = (standard(rng.choice(codings)[cohort.counts[j]]) for j in pair)
        return pair, one * other * (1 if "small" in label else rng.choice([-1, 1]))

    with tempfile.TemporaryDirectory() as folder:
        panel = cohort.panel(Path(folder) / "a.bed")
        for label in chosen(options, list(SCREENED)):
            (z, n_pairs, trait), tables = SCREENED[label], []
            for _ in range(options.draws * 100 // n_pairs):
                pairs, y = [], rng.normal(0.5 * cohort.additive(rng, 300))
                for pair, product in map(planted, [label] * n_pairs):
                    pairs.append(pair)
                    y += z * rng.uniform(0.8, 1) / cohort.n**0.5 * product
                tables.append(screened(panel, trait(y), cohort.typed.searchsorted(pairs)))
            table = pd.concat(tables)
            over = table["z"] - GENOME_Z
            print(
                f"{label}, first on {table['share'].mean():.1%} of the rows; by the z over the threshold:"
            )
            bins = pd.cut(over, [0, 0.5, 1, 2, 99])
            print(table.groupby(bins, observed=False)["kept"].agg(["size", "sum"]))
            near = table["kept"][over.between(settings.screen_lead, settings.screen_lead + 1)]
            allowed = binom.ppf(0.95, len(near), 1 - settings.screen_keeps)
            targets.at_most(f"  lost, of {len(near)} from 1 to 2 over", (~near).sum(), allowed)


def main() -> None:
    parts = {"solver": solver, "screen": screen}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument(
        "--only", nargs="+", help="the kinds of trait whose names hold one of these"
    )
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    run_parts(parts, parser.parse_args())


if __name__ == "__main__":
    main()
