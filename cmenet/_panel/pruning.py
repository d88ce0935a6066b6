"""Pruning by linkage."""

import numpy as np

from cmenet._core import Columns
from cmenet._panel.bits import all_rows
from cmenet._panel.calls import Calls
from cmenet._panel.chromosomes import chromosome_codes
from cmenet._runtime.types import Array

WINDOW = 100  # kept variants: so it spans more of the map where more are dropped
BLOCK = 32  # variants that are read and compared at a time


def _squared_correlations(planes: Array, n_rows: int, n_last: int) -> Array:
    """Of the allele counts of the last variants with those of all, where both are called."""
    first, second = planes
    everyone, called, homozygous = all_rows(n_rows), first | second, first ^ second
    # As signs on supports: the count less 1, its square, and whether there is a call.
    bits = np.stack([first, homozygous, homozygous, homozygous, called, called], axis=1)
    columns = Columns(np.ascontiguousarray(bits).reshape(-1, len(everyone)), everyone, n_rows)
    value, square, present = columns.signed_pairs().reshape(-1, 3).T.copy()
    if (called == everyone).all():
        plus, minus = columns.counts(value).T[:, None].astype(float)
        n, y, yy = np.array(n_rows), plus - minus, plus + minus
        x, xx = y.T[-n_last:], yy.T[-n_last:]
    else:
        n, y, yy = (columns.gram(present[-n_last:], part) for part in (present, value, square))
        x, xx = (columns.gram(part[-n_last:], present) for part in (value, square))
    covariance = n * columns.gram(value[-n_last:], value) - x * y
    return covariance**2 / np.maximum((n * xx - x**2) * (n * yy - y**2), 1)


def linked_to_earlier(calls: Calls, usable: Array, most: float) -> Array:
    """Walks along each chromosome, and flags a variant whose r² with one of the last kept is over
    `most`."""
    chromosome = chromosome_codes(calls.variants["chrom"])
    position, flags = calls.variants["position"].to_numpy(), np.zeros(len(usable), bool)
    for code in dict.fromkeys(chromosome[usable]):
        variants = np.flatnonzero(usable & (chromosome == code))
        variants = variants[np.argsort(position[variants], kind="stable")]
        planes = calls.planes(variants[:1])
        for start in range(1, len(variants), BLOCK):
            block, n_before = variants[start : start + BLOCK], planes.shape[1]
            planes = np.concatenate([planes, calls.planes(block)], axis=1)
            linked = _squared_correlations(planes, calls.n_samples, len(block)) > most
            kept = list(range(n_before))
            for place, variant in enumerate(block.tolist()):
                flags[variant] = linked[place, kept[-WINDOW:]].any()
                if not flags[variant]:
                    kept.append(n_before + place)
            planes = planes[:, kept[-WINDOW:]]
    return flags
