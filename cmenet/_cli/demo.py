"""`cmenet demo`."""

import time

import click
import pandas as pd

from cmenet._api.discover import discover
from cmenet._simulate.cohorts import simulate_cohort
from cmenet._tables.words import p_value

N_SAMPLES, N_MARKERS, N_CAUSES, N_CMES = 5_000, 1_000, 50, 6  # half a million pairs, in seconds


def _by_pair(table: pd.DataFrame) -> pd.DataFrame:
    pairs = [
        " ".join(sorted(pair)) for pair in zip(table["parent"], table["condition"], strict=True)
    ]
    return table.set_axis(pairs)


def run_demo(seed: int) -> None:
    X, y, truth = simulate_cohort(
        N_SAMPLES, N_MARKERS, n_causes=N_CAUSES, n_cmes=N_CMES, random_state=seed
    )
    click.echo(
        f"Simulated {N_SAMPLES:,} samples and {N_MARKERS:,} markers in linkage, and a trait with "
        f"{N_CAUSES} additive causes and {N_CMES} conditional effects.\n"
        "rs1|rs2+ is the effect of rs1 among the carriers of rs2's minor allele."
    )
    start = time.perf_counter()
    found, planted = _by_pair(discover(X, y)), _by_pair(truth)
    seconds = time.perf_counter() - start
    click.echo(f"Searched {N_MARKERS * (N_MARKERS - 1) // 2:,} pairs in {seconds:.1f} s.\n")
    columns = {
        "planted": planted["effect"],
        "established": found["effect"],
        "at the other level": found["pattern"],
        "adjusted p": found["p_adjusted"].map(p_value),
    }
    click.echo(pd.DataFrame(columns).fillna("-").to_string(index=False))
    n_found = int(planted.index.isin(found.index).sum())
    click.echo(f"\nFound {n_found} of the {N_CMES} true effects, and {len(found) - n_found} false.")
