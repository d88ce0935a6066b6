"""`cmenet demo`."""

import time

import click

from cmenet._design.effects import count_effects
from cmenet._estimators.tuned import CMENetCV
from cmenet._simulate import simulate

N_SAMPLES, N_MARKERS = 5_000, 1_000  # two million effects, in a few seconds


def run_demo(seed: int) -> None:
    X, y, truth = simulate(N_SAMPLES, N_MARKERS, n_groups=3, rho=0.2, coef=0.4, random_state=seed)
    click.echo(f"Simulated {N_SAMPLES:,} samples and {N_MARKERS:,} markers.")
    click.echo("x1|x2+ is the effect of x1 among the samples where x2 is +.")
    start = time.perf_counter()
    model = CMENetCV(random_state=seed).fit(X, y)
    seconds = time.perf_counter() - start
    click.echo(f"Searched {count_effects(N_MARKERS):,} effects in {seconds:.1f} s.\n")
    true, selected = (table.set_index("effect")["coef"] for table in (truth, model.effects_))
    both = true.to_frame("true").join(selected.rename("selected"), how="outer").reset_index()
    click.echo(both.to_string(index=False, na_rep="-", float_format="{:.3f}".format))
    n_found = int(true.index.isin(selected.index).sum())
    click.echo(
        f"\nFound {n_found} of the {len(true)} true effects, and {len(selected) - n_found} false."
    )
