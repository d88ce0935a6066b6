"""Dosages of any ploidy, null calls, and what the formats' own documents define."""

import struct

import numpy as np
import pandas as pd
import pytest

from cmenet import open_panel
from cmenet._runtime.errors import InputError
from tests.support.files import cohort, first_allele_counts, tool, write_bed, write_vcf

COUNTS, Y = cohort()
IS_MALE = np.arange(len(Y)) % 2 == 0


def write_calls(path, cells, field, chrom="1", version="4.2"):
    """`cells` are text, for samples by variants."""
    fixed = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
    rows = [
        [chrom, str(5_000_000 + j), name, "C", "T", ".", ".", ".", field, *column]
        for j, (name, column) in enumerate(cells.items())
    ]
    lines = map("\t".join, [[*fixed, *cells.index], *rows])
    path.write_text("\n".join([f"##fileformat=VCFv{version}", *lines, ""]))
    return path


def alt_counts(path, **filters):
    found, calls = first_allele_counts(path, **filters)
    return np.where(calls.variants["first"] == "T", found, 2 - found)


def test_haploid_dosages_on_x_are_homozygotes(tmp_path, caplog):
    counts = COUNTS.fillna(0).astype(int)
    counts[IS_MALE] = 2 * (counts[IS_MALE] > 0)
    dosages = counts.floordiv(1 + IS_MALE, axis=0)
    path = write_calls(tmp_path / "a.vcf", dosages.astype(str), "DS", "X")
    sexes = pd.DataFrame({"sex": np.where(IS_MALE, "M", "F")}, counts.index)
    sexes.to_csv(tmp_path / "sex.csv")
    np.testing.assert_array_equal(alt_counts(path, sex_file=tmp_path / "sex.csv"), counts)
    np.testing.assert_array_equal(alt_counts(path, sample_tables=[tmp_path / "sex.csv"]), counts)
    assert "taken as diploid" not in caplog.text
    np.testing.assert_array_equal(alt_counts(path), dosages)
    assert "taken as diploid in 203 samples" in caplog.text
    # Males that are written as 0 or 2 stay so.
    write_calls(path, counts.astype(str), "DS", "X")
    np.testing.assert_array_equal(alt_counts(path, sex_file=tmp_path / "sex.csv"), counts)


@pytest.mark.parametrize("ploidy", [3, 4, 6])
def test_polyploid_dosages_give_the_panel_of_their_calls(tmp_path, ploidy):
    rng = np.random.default_rng(ploidy)
    copies = pd.DataFrame(rng.binomial(ploidy, np.linspace(0.2, 0.8, 12), COUNTS.shape))
    copies = copies.set_axis(COUNTS.index).set_axis(COUNTS.columns, axis=1)
    calls = copies.map(lambda count: "/".join("1" * count + "0" * (ploidy - count)))
    expected = open_panel(write_calls(tmp_path / "gt.vcf", calls, "GT")).to_array()
    copies.to_csv(tmp_path / "a.csv")
    for path in (tmp_path / "a.csv", write_calls(tmp_path / "a.vcf", copies.astype(str), "DS")):
        np.testing.assert_array_equal(open_panel(path, ploidy=ploidy).to_array(), expected)
        if ploidy % 2:  # a 3 may be a code for no call
            with pytest.raises(InputError, match="--ploidy"):
                open_panel(path)
        else:
            np.testing.assert_array_equal(open_panel(path).to_array(), expected)


@pytest.mark.parametrize(
    ("version", "field", "codes"),
    [
        ("4.4", "GT", ("/0/0", "|1|0", "|1|1", "/./.")),
        ("4.5", "GT:DP", ("0/0:", "0|1:7", "1/1:", ":3")),
        ("4.5", "GT:LAA", ("0/0:", "0/1:1", "1/1:1", "./.:")),
        ("4.3", "HDS", ("0,0", "0.02,0.97", "1,1", ".")),
        ("4.3", "GP", ("1,0,0", "0,1,0", "0,0,1", "0,0,0")),
    ],
)
def test_each_way_that_a_vcf_spells_a_genotype(tmp_path, version, field, codes):
    cells = COUNTS.fillna(3).map(lambda count: codes[int(count)])
    path = write_calls(tmp_path / "a.vcf", cells, field, version=version)
    np.testing.assert_array_equal(alt_counts(path), COUNTS)


def test_what_three_chances_lack_is_the_chance_of_no_call(tmp_path):
    chances = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (0.05, 0, 0), (0, 0, 0.5), (0, 0, 0), (0, 0.97, 0)]
    n = len(chances)
    content = struct.pack("<4I4sI", 20, 20, 1, n, b"bgen", 4)  # the first layout, uncompressed
    content += struct.pack(
        "<IH2sH2sH1sII1sI1s", n, 2, b"v1", 2, b"v1", 1, b"1", 9, 1, b"C", 1, b"T"
    )
    (tmp_path / "a.bgen").write_bytes(content + (np.array(chances) * 32768).astype("<u2").tobytes())
    rows = "".join(f"s{i} s{i} 0\n" for i in range(n))
    (tmp_path / "a.sample").write_text("ID_1 ID_2 missing\n0 0 0\n" + rows)
    np.testing.assert_array_equal(
        alt_counts(tmp_path / "a.bgen")[:, 0], [0, 1, 2, np.nan, np.nan, np.nan, 1]
    )


@pytest.mark.parametrize(("null", "declared"), [("N", []), ("-", []), ("?", []), ("Z", ["Z"])])
def test_null_calls_in_a_ped(tmp_path, null, declared):
    cells = COUNTS.fillna(3).map(lambda count: ["C C", "C T", "T T", f"{null} {null}"][int(count)])
    rows = (f"{name} {name} 0 0 0 -9 {' '.join(row)}\n" for name, row in cells.iterrows())
    (tmp_path / "a.ped").write_text("".join(rows))
    (tmp_path / "a.map").write_text("".join(f"1 {m} 0 {j + 1}\n" for j, m in enumerate(COUNTS)))
    np.testing.assert_array_equal(alt_counts(tmp_path / "a.ped", missing_calls=declared), COUNTS)


@pytest.mark.parametrize("unknown", [0, 0.3, 1])
def test_equilibrium_on_x_is_that_of_plink_2(tmp_path, unknown):
    rng, n, p = np.random.default_rng(0), 300, 200
    is_male, shares = rng.random(n) < 0.5, rng.uniform(0.05, 0.7, p)
    counts = rng.binomial(2, shares, (n, p))
    haploid = 2 * (rng.random((n, p)) < shares + rng.uniform(0, 0.25, p))
    counts = np.where(is_male[:, None] | (rng.random((n, p)) < 0.1), haploid, counts)
    counts = pd.DataFrame(counts, [f"s{i}" for i in range(n)], [f"m{j}" for j in range(p)])
    sexes = np.where(rng.random(n) < unknown, 0, 2 - is_male)
    path = write_bed(tmp_path / "a.bed", counts, sex=sexes, chromosome=["1"] * 9 + ["X"] * (p - 9))
    for threshold in (0.05, 1e-3, 1e-6):
        source = "--bfile", path.with_suffix(""), "--out", tmp_path / "kept"
        tool("plink2", *source, "--hwe", threshold, "--write-snplist")
        kept = (tmp_path / "kept.snplist").read_text().split()
        assert open_panel(path, hwe=threshold).names == kept


def test_one_variant_under_two_ids(tmp_path):
    first = write_vcf(tmp_path / "a.vcf", COUNTS.iloc[:, :3])
    second = write_vcf(tmp_path / "b.vcf", COUNTS.iloc[:, :1].set_axis(["chip1"], axis=1))
    with pytest.raises(InputError, match=r"a.vcf and .*b.vcf both hold .* 1:1 .*'rs0' and 'chip1'"):
        open_panel([first, second])
    second.write_text(second.read_text().replace("\tC\tT\t", "\tC\tG\t"))
    assert open_panel([first, second]).names == ["rs0", "rs1", "rs2", "chip1"]


def test_one_fam_serves_every_chromosome(tmp_path):
    whole = open_panel(write_bed(tmp_path / "whole.bed", COUNTS))
    (folder := tmp_path / "parts").mkdir()
    for chrom in (1, 2, 3):
        part = COUNTS.iloc[:, 4 * chrom - 4 : 4 * chrom]
        bed = write_bed(folder / f"c{chrom}.bed", part, chromosome=[str(chrom)] * 4)
        bed.with_suffix(".fam").rename(folder / "all.fam")
    for options in ({}, {"sample": folder / "all.fam"}):
        panel = open_panel(folder / "c*.bed", **options)
        np.testing.assert_array_equal(panel.to_array(), whole.to_array())
    (folder / "all.fam").write_text("".join((folder / "all.fam").read_text().splitlines(True)[:99]))
    with pytest.raises(InputError, match="all.fam"):
        open_panel(folder / "c*.bed")


def test_a_sample_file_gives_the_types_of_its_columns(tmp_path, run):
    rows = "".join(
        f"{s} {s} 0 {1 + at % 3} {at} {y} {at % 2}\n" for at, (s, y) in enumerate(Y.items())
    )
    path = tmp_path / "a.sample"
    path.write_text("ID_1 ID_2 missing centre age y ill\n0 0 0 D C P B\n" + rows)
    bed = write_bed(tmp_path / "a.bed", COUNTS)
    output = run("scan", bed, "--pheno", path, "--trait", "y", "--covar", path)
    assert "Covariates: centre (categorical), age\n" in output
