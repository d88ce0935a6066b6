"""The exact test of Hardy-Weinberg equilibrium."""

import numpy as np

from cmenet._runtime.types import Array

NEGLIGIBLE, OVERWHELMING = 1e-17, 1e280  # as likely as the observed table, times this
TIE = 1 + 1e-9


def equilibrium_p(counts: Array) -> Array:
    """For rows of one homozygote, the heterozygote and the other: the chance, given the alleles,
    of a table that is no likelier.

    It walks from the observed table both ways, two heterozygotes at a time.
    """
    tables, places = np.unique(counts, axis=0, return_inverse=True)
    tail, likelier = np.ones(len(tables)), np.zeros(len(tables))
    for direction in (1, -1):
        walking, odds = np.arange(len(tables)), np.ones(len(tables))
        one, mixed, other = tables.T.astype(float)
        while len(walking):
            if direction == 1:
                odds = odds * (4 * one * other / ((mixed + 1) * (mixed + 2)))
            else:
                odds = odds * (mixed * (mixed - 1) / (4 * (one + 1) * (other + 1)))
            tail[walking] += odds * (odds <= TIE)
            likelier[walking] += odds * (odds > TIE)
            on = (odds > NEGLIGIBLE) & (odds < OVERWHELMING)
            walking, odds = walking[on], odds[on]
            one = one[on] - direction
            mixed = mixed[on] + 2 * direction
            other = other[on] - direction
    return np.where(likelier < OVERWHELMING, tail / (tail + likelier), 0.0)[places.ravel()]
