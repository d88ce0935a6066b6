"""What TASSEL, GAPIT and R/qtl write, and tables with a row for each marker."""

import numpy as np
import pandas as pd
import pytest

from cmenet import open_panel
from cmenet._readers.sample_table import read_sample_table
from cmenet._runtime.errors import InputError
from tests.support.files import (
    cohort,
    first_allele_counts,
    tool,
    write_bed,
    write_cross,
    write_hapmap,
    write_marker_rows,
    write_tassel,
)

COUNTS, Y = cohort()


def assert_reads_as(path, counts=COUNTS, **filters):
    """Up to which allele is counted."""
    found, calls = first_allele_counts(path, **filters)
    assert calls.variants["name"].tolist() == counts.columns.tolist()
    assert calls.samples["iid"].tolist() == counts.index.tolist()
    swapped = np.nansum(np.abs(found - counts.to_numpy()), axis=0) > 0
    np.testing.assert_array_equal(np.where(swapped, 2 - found, found), counts)
    return calls


@pytest.mark.parametrize(
    ("listed", "codes"),
    [
        ("A/-", ("A", "0", "-", "N")),
        ("NA", ("+", "0", "-", "N")),
        ("NA", ("++", "+-", "--", "NN")),
        ("+/-", ("++", "-+", "--", "NN")),
        ("A/-", ("AA", "A-", "--", "NN")),
        ("NA", ("CC", "CT", "TT", "--")),
        ("C/T", ("C", "Y", "T", "-")),
        ("C/T", ("c", "y", "t", "X")),
        ("C/T", ("C/C", "T/C", "T/T", "00")),
    ],
)
def test_every_hapmap_code(tmp_path, listed, codes):
    path = write_hapmap(tmp_path / "a.hmp.txt", COUNTS, codes)
    path.write_text(path.read_text().replace("\tC/T\t", f"\t{listed}\t"))
    assert_reads_as(path)


def test_numbers_below_a_hapmap_header(tmp_path):
    calls = assert_reads_as(write_hapmap(tmp_path / "a.hmp.txt", COUNTS, ("0", "1", "2", "NA")))
    assert calls.variants["position"].tolist() == list(range(1, 13))


def test_tassel_numeric_genotypes_have_a_heterozygote_of_a_half(tmp_path):
    assert_reads_as(write_tassel(tmp_path / "a.txt", COUNTS))


@pytest.mark.parametrize(
    "header",
    [
        "<Trait>\ty\tplot\n",
        "<Phenotype>\ntaxa\tdata\tfactor\nTaxa\ty\tplot\n",
        "Taxa\ty\tplot\n",
    ],
)
def test_trait_files_with_their_own_headers(tmp_path, header):
    rows = "".join(f"{name}\t{y}\t{1 + at % 3}\n" for at, (name, y) in enumerate(Y.items()))
    (tmp_path / "t.txt").write_text(header + rows)
    table = read_sample_table(tmp_path / "t.txt", ["y"])
    assert table.ids["iid"].tolist() == Y.index.tolist()
    np.testing.assert_array_equal(table.values("y"), Y)


@pytest.mark.parametrize("with_map", [False, True])
def test_markers_in_rows(tmp_path, with_map):
    calls = assert_reads_as(write_marker_rows(tmp_path / "a.csv", COUNTS, with_map))
    assert calls.variants["position"].tolist() == (list(range(1, 13)) if with_map else [0] * 12)


def test_the_trait_table_or_an_option_tells_which_way_a_table_lies(tmp_path, run):
    COUNTS.T.to_csv(tmp_path / "a.csv", index_label="")
    Y.to_csv(tmp_path / "y.csv")
    assert_reads_as(tmp_path / "a.csv", markers_in="rows")
    study = "--pheno", tmp_path / "y.csv", "--trait", "y"
    assert "203 samples and 12 markers" in run("scan", tmp_path / "a.csv", *study)


def test_a_map_gives_a_table_its_sites_and_their_order(tmp_path):
    COUNTS.iloc[:, ::-1].to_csv(tmp_path / "a.csv")
    rows = "".join(f"{name},1,{100 * j + 1}\n" for j, name in enumerate(COUNTS))
    (tmp_path / "map.csv").write_text("SNP,Chromosome,Position\n" + rows)
    calls = assert_reads_as(tmp_path / "a.csv", map_file=tmp_path / "map.csv")
    assert calls.variants["position"].tolist() == list(range(1, 1200, 100))
    for mark in ", .":
        rows = "".join(
            f"{m};1;{950 + 200_000 * j:,}\n".replace(",", mark) for j, m in enumerate(COUNTS)
        )
        (tmp_path / "map.csv").write_text("SNP;Chromosome;Position\n" + rows)
        calls = assert_reads_as(tmp_path / "a.csv", map_file=tmp_path / "map.csv")
        assert calls.variants["position"].tolist() == list(range(950, 2_400_000, 200_000))
    for position in ("near", "-Inf", "5e999"):
        (tmp_path / "map.csv").write_text(f"SNP,Chromosome,Position\nrs0,1,{position}\n")
        with pytest.raises(InputError, match=rf"map.csv, line 2: the position '{position}'"):
            open_panel(tmp_path / "a.csv", marker_map=tmp_path / "map.csv")


def test_a_cross_with_an_infinite_position_is_refused(tmp_path):
    path = write_cross(tmp_path / "a.csv", COUNTS, Y, ("A", "H", "B", "-"))
    path.write_text(path.read_text().replace(",12.5,", ",5e999,", 1))
    with pytest.raises(InputError, match=r"a.csv: the position of 'rs1' is not a finite"):
        open_panel(path)


@pytest.mark.parametrize(
    "codes",
    [("A", "H", "B", "C", "-"), ("AA", "AB", "BB", "not AA", "-"), ("1", "2", "3", "5", "NA")],
)
def test_a_partial_call_counts_under_the_coding_that_it_settles(tmp_path, codes):
    counts = COUNTS[["rs1", "rs2", "rs3"]].fillna(0)
    partial = counts.mask((counts > 0) & (np.arange(len(counts)) % 3 > 0)[:, None], 3)
    path = write_cross(tmp_path / "a.csv", partial, Y, codes)
    np.testing.assert_array_equal(open_panel(path).to_array() > 0, counts > 0)
    homozygous = open_panel(path, coding="recessive").to_array() > 0
    np.testing.assert_array_equal(homozygous, partial == 2)


R_WRITES = """
library(qtl); data(listeria); cross <- subset(listeria, chr = 1:3)
cross$pheno$id <- paste0("m", seq(nind(cross)))
for (format in c("csv", "csvr", "csvs", "csvsr", "tidy")) write.cross(cross, format, format)
write.csv(pull.geno(cross), "expected.csv", row.names = paste0("m", seq(nind(cross))))
"""


def test_each_layout_that_r_qtl_writes(tmp_path, run):
    tool("Rscript", "-e", R_WRITES, cwd=tmp_path)
    expected = pd.read_csv(tmp_path / "expected.csv", index_col=0) - 1
    scans = set()
    for layout in ("csv", "csvr", "csvs", "csvsr", "tidy"):
        is_whole = layout in ("csv", "csvr")
        path = tmp_path / (f"{layout}.csv" if is_whole else f"{layout}_gen.csv")
        study = [] if is_whole else ["--pheno", tmp_path / f"{layout}_phe.csv"]
        study += ["--map", tmp_path / "tidy_map.csv"] * (layout == "tidy")
        assert_reads_as(path, expected, markers_in="rows" if layout == "tidy" else None)
        run("scan", path, *study, "--trait", "T264", "--out", tmp_path / "scan.tsv", "--force")
        scans.add((tmp_path / "scan.tsv").read_text())
    assert len(scans) == 1


def test_a_cross_gives_the_panel_of_its_bed(tmp_path):
    cross = open_panel(write_cross(tmp_path / "a.csv", COUNTS, Y))
    bed = open_panel(write_bed(tmp_path / "a.bed", COUNTS))
    np.testing.assert_array_equal(cross.to_array(), bed.to_array())
