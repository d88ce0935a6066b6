"""Turns each safeguard off in turn: the false findings that it saves, and the true ones that it costs.

The true pairs here are near the threshold, where any price shows. Each draw is the same with a
safeguard and without it.
"""

import argparse
import contextlib
import functools
import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import NamedTuple
from unittest import mock

import numpy as np

from bench.lib import true_traits
from bench.lib.null_traits import NULLS, Rng, World, litters, mixed, twins
from bench.lib.true_traits import with_pair
from bench.validation.findings import on_mice, recovered
from bench.validation.trials import run_draws
from cmenet._findings.null.relatives import Relatives
from cmenet._findings.settings import Settings, applying

Draw = Callable[[World, Rng], float]
Switch = Callable[[], AbstractContextManager[object]]


def _has_finding(kind: str) -> Draw:
    return lambda world, rng: len(NULLS[kind](world, rng).findings()) > 0


def _found(draw: Callable[..., true_traits.Planted], *sizes: float) -> Draw:
    return lambda world, rng: draw(world.smaller, rng, *sizes).share_found()


FALSE: dict[str, Draw] = {kind: _has_finding(kind) for kind in NULLS} | {
    f"mice, {kind}": lambda world, rng, kind=kind: on_mice(8, kind, rng) > 0
    for kind in ("1,000 causes", "one large")
}
TRUE: dict[str, Draw] = {
    "strangers": _found(true_traits.strangers, 5.5),
    "ancestries": _found(lambda w, rng: with_pair(mixed(w, rng, 0.5, 0.4), w.mixed[0], rng, 5)),
    "case-control": _found(true_traits.balanced, 1.5),
    "sixty carriers": _found(true_traits.double_carriers, 0.85),
    "digenic": _found(true_traits.digenic, 3),
    "a pair in twins": _found(lambda w, rng: with_pair(twins(w, rng), w.twins[0], rng, 6)),
    "a pair in litters": _found(
        lambda w, rng: with_pair(litters(w, rng, 0.1, True), w.litters[0], rng, 6)
    ),
    "cousins": _found(true_traits.cousins),
    "mice": lambda world, rng: recovered(rng)[0] / 4,
}


def settings(**values: float) -> Switch:
    return lambda: applying(Settings(**values))


def patched(replacement: Callable[..., object], *names: str) -> Switch:
    def switch() -> contextlib.ExitStack:
        stack = contextlib.ExitStack()
        for name in names:
            stack.enter_context(mock.patch(f"cmenet._findings.{name}", replacement))
        return stack

    return switch


def nothing(*arguments: object) -> None:
    return None


def no_terms(model: object, *arguments: object) -> tuple[object, list[object]]:
    return model, []


class Safeguard(NamedTuple):
    off: list[Switch]
    guards: list[str]  # the null kinds that it is for
    may_cost: list[str]  # the true kinds where it acts


ARE_LINKED = "null.linked.LinkageGivenTrait.are_linked"
UNTYPED, BY_ANCESTRY = "ancestries: large untyped loci", "ancestries: weaker effects in one"
MISMAPPED, BATCH = "a mis-mapped copy of a disease locus", "errors in one batch of cases"
SAFEGUARDS = {
    "the polygenic term": Safeguard(
        [
            patched(
                nothing,
                "null.exact.ExactModel._fit_polygenic",
                "null.large.LargeModel._fit_polygenic",
            )
        ],
        ["mice, 1,000 causes"],
        ["strangers", "mice"],
    ),
    "haplotype terms": Safeguard(
        [patched(no_terms, "null.null_model.with_haplotype_terms")],
        ["ancestries: one very large untyped locus", "mice, one large"],
        ["ancestries", "mice"],
    ),
    "near pairs are set aside": Safeguard(
        [patched(lambda self, first, second, **_: np.zeros(len(first), bool), ARE_LINKED)],
        [UNTYPED],
        ["strangers"],
    ),
    "so are far pairs in linkage": Safeguard(
        [settings(times_background=math.inf, above_background=math.inf)],
        [MISMAPPED],
        ["case-control"],
    ),
    "linkage is given the trait": Safeguard(
        [patched(lambda self, *pair, **_: self._genome.linkage.are_linked(*pair), ARE_LINKED)],
        [MISMAPPED, BATCH],
        ["case-control"],
    ),
    "pairs of a batch are set aside": Safeguard(
        [settings(times_background_in_batch=math.inf)], [BATCH], ["case-control"]
    ),
    "axes of ancestry": Safeguard(
        [settings(most_axes=0)], ["relatives across ancestries"], ["mice"]
    ),
    "sex": Safeguard([patched(nothing, "genome.genome.find_sex")], ["a locus in one sex"], []),
    "products with covariates in the test": Safeguard(
        [settings(hausman_z=math.inf, least_kept=0, weight_of_products=0)],
        [BY_ANCESTRY, "errors by batch"],
        ["ancestries", "mice"],
    ),
    "Hausman's test of them": Safeguard(
        [settings(hausman_z=0)], [BY_ANCESTRY], ["ancestries", "mice"]
    ),
    "products with covariates in the null model": Safeguard(
        [patched(no_terms, "null.null_model.with_covariate_products")],
        ["a locus in one sex"],
        ["mice"],
    ),
    "unequal variance": Safeguard(
        [patched(lambda *_: (1, math.inf), "tails._by_margins"), settings(sure_noise=math.inf)],
        ["unequal noise"],
        ["sixty carriers"],
    ),
    "the saddlepoint": Safeguard(
        [patched(lambda cumulants, size: size, "saddlepoint.normal_deviate")],
        ["a rare disease with rare alleles", "unequal noise"],
        ["sixty carriers", "digenic"],
    ),
    "copies": Safeguard(
        [patched(nothing, "genome.genome.find_copies")],
        ["plots of a line", "twins"],
        ["a pair in twins"],
    ),
    "groups": Safeguard(
        [
            patched(
                lambda copies, groups, rows: Relatives(copies, None, rows), "null.mixed.Relatives"
            )
        ],
        ["litters that are given"],
        ["a pair in litters"],
    ),
    "the inflation of far pairs": Safeguard(
        [settings(least_inflation_sites=10**9)], ["litters"], ["a pair in twins", "mice"]
    ),
    "the curve of the prediction": Safeguard(
        [patched(lambda *_: False, "scale.Scale._is_curved")], ["a five-point scale"], ["cousins"]
    ),
    "Box-Cox": Safeguard(
        [patched(nothing, "scale.box_cox")], ["two loci on a skewed scale"], ["cousins"]
    ),
}
# These stand in for each other, so that none shows its worth alone.
SAFEGUARDS["all three for relatives"] = Safeguard(
    [
        switch
        for name in ("copies", "groups", "the inflation of far pairs")
        for switch in SAFEGUARDS[name].off
    ],
    ["plots of a line", "twins", "litters that are given"],
    ["a pair in twins", "a pair in litters"],
)


def draw_each(world: World, rng: Rng, kind: str, names: list[str]) -> dict[str, float]:
    """The outcome with every safeguard, under "", and without each that acts on this kind."""
    outcomes, state = {}, rng.bit_generator.state
    for name in ["", *names]:
        if name and kind not in SAFEGUARDS[name].guards + SAFEGUARDS[name].may_cost:
            continue
        rng.bit_generator.state = state
        with contextlib.ExitStack() as stack:
            for switch in SAFEGUARDS[name].off if name else []:
                stack.enter_context(switch())
            outcomes[name] = float((TRUE | FALSE)[kind](world, rng))
    return outcomes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--safeguards", nargs="+", default=[""], help="those whose names hold one of these"
    )
    parser.add_argument("--draws", type=int, default=20, help="of each kind")
    parser.add_argument("--samples", type=int, default=100_000, help="of the biobank's null traits")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(namespace=argparse.Namespace(only=None))
    names = [name for name in SAFEGUARDS if any(word in name for word in options.safeguards)]
    kinds = [kind for name in names for kind in SAFEGUARDS[name].guards + SAFEGUARDS[name].may_cost]
    draw = functools.partial(draw_each, names=names)
    table = run_draws(options, draw, list(dict.fromkeys(kinds)), options.samples)

    def totals(name: str, kinds: list[str]) -> str:
        return "; ".join(
            f"{kind} {sum(each[''] for each in table[kind]):g} | {sum(each[name] for each in table[kind]):g}"
            for kind in kinds
        )

    print(f"Of {options.draws} draws, with the safeguard | without it")
    for name in names:
        print(f"{name}\n  with a false finding: {totals(name, SAFEGUARDS[name].guards)}")
        print(
            f"  found: {totals(name, SAFEGUARDS[name].may_cost) or 'it does not act on any true kind'}"
        )


if __name__ == "__main__":
    main()
