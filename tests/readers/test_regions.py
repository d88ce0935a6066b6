"""Regions and BED files in lists of markers, and files of genes."""

import gzip

import pandas as pd
import pytest

from cmenet import InputError, open_panel, scan
from cmenet._readers import genes as gene_reader
from cmenet._readers.genes import read_genes
from tests.support.files import cohort, write_bed, write_vcf

counts, y = cohort()  # rs4 to rs7 are at 2:5 to 2:8
INSIDE = ["rs5", "rs6"]


def saved(path, text):
    path.write_bytes(gzip.compress(text.encode()) if path.suffix == ".gz" else text.encode())
    return path


@pytest.fixture
def bed(tmp_path):
    return write_bed(tmp_path / "a.bed", counts)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("list", "2:6-7\n"),
        ("list", "rs5\r\nchr2:7-7\r\n"),
        ("r.bed", "browser position chr1:1-9\ntrack name=a\n# note\nchr2\t5\t7\tx y\n"),
        ("r.bed.gz", "chrom start end\n2 5 6\n2 6 7\n"),
        ("r.txt", "2\t5\t7\n"),
    ],
)
def test_every_list_takes_regions_from_a_file(bed, tmp_path, name, text):
    path = saved(tmp_path / name, text)
    for genotypes in (bed, write_vcf(tmp_path / "a.vcf", counts)):
        assert open_panel(genotypes, extract=path).names == INSIDE
        assert open_panel(genotypes, exclude=path).names == list(counts.drop(columns=INSIDE))
    found = scan(open_panel(bed), y, 500, parents=path, conditions=str(path)).dropna()
    assert set(found["parent"]) == set(found["condition"]) == set(INSIDE)


def test_typed_regions_keep_their_commas(tmp_path, run):
    bed = write_bed(tmp_path / "a.bed", counts, bp_position=range(10**6, 13 * 10**6, 10**6))
    y.to_csv(tmp_path / "y.csv")
    assert open_panel(bed, extract="chr2:6,000,000-7,000,000,rs0").names == ["rs0", *INSIDE]
    run(
        "scan", bed, "--pheno", tmp_path / "y.csv", "--trait", "y", "--out", tmp_path / "o.tsv",
        "--parents", "rs0,chr2:6,000,000-8,000,000,3:1-9000000", "--exclude", "2:8,000,000-8,000,000",
    )  # fmt: skip
    assert set(pd.read_csv(tmp_path / "o.tsv", sep="\t").dropna()["parent"]) == {
        "rs0",
        *INSIDE,
        "rs8",
    }


def test_an_id_that_looks_like_a_region_wins(tmp_path):
    names = ["2:6-7", *counts.columns[1:]]
    bed = write_bed(tmp_path / "a.bed", counts, sid=names)
    assert open_panel(bed, extract=["2:6-7"]).names == ["2:6-7"]
    assert open_panel(bed, exclude=["2:6-7"]).names == names[1:]
    assert set(scan(open_panel(bed), y, parents=["2:6-7"]).dropna()["parent"]) == {"2:6-7"}


@pytest.mark.parametrize("role", ["extract", "exclude", "parents", "conditions"])
def test_what_is_absent_is_named(tmp_path, caplog, role):
    vcf = write_vcf(tmp_path / "a.vcf", counts)

    def use(*entries):
        if role.startswith("ex"):
            return open_panel(vcf, **{role: entries})
        return scan(open_panel(vcf), y, **{role: entries})

    use("rs1", "rs99", "2:6-7", "2:50-60")
    assert "has no marker for 'rs99', '2:50-60'\n" in caplog.text
    if role == "exclude":
        assert use("rs99", "2:50-60").shape == open_panel(vcf).shape
    else:
        with pytest.raises(InputError, match="lacks: 'rs99', '2:50-60'"):
            use("rs99", "2:50-60")
    with pytest.raises(InputError, match="end before it starts"):
        use("rs1", "2:7-6")


def test_bad_lists_are_refused(bed, tmp_path):
    for read in (read_genes, lambda path: open_panel(bed, extract=path)):
        with pytest.raises(InputError, match="is a PLINK"):
            read(bed)
        with pytest.raises(InputError, match="line 2"):
            read(saved(tmp_path / "r.bed", "2\t5\t7\n2\t5\n"))
    counts.to_csv(tmp_path / "a.csv")
    with pytest.raises(InputError, match="no chromosomes and positions"):
        open_panel(tmp_path / "a.csv", extract=["2:6-7"])


def features(*rows):
    return "".join(f"{c}\tx\t{kind}\t{a}\t{b}\t.\t+\t.\t{text}\n" for c, kind, a, b, text in rows)


GENE_FILES = {
    "ensembl.gtf.gz": "#!genome-build x\n"
    + features(
        (1, "gene", 11, 50, 'gene_id "E1"; gene_name "A;B";'),
        (1, "exon", 11, 20, 'gene_id "E1"; gene_name "A;B";'),
        (1, "gene", 91, 99, 'gene_id "C";'),
    ),
    "ucsc.gtf": features(
        (1, "exon", 11, 20, 'gene_id "A;B"; transcript_id "t1";'),
        (1, "exon", 31, 40, 'gene_id "A;B"; transcript_id "t1";'),
        (1, "exon", 35, 50, 'gene_id "A;B"; transcript_id "t2";'),
        (1, "exon", 91, 99, 'gene_id "C"; transcript_id "t3";'),
    ),
    "a.gff3": "##gff-version 3\n"
    + features(
        (1, "region", 1, 999, "ID=1"),
        (1, "gene", 11, 50, "ID=g1;Name=A%3BB"),
        (1, "mRNA", 11, 50, "ID=t1;Parent=g1"),
        (1, "ncRNA_gene", 91, 99, "ID=C"),
    )
    + "##FASTA\n>a gene\tb\nACGT\n",
    "a.bed": "track name=x\n1\t10\t40\tA;B\t0\t+\n1\t30\t50\tA;B\t0\t+\n1\t90\t99\tC\t0\t+\n",
}


@pytest.mark.parametrize("block", [7, 2**20])
@pytest.mark.parametrize("name", GENE_FILES)
def test_every_format_gives_the_same_genes(tmp_path, monkeypatch, name, block):
    monkeypatch.setattr(gene_reader, "BLOCK_CHARACTERS", block)
    genes = read_genes(saved(tmp_path / name, GENE_FILES[name]))
    assert genes.iloc[:, :5].to_numpy().tolist() == [
        ["1", 11, 50, "A;B", "+"],
        ["1", 91, 99, "C", "+"],
    ]


def test_a_bad_gene_is_refused_by_its_line(tmp_path):
    text = GENE_FILES["ensembl.gtf.gz"] + features((1, "gene", "x", 9, 'gene_id "D";'))
    with pytest.raises(InputError, match="line 5"):
        read_genes(saved(tmp_path / "a.gtf", text))
