"""Traits with a hub, and traits that could pass for one."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from bench.lib.mosaics import Cohort
from bench.lib.null_traits import NULLS, Rng, Study, World
from bench.lib.traits import KINDS, additive, additive_trait, data_set, mice, mouse_counts


def variance_locus(world: World, rng: Rng) -> Study:
    """It widens the noise alone."""
    cohort, panel = world.smaller.autosomal
    spread = 1 + 0.3 * cohort.counts[cohort.far_markers(rng, 1)[0]]
    return Study(panel, rng.normal(0.6 * cohort.additive(rng, 300), spread))


def of_mice(kind: str) -> Callable[[World, Rng], Study]:
    def draw(world: World, rng: Rng) -> Study:
        y = additive_trait(kind, mouse_counts(), rng)
        return Study(mice(8), y > 0 if kind == "disease" else y)

    return draw


def of_yeast(world: World, rng: Rng) -> Study:
    panel, counts, _ = data_set("yeast2015")
    return Study(panel, additive_trait("10 causes", counts, rng) + additive(rng, counts, 1000, 0.3))


NO_HUB = NULLS | {"a locus that widens the noise": variance_locus, "a yeast cross": of_yeast}
NO_HUB |= {f"mice, {kind}": of_mice(kind) for kind in KINDS}


def modified_score(cohort: Cohort, hub: int, gain: float, seed: int) -> np.ndarray:
    """300 small effects on the other chromosomes, each so much larger in the hub's carriers. The seed
    fixes the effects, so that a second cohort can have the same."""
    rng, total = np.random.default_rng(seed), np.zeros(cohort.n)
    others = np.flatnonzero(cohort.chromosome != cohort.chromosome[hub])
    for marker, effect in zip(rng.choice(others, 450, False), rng.normal(size=450), strict=True):
        if cohort.frequency[marker] > 0.02:
            total += effect / cohort.counts[marker].std() * cohort.counts[marker]
    return (total - total.mean()) / total.std() * (1 + gain * (cohort.counts[hub] > 0))


def _times(log_hazard: np.ndarray, rng: Rng) -> np.ndarray:
    onset = rng.exponential(np.exp(-log_hazard))
    return np.column_stack([np.minimum(onset, 0.5), onset < 0.5])


# For each kind of trait: the gain that gives a z of about 7 in 60,000 samples, and the trait.
WITH_HUB: dict[str, tuple[float, Callable[[np.ndarray, Rng], np.ndarray]]] = {
    "quantitative": (0.14, lambda score, rng: rng.normal(0.6 * score)),
    "a disease": (0.36, lambda score, rng: rng.random(len(score)) < expit(0.7 * score - 1.5)),
    "counts": (0.2, lambda score, rng: rng.poisson(np.exp(0.5 * score - 0.5))),
    "a time to an event": (0.25, lambda score, rng: _times(0.6 * score, rng)),
}
