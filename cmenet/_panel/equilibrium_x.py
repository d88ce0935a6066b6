"""The exact test of Hardy-Weinberg equilibrium on X, with both sexes (Graffelman and Weir 2016)."""

import math

import numpy as np
from scipy.special import gammaln

from cmenet._runtime.types import Array

TIE = 1e-7  # in the logarithm of a table's chance, which has rounding from factorials of up to 2n
NEGLIGIBLE = 30  # tables that are less likely than the observed one by more, in the logarithm


class _Tables:
    """All tables with the observed numbers of males, females and copies of an allele."""

    def __init__(self, females: Array, males: Array, log_factorial: Array) -> None:
        self._log_factorial = log_factorial
        self.n_females = females.sum()
        self.n_males = males.sum()
        self.copies = 2 * females[0] + females[1] + males[0]
        self.n_alleles = 2 * females.sum() + males.sum()
        self.observed = float(self.log_chance(males[0], females[1]))
        self.depth = NEGLIGIBLE - self.observed

    def _inverse(self, *counts: Array) -> Array:
        """The logarithm of one over their factorials; a negative count has no chance."""
        return -np.asarray(sum(self._log_factorial[np.maximum(count, -1)] for count in counts))

    def _log_choose(self, n: int, k: Array) -> Array:
        return self._log_factorial[n] + self._inverse(k, n - k)

    def log_chance(self, in_males: Array, mixed: Array) -> Array:
        homozygous = (self.copies - in_males - mixed) // 2
        of_females = self._inverse(homozygous, mixed, self.n_females - homozygous - mixed)
        return (
            of_females + self._log_factorial[self.n_females] + math.log(2) * mixed
            + self._log_choose(self.n_males, in_males) - self._log_choose(self.n_alleles, self.copies)
        )  # fmt: skip

    def _reach(self, variance: float) -> int:
        """From a count's mean to where it is negligible, by Bernstein's bound."""
        return math.ceil(math.sqrt(2 * variance * self.depth) + self.depth)

    def in_males(self) -> Array:
        share = self.copies / self.n_alleles
        mean, reach = round(self.n_males * share), self._reach(self.n_males * share * (1 - share))
        least, most = max(self.copies - 2 * self.n_females, 0), min(self.n_males, self.copies)
        return np.arange(max(mean - reach, least), min(mean + reach, most) + 1)

    def near_mode(self, in_males: Array, reach: int) -> Array:
        """The chances of tables with about as many heterozygotes as are expected, as rows."""
        left = (self.copies - in_males)[:, None]
        expected = left * (2 * self.n_females - left) // max(2 * self.n_females - 1, 1)
        mixed = expected + (expected - left) % 2 + 2 * np.arange(-reach, reach + 1)
        return self.log_chance(in_males[:, None], np.minimum(mixed, 2 * self.n_females + 2))

    def least_p(self) -> float:
        """From the counts in males under which every table is less likely than the observed one."""
        counts = self.in_males()
        counts = counts[self.near_mode(counts, 2).max(axis=1) <= self.observed]
        ways = self._log_choose(self.n_males, counts) + self._log_choose(
            2 * self.n_females, self.copies - counts
        )
        return float(np.exp(ways - self._log_choose(self.n_alleles, self.copies)).sum())

    def p(self) -> float:
        counts, total = self.in_males(), 0.0
        share = self.copies / self.n_alleles
        reach = (
            min(self._reach(4 * self.n_females * (share * (1 - share)) ** 2), self.n_females) // 2
            + 1
        )
        for part in np.array_split(counts, 1 + len(counts) * reach // 2**17):
            chances = self.near_mode(part, reach) - self.observed
            total += np.exp(chances[chances <= TIE]).sum()
        return total * math.exp(self.observed)


def fails_on_x(females: Array, males: Array, threshold: float) -> Array:
    """Flags the variants whose p is under the threshold. The counts are of three genotypes in
    females, and of two in males. Bounds settle most, for the sum itself takes O(n) terms."""
    n_alleles = int((2 * females.sum(axis=1) + males.sum(axis=1)).max())
    log_factorial = np.append(gammaln(np.arange(1, 2 * n_alleles + 6)), np.inf)

    def fails(of_females: Array, of_males: Array) -> bool:
        if not of_females.any() or not threshold:
            return False
        tables = _Tables(of_females, of_males, log_factorial)
        most = tables.observed + math.log((tables.n_males + 1) * (tables.n_females + 1))
        return most < math.log(threshold) or (
            tables.least_p() < threshold and tables.p() < threshold
        )

    return np.array(list(map(fails, females, males)), bool)
