"""Diploid cohorts with linkage, uneven allele frequencies, relatives and polygenic traits."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from cmenet._effects.numbering import Numbering
from cmenet._panel.bits import n_words, pack, unpack
from cmenet._panel.calls import MemoryCalls, variant_table
from cmenet._panel.coded import CodedCalls, code_calls
from cmenet._panel.coding import minor_frequency
from cmenet._panel.panel import Panel
from cmenet._runtime import defaults
from cmenet._runtime.errors import InputError, check_count, check_number
from cmenet._runtime.limits import check_shape
from cmenet._runtime.types import Array
from cmenet._simulate.designs import Simulation

HAPLOTYPES = 2048  # of each block: enough to give a frequency of 1% to within a twentieth
LATENT_CORRELATION = 0.95  # of neighbours; their r² then averages about 0.3, as on a human array
SPACING = 5_000  # base pairs between markers, as on such an array
MOST_CHROMOSOMES, BLOCKS_A_CHROMOSOME = 22, 5
COMMON = 0.2  # the least allele frequency of a CME's markers, so that each cell is well filled


def _genotypes(
    rng: np.random.Generator, n: int, frequencies: Array, block_size: int, family_size: int
) -> Iterator[Array]:
    """Each marker's allele counts. Blocks are inherited whole, and independently."""
    family = np.arange(n) // family_size
    for start in range(0, len(frequencies), block_size):
        founders = rng.integers(0, HAPLOTYPES, (2, family[-1] + 1, 2), np.int16)
        maternal, paternal = (
            pair[family, rng.integers(0, 2, n, np.int8)].astype(np.intp) for pair in founders
        )
        latent = rng.standard_normal(HAPLOTYPES)
        for frequency in frequencies[start : start + block_size]:
            fresh = math.sqrt(1 - LATENT_CORRELATION**2) * rng.standard_normal(HAPLOTYPES)
            latent = LATENT_CORRELATION * latent + fresh
            alleles = (latent <= np.quantile(latent, frequency)).view(np.int8)
            yield alleles[maternal] + alleles[paternal]


def _scaled(values: Array, share: float) -> Array:
    return (values - values.mean()) * (math.sqrt(share) / (values.std() or 1))


def _plant(
    rng: np.random.Generator, panel: CodedCalls, blocks: Array, count: int, share: float
) -> tuple[pd.DataFrame, Array]:
    """CMEs whose markers all lie in different blocks, and their sum."""
    common = rng.permutation(np.flatnonzero(minor_frequency(panel.calls) > COMMON))
    chosen = list[int]()
    for marker in common.tolist():
        if len(chosen) < 2 * count and (np.abs(blocks[chosen] - blocks[marker]) > 1).all():
            chosen.append(marker)
    if len(chosen) < 2 * count:
        raise InputError(
            f"the panel has too few blocks with a common marker for {count} CMEs; "
            "ask for more markers or fewer CMEs"
        )
    pairs, levels = np.array(chosen, np.int64).reshape(-1, 2), rng.choice([1, -1], count)
    total, coef = np.zeros(len(panel)), np.zeros(count)
    for place, pair in enumerate(pairs):
        parent, condition = unpack(panel.bits(pair), len(panel)) * 2.0 - 1
        column = parent * (condition == levels[place])
        coef[place] = math.sqrt(share) / (column.std() or 1)
        total += coef[place] * column
    numbering = Numbering(panel.shape[1])
    table = numbering.table(numbering.encode(pairs[:, 0], pairs[:, 1], levels), panel.names)
    return table.assign(coef=coef).sort_values("index", ignore_index=True), total


def simulate_cohort(
    n: int = 5_000,
    p: int = defaults.COHORT_MARKERS,
    *,
    n_causes: int = defaults.N_CAUSES,
    heritability: float = defaults.HERITABILITY,
    n_cmes: int = defaults.N_CMES,
    cme_share: float = defaults.CME_SHARE,
    frequencies: tuple[float, float] = (0.02, 0.5),
    block_size: int = 20,
    family_size: int = defaults.FAMILY_SIZE,
    untyped: float = defaults.UNTYPED,
    random_state: int | np.random.Generator | None = None,
) -> Simulation:
    """Draws diploid genotypes in blocks of linkage, and a trait with many causes.

    The trait is the sum of an additive part, the planted CMEs and normal noise. Its variance is
    about 1.

    Parameters
    ----------
    n : int, default=5000
        The number of samples.
    p : int, default=1000
        The number of markers in the panel.
    n_causes : int, default=100
        The variants with an additive effect.
    heritability : float, default=0.3
        The share of the variance that they explain together.
    n_cmes : int, default=3
        The planted CMEs. Their markers are common, and not linked to each other. A panel with too
        few blocks for that is refused.
    cme_share : float, default=0.03
        The share of the variance that each CME explains.
    frequencies : tuple of (float, float), default=(0.02, 0.5)
        The range of the allele frequencies, which are uniform in their logarithm.
    block_size : int, default=20
        The variants in a block of linkage.
    family_size : int, default=1
        The samples come as sets of so many full siblings.
    untyped : float, default=0.0
        The share of all variants that the panel lacks. They can be causes too.
    random_state : int or numpy.random.Generator, default=None
        Seeds the draws.

    Returns
    -------
    Simulation
        It unpacks as `X, y, effects`. X is a Panel with a map and sample IDs, and `effects` holds
        the CMEs.

    See Also
    --------
    simulate : The paper's designs.

    Examples
    --------
    >>> from cmenet import simulate_cohort
    >>> panel, y, effects = simulate_cohort(500, 200, n_cmes=2, random_state=0)
    >>> panel.shape, len(effects)
    ((500, 200), 2)
    >>> panel.sample_ids[:3]
    ['s1', 's2', 's3']
    """
    check_shape("the simulation", check_count("n", n, 1), check_count("p", p, 1))
    n_causes, n_cmes = check_count("n_causes", n_causes, 0), check_count("n_cmes", n_cmes, 0)
    check_count("block_size", block_size, 1)
    check_count("family_size", family_size, 1)
    heritability = check_number("heritability", heritability) * bool(n_causes)
    noise = 1 - heritability - n_cmes * check_number("cme_share", cme_share)
    if min(heritability, cme_share, noise) < 0:
        raise InputError(
            "heritability and the CMEs' shares must not be negative, nor exceed 1 in all"
        )
    if (
        not 0 < frequencies[0] <= frequencies[1] <= 0.5
        or not 0 <= check_number("untyped", untyped) < 1
    ):
        raise InputError(
            "frequencies must rise from above 0 to at most 0.5, and untyped be below 1"
        )
    rng, n_variants = np.random.default_rng(random_state), round(p / (1 - untyped))
    typed = np.sort(rng.choice(n_variants, p, replace=False))
    effects = np.zeros(n_variants)
    causes = rng.choice(n_variants, min(n_causes, n_variants), replace=False)
    effects[causes] = rng.standard_normal(len(causes))
    drawn = np.exp(rng.uniform(math.log(frequencies[0]), math.log(frequencies[1]), n_variants))
    planes, additive = np.empty((2, p, n_words(n)), np.uint64), np.zeros(n)
    column_of = dict(zip(typed.tolist(), range(p), strict=True))
    for variant, counts in enumerate(_genotypes(rng, n, drawn, block_size, family_size)):
        if effects[variant]:
            additive += effects[variant] * _scaled(counts, 1)
        if variant in column_of:
            planes[:, column_of[variant]] = pack(counts > 0), pack(counts < 2)
    panel = code_calls(
        _calls(n, planes, typed, block_size, family_size), "dominant", keep_constant=True
    )
    planted, conditional = _plant(rng, panel, typed // block_size, n_cmes, cme_share)
    signal = _scaled(additive, heritability) + conditional
    return Simulation(
        Panel(panel), signal + math.sqrt(noise) * rng.standard_normal(n), planted, signal
    )


def _calls(n: int, planes: Array, typed: Array, block_size: int, family_size: int) -> MemoryCalls:
    blocks = typed // block_size
    n_chromosomes = min(MOST_CHROMOSOMES, 1 + blocks[-1] // BLOCKS_A_CHROMOSOME)
    chromosome = blocks * n_chromosomes // (blocks[-1] + 1)
    variants = variant_table(
        [f"rs{column}" for column in range(len(typed))],
        first="A",
        second="G",
        chrom=(chromosome + 1).astype(str).astype(object),
        position=SPACING * (1 + typed - typed[chromosome.searchsorted(chromosome)]),
    )
    ids = [f"s{row + 1}" for row in range(n)]
    families = ids if family_size == 1 else [f"f{row // family_size + 1}" for row in range(n)]
    samples = pd.DataFrame({"fid": families, "iid": ids}, dtype=object)
    return MemoryCalls("the simulated cohort", n, variants, samples, planes[0], planes[1])
