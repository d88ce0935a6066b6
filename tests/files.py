"""Writes small simulated genotype files, and reads calls back as counts of alleles."""

import numpy as np
import pandas as pd
from bed_reader import to_bed

from cmenet._panel.bits import unpack
from cmenet._readers.genotypes import Filters, Genotypes


def cohort(n=203, p=12, seed=0):
    """Counts of allele T, with missing calls; marker 0 has a frequency of exactly one half."""
    rng = np.random.default_rng(seed)
    counts = rng.binomial(2, np.linspace(0.15, 0.85, p), (n, p)).astype(float)
    counts[rng.random((n, p)) < 0.02] = np.nan
    counts[:, 0] = rng.permutation(np.r_[np.arange(n - n % 3) % 3, np.ones(n % 3)])
    y = (
        3 * np.where(counts[:, 0] < 2, 1, -1) * (counts[:, 2] > 0)
        + 2 * (counts[:, -2] < 2)
        + rng.normal(size=n)
    )
    index = pd.Index([f"{row:04}" for row in range(n)], name="id")
    return pd.DataFrame(counts, index, [f"rs{j}" for j in range(p)]), pd.Series(
        y.round(4), index, name="y"
    )


def write_bed(path, counts, swapped=False, **properties):
    p = counts.shape[1]
    first, second = ("C", "T") if swapped else ("T", "C")
    defaults = {
        "fid": counts.index, "iid": counts.index, "sid": counts.columns, "allele_1": [first] * p,
        "allele_2": [second] * p, "chromosome": [str(1 + j // 4) for j in range(p)],
        "bp_position": range(1, p + 1),
    }  # fmt: skip
    to_bed(path, np.array(2 - counts if swapped else counts), defaults | properties)
    return path


def write_vcf(path, counts, encoding="utf-8"):
    lines = [
        "##fileformat=VCFv4.2",
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
        "\t".join(
            ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *counts.index]
        ),
    ]
    for j, (name, column) in enumerate(counts.items()):
        calls = column.map({0: "0/0", 1: "1|0", 2: "1/1"}).fillna("./.")
        lines.append(
            "\t".join([str(1 + j // 4), str(j + 1), name, "C", "T", ".", ".", ".", "GT", *calls])
        )
    path.write_text("\n".join(lines) + "\n", encoding)
    return path


def first_allele_counts(path):
    """The calls as cmenet reads them: samples by variants, NaN where missing."""
    calls = Genotypes.read(path, Filters()).calls
    first, second = unpack(calls.planes(np.arange(len(calls.variants))), calls.n_samples)
    return np.where(first | second, 1.0 + first - second, np.nan).T, calls
