"""Filters on the calls themselves, in PLINK 2's order. See docs/genotypes.md."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cmenet._core import Columns
from cmenet._panel.bits import all_rows, marker_blocks
from cmenet._panel.calls import ALLELES, DOSAGE, Calls
from cmenet._panel.chromosomes import chromosome_codes
from cmenet._panel.equilibrium import equilibrium_p
from cmenet._panel.pruning import linked_to_earlier
from cmenet._runtime.cautions import caution
from cmenet._runtime.errors import InputError, check_count, check_number
from cmenet._runtime.progress import log
from cmenet._runtime.types import Array

ROUNDING = 1 + 1e-12  # so that 3 of 30 is not over 0.1


@dataclass(frozen=True)
class Quality:
    mind: float | None = None
    geno: float | None = None
    hwe: float | None = None
    mac: int | None = None
    prune_r2: float | None = None

    def __post_init__(self) -> None:
        for name in ("mind", "geno", "hwe", "prune_r2"):
            if (value := getattr(self, name)) is not None and not 0 <= check_number(
                name, value
            ) <= 1:
                raise InputError(f"{name} must be from 0 to 1; got {value}")
        if self.mac is not None:
            check_count("mac", self.mac, 0)

    def sound(self, calls: Calls) -> Calls:
        """Without the samples, and then the variants, that were typed badly."""
        if calls.variants.empty:
            return calls
        if self.mind is not None:
            rows = _missing_by_sample(calls) <= self.mind * ROUNDING
            log.info("Samples dropped as over %g missing: %s", self.mind, f"{(~rows).sum():,}")
            if not rows.any():
                raise InputError(f"every sample of {calls.source} has over {self.mind:g} missing")
            calls = calls.select(rows=rows)
        if self.geno is not None:
            failed = _missing_by_variant(calls) > self.geno * ROUNDING
            calls = calls.without(failed, f"over {self.geno:g} missing")
        if self.hwe is not None and len(calls.variants):
            failed = _out_of_equilibrium(calls, self.hwe / ROUNDING)
            calls = calls.without(failed, f"out of Hardy-Weinberg equilibrium at p < {self.hwe:g}")
        return calls

    def unwanted(self, calls: Calls, usable: Array) -> dict[str, Array]:
        """Flags those of the `usable` variants that add too little on these samples, by reason."""
        flags = {}
        if self.mac is not None:
            first, both, second = calls.counts.T
            copies = 1 + calls.variants["kind"].isin([ALLELES, DOSAGE]).to_numpy()
            rare = usable & (copies * np.minimum(first, second) + both < self.mac)
            flags[f"having under {self.mac:,} copies of the minor allele"] = rare
            usable = usable & ~rare
        if self.prune_r2 is not None:
            linked = linked_to_earlier(calls, usable, self.prune_r2 * ROUNDING)
            flags[f"having an r2 over {self.prune_r2:g} with one that is kept"] = linked
        return flags


NO_QUALITY = Quality()


def sex_codes(labels: Array, zero_is_female: bool = False) -> Array:
    """1 for a male, 0 for a female, and NaN for the rest. In PLINK 0 is unknown; elsewhere, if no
    sample has 2, it is a female."""
    words = (
        pd.Series(labels, dtype=object).astype(str).str.strip().str.lower().str.removesuffix(".0")
    )
    codes = {"1": 1, "m": 1, "male": 1, "2": 0, "f": 0, "female": 0}
    if zero_is_female and not (words == "2").any():
        codes["0"] = 0
    return words.map(codes).to_numpy(float, copy=True)


def recorded_sex(calls: Calls) -> Array:
    """1 for a male, 0 for a female, and NaN where the genotype files do not say."""
    if calls.samples is None or "SEX" not in calls.samples:
        return np.full(calls.n_samples, np.nan)
    return sex_codes(calls.samples["SEX"].to_numpy(object))


def _males(calls: Calls) -> Array:
    return recorded_sex(calls) == 1


def _missing_by_sample(calls: Calls) -> Array:
    """Y counts for males alone."""
    n, on_y = calls.n_samples, chromosome_codes(calls.variants["chrom"]) == "Y"
    has_gaps, gaps = calls.counts.sum(axis=1) < n, np.zeros((2, n))
    for total, flags in zip(gaps, (~on_y, on_y), strict=True):
        variants = np.flatnonzero(flags & has_gaps)
        total += len(variants) / 2
        for block in marker_blocks(len(variants), n):
            called = np.ascontiguousarray(np.bitwise_or(*calls.planes(variants[block])))
            Columns(called, all_rows(n), n).add(block - block[0], np.full(len(block), -0.5), total)
    males = _males(calls)
    return (gaps[0] + males * gaps[1]) / np.maximum((~on_y).sum() + males * on_y.sum(), 1)


def _counts_with(calls: Calls, variants: Array, rows: Array) -> Array:
    """`calls.counts`, with those of the flagged variants taken on the flagged rows alone."""
    counts = calls.counts.copy()
    if variants.any():
        counts[variants] = calls.select(np.flatnonzero(variants), rows).counts if rows.any() else 0
    return counts


def _missing_by_variant(calls: Calls) -> Array:
    on_y, males = chromosome_codes(calls.variants["chrom"]) == "Y", _males(calls)
    n = np.where(on_y, males.sum(), calls.n_samples)
    return (n - _counts_with(calls, on_y, males).sum(axis=1)) / np.maximum(n, 1)


def _out_of_equilibrium(calls: Calls, threshold: float) -> Array:
    """Y, MT and two-valued columns are not tested. On X, samples of unknown sex do not count."""
    chromosome = chromosome_codes(calls.variants["chrom"])
    diploid = calls.variants["kind"].isin([ALLELES, DOSAGE]).to_numpy()
    fails = (
        diploid & ~np.isin(chromosome, ["X", "Y", "MT"]) & (equilibrium_p(calls.counts) < threshold)
    )
    if (on_x := diploid & (chromosome == "X")).any():
        from cmenet._panel.equilibrium_x import fails_on_x  # SciPy is slow to load

        if np.isnan(is_male := recorded_sex(calls)).all():
            caution("No sample's sex is known, so X is not tested for equilibrium. --sex gives it")
        females, males = (_counts_with(calls, on_x, is_male == code)[on_x] for code in (0, 1))
        fails[on_x] = fails_on_x(females, males[:, [0, 2]], threshold)
    return fails
