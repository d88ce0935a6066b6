"""Cohorts whose chromosomes are mosaics of real human haplotypes (1000 Genomes Project)."""

import functools
import gzip
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import to_bed
from scipy.sparse.linalg import eigsh

import cmenet
from bench.lib.traits import DATA

BIOBANK = {"EUR": 0.66, "AFR": 0.1, "EAS": 0.06, "SAS": 0.06, "AMR": 0.06, "admixed": 0.06}
ONE_ANCESTRY = {"EUR": 1.0}
N_CHROMOSOMES, MEAN_SEGMENT = 10, 30  # the second in markers
NO_CALL = -127


@functools.cache
def donors() -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Markers by haplotypes, and the haplotypes of each ancestry."""
    records = []
    for path in sorted((DATA / "humans").glob("chr*.vcf.gz")):
        for line in gzip.decompress(path.read_bytes()).splitlines():
            if not line.startswith(b"#"):
                calls = line.split(b"\t", 9)[-1].translate(None, b"|\t")
                records.append(np.frombuffer(calls, np.uint8) == ord("1"))
    ancestry = pd.read_csv(DATA / "humans/samples.csv")["ancestry"].repeat(2)
    return np.array(records, np.int8), ancestry.groupby(ancestry.to_numpy()).indices


def standard(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / values.std()


@dataclass(frozen=True)
class Cohort:
    counts: np.ndarray  # of the minor allele: markers by samples, typed or not
    chromosome: np.ndarray
    groups: np.ndarray  # the ancestry of each sample's two parents, as rows
    family: np.ndarray
    is_male: np.ndarray
    has_x: bool  # whether the last chromosome is X

    @property
    def n(self) -> int:
        return self.counts.shape[1]

    @functools.cached_property
    def frequency(self) -> np.ndarray:
        return self.counts.sum(axis=1) / (2 * self.n)

    @functools.cached_property
    def typed(self) -> np.ndarray:
        return np.flatnonzero(self.frequency > 0.02)[::2]

    def share(self, group: str) -> np.ndarray:
        return (self.groups == group).mean(axis=0)

    def causes(self, least: float = 0.02, typed: bool | None = None) -> np.ndarray:
        """Autosomal markers of at least this frequency."""
        usable = (self.frequency > least) & (self.chromosome < N_CHROMOSOMES)
        if typed is not None:
            usable &= np.isin(np.arange(len(usable)), self.typed) == typed
        return np.flatnonzero(usable)

    def additive(
        self, rng: np.random.Generator, count: int, among: np.ndarray | None = None
    ) -> np.ndarray:
        total = np.zeros(self.n)
        for marker in rng.choice(self.causes() if among is None else among, count, replace=False):
            total += rng.normal() / self.counts[marker].std() * self.counts[marker]
        return standard(total)

    def far_pair(self, rng: np.random.Generator, least: float = 0.25) -> np.ndarray:
        """Two common typed markers, on different chromosomes."""
        common = self.causes(least, typed=True)
        first = rng.choice(common)
        others = common[self.chromosome[common] != self.chromosome[first]]
        return np.array([first, rng.choice(others)])

    def far_markers(
        self, rng: np.random.Generator, count: int, among: np.ndarray | None = None
    ) -> np.ndarray:
        """Typed markers, each on a chromosome of its own. By default they are common."""
        among = self.causes(0.25, typed=True) if among is None else among
        chosen = rng.choice(np.unique(self.chromosome[among]), count, replace=False)
        return np.array([rng.choice(among[self.chromosome[among] == each]) for each in chosen])

    def with_counts(self, counts: np.ndarray) -> "Cohort":
        """The same markers stay typed."""
        changed = replace(self, counts=counts)
        vars(changed)["typed"] = self.typed
        return changed

    @functools.cached_property
    def components(self) -> pd.DataFrame:
        values = self.counts[self.causes(typed=True)].astype(np.float32)
        values -= values.mean(axis=1, keepdims=True)
        values /= values.std(axis=1, keepdims=True)
        loadings = eigsh(values @ values.T, 10, v0=np.ones(len(values), np.float32))[1]
        return pd.DataFrame(values.T @ loadings[:, ::-1], dtype=float).add_prefix("PC")

    def panel(self, path: Path, calls: np.ndarray | None = None) -> cmenet.Panel:
        """The typed markers, each named by its row. The file does not give the samples' sex."""
        names = np.where(self.has_x & (self.chromosome == N_CHROMOSOMES), "X", self.chromosome)
        properties = {
            "sid": [f"m{marker}" for marker in self.typed],
            "chromosome": names[self.typed],
            "bp_position": 5_000 * (self.typed + 1),
        }
        to_bed(path, (self.counts[self.typed] if calls is None else calls).T, properties)
        return cmenet.open_panel(path)

    def matches(self, findings: pd.DataFrame, pairs: np.ndarray) -> np.ndarray:
        """For each finding and each true pair: whether its markers have |r| > 0.5 with theirs."""
        named = findings[["parent", "condition"]].to_numpy().ravel()
        rows = np.array([int(name[1:].partition(":")[0]) for name in named], int)
        one, other = (
            np.array([standard(self.counts[row]) for row in each], np.float32).reshape(-1, self.n)
            for each in (rows, np.ravel(pairs))
        )
        near = (np.abs(one @ other.T) > self.n / 2).reshape(len(findings), 2, len(pairs), 2)
        return near[:, 0, :, 0] & near[:, 1, :, 1] | near[:, 0, :, 1] & near[:, 1, :, 0]


def mosaic_cohort(
    n: int,
    shares: dict[str, float],
    rng: np.random.Generator,
    siblings: int = 1,
    has_x: bool = False,
) -> Cohort:
    """With siblings, the parents of one family in five are drawn apart, and so may differ in ancestry."""
    haplotypes, of_ancestry = donors()
    n_families, family = n // siblings, np.arange(n) // siblings
    parents = rng.choice(list(shares), (2, n_families), p=list(shares.values()))
    parents[1] = np.where((siblings > 1) & (rng.random(n_families) < 0.2), parents[1], parents[0])
    # A founder haplotype is a parent's, or with no siblings only the one that it passes on.
    n_strands = 2 if siblings > 1 else 1
    founders = parents.ravel().repeat(n_strands)
    african = np.tile(rng.beta(3, 2, n_families), 2).repeat(n_strands)
    names, own = np.unique(np.char.replace(founders, "admixed", "EUR"), return_inverse=True)
    pools = [of_ancestry[name] for name in [*names, "AFR"]]
    sizes, pool = np.array(list(map(len, pools))), np.concatenate(pools)
    african *= founders == "admixed"

    def new_donors(which: np.ndarray) -> np.ndarray:
        source = np.where(rng.random(len(which)) < african[which], len(names), own[which])
        return pool[np.cumsum(sizes)[source] - 1 - rng.integers(sizes[source])]

    chromosomes = np.array_split(np.arange(len(haplotypes)), N_CHROMOSOMES)
    counts, is_male = np.empty((len(haplotypes), n), np.int8), rng.random(n) < 0.5
    for number, markers in enumerate(chromosomes, 1):
        donor = new_donors(np.arange(len(founders)))
        strand = n_strands * np.array([family, n_families + family]) + rng.integers(
            n_strands, size=(2, n)
        )
        for marker in markers:
            switching = rng.integers(len(founders), size=len(founders) // MEAN_SEGMENT)
            donor[switching] = new_donors(switching)
            if siblings > 1:  # about one crossover a chromosome
                strand.ravel()[rng.integers(2 * n, size=2 * n // len(markers))] ^= 1
            maternal, paternal = haplotypes[marker][donor][strand]
            if has_x and number == N_CHROMOSOMES:
                paternal = np.where(is_male, maternal, paternal)
            copies = maternal + paternal
            counts[marker] = copies if copies.sum() <= n else 2 - copies
    chromosome = np.repeat(np.arange(N_CHROMOSOMES) + 1, list(map(len, chromosomes)))
    return Cohort(counts, chromosome, parents[:, family], family, is_male, has_x)
