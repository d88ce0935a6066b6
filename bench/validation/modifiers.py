"""The modifiers of one locus: λ where there are none, and each large z beside the full test's."""

import argparse
import itertools
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import cmenet
from bench.lib.common import Targets
from bench.lib.mosaics import NO_CALL, standard
from bench.lib.null_traits import Study, World, with_ancestry
from bench.lib.traits import additive_trait, censored, mice, mouse_counts
from cmenet._findings import modifiers
from cmenet._report.modifiers import inflation_factor

Draw = tuple[str, Study, str]  # its kind, and the name of the locus
MIXED, BY_ANCESTRY = "mixed ancestry", "effect differs by ancestry"
KINDS = [MIXED, BY_ANCESTRY, "disease", "survival", "missing calls", "families", "mice"]
DRAWS_A_COHORT = 5  # each has its own locus and trait


def human_draw(kind: str, world: World, rng: np.random.Generator) -> Draw:
    """The locus has 4% of the noise's variance. In all kinds but the first, its effect is three
    times as large in Africans."""
    cohort, panel = world.families if kind == "families" else world.mixed
    locus = rng.choice(cohort.causes(0.1, typed=True))
    effect = 0.2 * standard(cohort.counts[locus]) * (1 + 2 * (kind != MIXED) * cohort.share("AFR"))
    study = Study(panel, y := with_ancestry(cohort, rng, 0.3, 0.4) + effect)
    if kind == "disease":
        study = Study(panel, y > np.quantile(y, 0.9))
    elif kind == "survival":
        study = Study(panel, censored(y / 2, rng))
    elif kind == "families":
        study = Study(panel, y + rng.normal(size=cohort.n)[cohort.family], groups=cohort.family)
    elif kind == "missing calls":
        calls = cohort.counts[cohort.typed]
        calls[rng.random(calls.shape, np.float32) < 0.02 + 0.1 * cohort.share("AFR")] = NO_CALL
        study = Study(world.panel_of(cohort, calls), y)
    return kind, study, f"m{locus}"


def mouse_draw(rng: np.random.Generator) -> Draw:
    panel, y = mice(8), additive_trait("1,000 causes", mouse_counts(), rng)
    signs = panel.to_array()
    locus = rng.choice(np.flatnonzero(np.abs(signs.mean(axis=0)) < 0.6))
    return "mice", Study(panel, y + 0.2 * standard(signs[:, locus])), panel.names[locus]


def measure(draw: Draw, rng: np.random.Generator, n_checked: int) -> dict[str, object]:
    """Markers that got the quick test alone get the full one too: those with the largest z, where
    a missed z over 3 would be, and as many at random."""
    (kind, study, locus), full, scan = draw, {}, modifiers._modifiers  # noqa: SLF001

    def checked(null, site, least, eta):  # noqa: ANN001, ANN202
        table = scan(null, site, least, eta)
        z = table["beta"] / table["standard_error"]
        quick = z[table["test"] == modifiers.QUICK].abs()
        chosen = {*quick.nlargest(n_checked).index, *rng.choice(quick.index, n_checked)}
        for other in chosen | {*z.index[z.abs() > 3]}:
            full[other] = z[other], modifiers.full_test(null, site, other, eta).z, other in chosen
        return table

    with mock.patch.object(modifiers, "_modifiers", checked):
        options = {"parents": [locus], "summary_stats": True, "pairs": False, "hubs": False}
        table = cmenet.analyse(study.panel, study.y, **study.options(), **options).summary_stats(
            locus
        )
    listed, true, is_quick = np.array(list(full.values())).T
    is_large, gap = np.maximum(np.abs(listed), np.abs(true)) > 3, np.abs(listed - true)
    return {
        "kind": kind,
        "n": len(study.y),
        "lambda": inflation_factor(table),
        "over 3": is_large.sum(),
        "gap over 3": gap[is_large].max(initial=0),
        "quick gap": gap[is_quick > 0].mean(),
        "passes": table["p_value"].min() < 0.05 / table["p_value"].count(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20, help="of each kind")
    parser.add_argument("--samples", type=int, default=20_000, help="of a human cohort")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--checked", type=int, default=10, help="quick tests of each sort a draw")
    parser.add_argument("--seed", type=int, default=0)
    given, rows, targets = parser.parse_args(), [], Targets()
    for first in range(0, given.draws, DRAWS_A_COHORT):
        with tempfile.TemporaryDirectory() as folder:
            world = World(Path(folder), [given.seed, first], given.samples)
            draws = range(first, min(first + DRAWS_A_COHORT, given.draws))
            for draw, kind in itertools.product(draws, given.kinds):
                rng = np.random.default_rng([given.seed, draw, KINDS.index(kind)])
                drawn = mouse_draw(rng) if kind == "mice" else human_draw(kind, world, rng)
                rows.append(measure(drawn, rng, given.checked))
                print(pd.DataFrame(rows[-1:], [draw]).round(3).to_string(header=False), flush=True)
    table = pd.DataFrame(rows)
    summary = {"lambda": ["count", "mean", "min", "max"], "over 3": "sum", "gap over 3": "max"}
    summary |= {"quick gap": "mean", "passes": "sum"}
    print(table.groupby(["kind", "n"]).agg(summary).round(3).to_string())
    for kind in [kind for kind in KINDS[:2] if kind in given.kinds]:
        own = table["lambda"][table["kind"] == kind]
        targets.at_least(f"{kind}: mean λ", own.mean(), 0.9)
        targets.at_most(f"{kind}: mean λ", own.mean(), 1.1)
        print(f"{kind}: {own.between(0.9, 1.1).sum()} of {len(own)} draws have a λ of 0.9 to 1.1")
    targets.at_most(
        "largest gap of a z over 3 from the full test's", table["gap over 3"].max(), 0.2
    )
    targets.exit()


if __name__ == "__main__":
    main()
