"""Writes small simulated genotype files, and reads calls back as counts of alleles."""

import os
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed, to_bed

from cmenet._panel.bits import unpack
from cmenet._readers.filters import Filters
from cmenet._readers.genotypes import Genotypes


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


def places(counts):
    """Of the markers along the genome. Those of `cohort` keep theirs in any part of it."""
    numbers = [str(name).removeprefix("rs") for name in counts]
    return list(map(int, numbers)) if all(map(str.isdecimal, numbers)) else range(len(numbers))


def write_bed(path, counts, swapped=False, **properties):
    p = counts.shape[1]
    first, second = ("C", "T") if swapped else ("T", "C")
    defaults = {
        "fid": counts.index, "iid": counts.index, "sid": counts.columns, "allele_1": [first] * p,
        "allele_2": [second] * p, "chromosome": [str(1 + j // 4) for j in places(counts)],
        "bp_position": [j + 1 for j in places(counts)],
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
    for j, (name, column) in zip(places(counts), counts.items(), strict=True):
        calls = column.map({0: "0/0", 1: "1|0", 2: "1/1"}).fillna("./.")
        lines.append(
            "\t".join([str(1 + j // 4), str(j + 1), name, "C", "T", ".", ".", ".", "GT", *calls])
        )
    path.write_text("\n".join(lines) + "\n", encoding)
    return path


def first_allele_counts(path, **filters):
    """The calls as cmenet reads them: samples by variants, NaN where missing."""
    calls = Genotypes.read(path, Filters(**filters)).calls
    first, second = unpack(calls.planes(np.arange(len(calls.variants))), calls.n_samples)
    return np.where(first | second, 1.0 + first - second, np.nan).T, calls


def tool(name, *arguments, cwd=None):
    """The one way to call an outside program. If it is absent the test skips; but it fails where
    CMENET_ORACLE_PATH says that they are all installed, and in which folders."""
    promised = os.environ.get("CMENET_ORACLE_PATH")
    if (program := shutil.which(name, path=promised)) is None:
        (pytest.fail if promised else pytest.skip)(f"{name} is not installed")
    command = [program, *map(str, arguments)]
    env = os.environ | {"PATH": promised} if promised else None  # Debian's plink2 is a script
    return subprocess.run(
        command, cwd=cwd, env=env, check=True, capture_output=True, text=True
    ).stdout


def assert_as_plink(path, source, tmp_path, **filters):
    """The calls are those of the bed that PLINK 2 makes of `source`, up to the order of alleles."""
    tool(
        "plink2",
        *source,
        "--allow-extra-chr",
        "--max-alleles",
        2,
        "--make-bed",
        "--out",
        tmp_path / "oracle",
    )
    bed, (found, calls) = open_bed(tmp_path / "oracle.bed"), first_allele_counts(path, **filters)
    assert calls.variants["position"].tolist() == bed.bp_position.tolist()
    swapped = (calls.variants["first"] == bed.allele_2) | (calls.variants["second"] == bed.allele_1)
    np.testing.assert_array_equal(np.where(swapped, 2 - found, found), bed.read())
    return calls


def write_hapmap(path, counts, codes=("CC", "CT", "TT", "NN")):
    fixed = "rs# alleles chrom pos strand assembly# center protLSID assayLSID panelLSID QCcode"
    lines = [[*fixed.split(), *counts.index]]
    for j, (name, column) in zip(places(counts), counts.items(), strict=True):
        calls = [codes[int(count)] for count in column.fillna(3)]
        lines.append([name, "C/T", str(1 + j // 4), str(j + 1), "+", *["NA"] * 6, *calls])
    path.write_text("".join("\t".join(line) + "\n" for line in lines))
    return path


def write_cross(path, counts, y, codes=("A", "H", "B", "-"), with_ids=True):
    """As R/qtl's write.cross does."""
    p, traits = (
        counts.shape[1],
        y.to_frame().assign(sex=(["female", "male", "-"] * len(y))[: len(y)]),
    )
    traits = traits.assign(id=y.index) if with_ids else traits
    table = traits.join(counts.fillna(3).map(lambda count: codes[int(count)]))
    header, *rows = table.to_csv(index=False, na_rep="-").splitlines()
    blank = [""] * traits.shape[1]
    map_rows = [[str(1 + j // 4) for j in range(p)], [str(j % 4 * 12.5) for j in range(p)]]
    path.write_text("\n".join([header, *(",".join(blank + row) for row in map_rows), *rows, ""]))
    return path


def write_marker_rows(path, counts, with_map=True):
    table, p = counts.T.astype("Int64"), counts.shape[1]
    if with_map:
        table.insert(0, "pos", range(1, p + 1))
        table.insert(0, "chrom", 1 + np.arange(p) // 4)
    table.to_csv(path, index_label="marker", na_rep="NA")
    return path


def write_tassel(path, counts):
    table = (counts / 2).to_csv(sep="\t", index_label="<Marker>", na_rep="NA")
    path.write_text("<Numeric>\n" + table)
    return path
