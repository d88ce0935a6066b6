"""Dosages, the text formats, the codes of tables, and what is not read."""

import bz2
import gzip
import logging
import lzma

import numpy as np
import pandas as pd
import pytest
import zstandard
from bgen import BgenWriter
from hypothesis import given
from hypothesis import strategies as st

from cmenet import CMENet, Panel, open_panel
from tests.support.files import (
    assert_as_plink,
    cohort,
    first_allele_counts,
    tool,
    write_bed,
    write_cross,
    write_hapmap,
    write_vcf,
)

counts, y = cohort()
expected = Panel.from_array(counts).to_array()


def export(tmp_path, *how):
    bed = write_bed(tmp_path / "source.bed", counts)
    tool("plink2", "--bfile", bed.with_suffix(""), "--export", *how, "--out", tmp_path / "a")


@pytest.mark.parametrize(
    ("how", "name"),
    [
        (["ped"], "a.ped"), (["compound-genotypes"], "a.map"), (["tped"], "a"), (["Av"], "a.traw"),
        (["bgen-1.1", "ref-first"], "a.bgen"), (["bgen-1.2", "bits=8"], "a.sample"), (["bgen-1.3"], "a"),
        (["vcf", "vcf-dosage=DS-only"], "a.vcf"),
    ],
)  # fmt: skip
def test_what_plink_exports_is_the_same_panel(tmp_path, how, name):
    export(tmp_path, *how)
    handlers = list(logging.root.handlers)
    panel, bed = open_panel(tmp_path / name), open_panel(tmp_path / "source.bed")
    np.testing.assert_array_equal(panel.to_array(), bed.to_array())
    pd.testing.assert_frame_equal(panel.markers, bed.markers)
    assert panel.sample_ids == counts.index.tolist() and logging.root.handlers == handlers


@pytest.mark.parametrize(
    "codes", [("CC", "CT", "TT", "NN"), ("C", "Y", "T", "N"), ("CC", "TC", "tt", "--")]
)
def test_hapmap(tmp_path, codes):
    found, calls = first_allele_counts(write_hapmap(tmp_path / "a.txt", counts, codes))
    np.testing.assert_array_equal(found, 2 - counts)
    assert calls.variants.loc[5, ["first", "second", "chrom", "position"]].tolist() == [
        "C",
        "T",
        "2",
        6,
    ]
    with pytest.raises(ValueError, match=r"line 2, column \d+: 'CTT' is no genotype"):
        open_panel(write_hapmap(tmp_path / "b.txt", counts, ("CC", "CTT", "TT", "NN")))


def test_hapmap_indels_and_third_alleles(tmp_path):
    path = write_hapmap(tmp_path / "a.txt", counts, ("++", "+-", "--", "NN"))
    path.write_text(path.read_text().replace("C/T", "+/-").replace("NN", "AA", 1))
    found, calls = first_allele_counts(path)
    assert calls.skipped == {"multi-allelic": 1}
    np.testing.assert_array_equal(found, 2 - counts[calls.variants["name"]])


def test_outside_bgen_files_read_as_plink_reads_them(data, tmp_path):
    folder = data / "formats/bgen"
    unnamed = {
        "example.v11": folder / "jeremymcrae/example.sample",
        "example_3chr_zstd": folder / "regenie/example_3chr.sample",
    }
    # PLINK 2 does not read complex.bgen, which has polyploid calls.
    paths = [path for path in sorted(folder.glob("*/*.bgen")) if path.stem != "complex"]
    for path in paths:
        sample = unnamed.get(path.stem)
        source = ["--bgen", path, "ref-first", *(["--sample", sample] if sample else [])]
        tool("plink2", *source, "--make-pgen", "--sort-vars", "--out", tmp_path / "p")
        for threshold in (None, 0.3):
            chosen = ["--hard-call-threshold", threshold] if threshold else []
            calls = first_allele_counts(path, hard_call_threshold=threshold, sample_file=sample)
            order = np.lexsort(
                [calls[1].variants["position"], calls[1].variants["chrom"].astype(int)]
            )
            assert_as_plink(
                tmp_path / "p.pgen",
                ["--pfile", tmp_path / "p", *chosen],
                tmp_path,
                hard_call_threshold=threshold,
            )
            np.testing.assert_array_equal(
                calls[0][:, order], first_allele_counts(tmp_path / "oracle.bed")[0], path.name
            )
    assert len(paths) >= 8


def test_outside_bgen_of_mixed_ploidy_is_its_vcf(data):
    folder = data / "formats/bgen/jeremymcrae"
    found, calls = first_allele_counts(folder / "complex.bgen")
    assert calls.skipped == {"multi-allelic": 5}
    as_text = first_allele_counts(folder / "complex.vcf")[0]
    np.testing.assert_array_equal(found, as_text)


def noisy_dosages():
    rng = np.random.default_rng(0)
    return (counts + rng.normal(0, 0.07, counts.shape)).clip(0, 2).round(3)


def called(dosages, threshold):
    return dosages.round().where((dosages - dosages.round()).abs() <= threshold + 1e-9)


@pytest.mark.parametrize("threshold", [None, 0.2])
@pytest.mark.parametrize("field", ["DS", "GP"])
def test_a_vcf_of_dosages(tmp_path, field, threshold, caplog):
    dosages, lines = noisy_dosages(), write_vcf(tmp_path / "a.vcf", counts).read_text().splitlines()

    def cell(d):
        chances = [max(1 - d, 0), 1 - abs(1 - d), max(d - 1, 0)]
        return "." if d != d else str(d) if field == "DS" else ",".join(f"{c:.3f}" for c in chances)

    lines[1] = f'##FORMAT=<ID={field},Number=.,Type=Float,Description="">'
    lines[3:] = [
        "\t".join([*line.split("\t")[:8], field, *map(cell, column)])
        for line, column in zip(lines[3:], dosages.T.to_numpy(), strict=True)
    ]
    (tmp_path / "a.vcf").write_text("\n".join(lines) + "\n")
    source = [
        "--vcf",
        tmp_path / "a.vcf",
        f"dosage={field}",
        "--hard-call-threshold",
        threshold or 0.1,
    ]
    assert_as_plink(tmp_path / "a.vcf", source, tmp_path, hard_call_threshold=threshold)
    with caplog.at_level(logging.INFO, "cmenet"):
        open_panel(tmp_path / "a.vcf", hard_call_threshold=threshold)
    n_lost = int((called(dosages, threshold or 0.1).isna() & dosages.notna()).sum().sum())
    assert f"and so are missing: {n_lost} (" in caplog.text


def test_gt_comes_before_dosages(tmp_path):
    lines = write_vcf(tmp_path / "a.vcf", counts).read_text().splitlines()
    lines[3] = "\t".join([*lines[3].split("\t")[:8], "DS", *["1"] * len(counts)])
    lines[4] = lines[4].replace("GT", "GT:DS").replace("0/0", "0/0:2")
    (tmp_path / "a.vcf").write_text("\n".join(lines) + "\n")
    found, calls = first_allele_counts(tmp_path / "a.vcf")
    np.testing.assert_array_equal(found, counts.iloc[:, 1:])
    assert calls.skipped == {"having no GT field": 1}


@pytest.mark.parametrize("call", ["NA", "0/", "-1"])
def test_a_bad_call_on_an_undeclared_chromosome_names_its_line(tmp_path, call):
    path = write_vcf(tmp_path / "a.vcf", counts)
    path.write_text(path.read_text().replace("0/0", call, 1))
    with pytest.raises(ValueError, match=r"line 4 \(1:1\)"):
        open_panel(path)


def test_a_position_of_over_32_bits(tmp_path):
    path = write_vcf(tmp_path / "a.vcf", counts)
    path.write_text(path.read_text().replace("1\t1\trs0", "1\t3000000000\t."))
    assert open_panel(path).markers.loc[0, ["name", "position"]].tolist() == [
        "1:3000000000:C:T",
        3 * 10**9,
    ]


def test_a_table_of_dosages(tmp_path, run):
    dosages = noisy_dosages()
    dosages.to_csv(tmp_path / "a.csv")
    np.testing.assert_array_equal(first_allele_counts(tmp_path / "a.csv")[0], called(dosages, 0.1))
    model = CMENet().fit(open_panel(tmp_path / "a.csv"), y)
    model.save(tmp_path / "m.json")
    dosages[:1].to_csv(tmp_path / "one.csv")
    run("predict", tmp_path / "m.json", tmp_path / "one.csv", "--out", tmp_path / "p.tsv")
    found = pd.read_csv(tmp_path / "p.tsv", sep="\t")["prediction"].item()
    assert found == pytest.approx(model.predict(open_panel(tmp_path / "a.csv"))[0])
    dosages.iloc[150, 3] = 2.5
    dosages.to_csv(tmp_path / "a.csv")
    with pytest.raises(ValueError, match="line 152, column 'rs3': '2.5' is no dosage"):
        open_panel(tmp_path / "a.csv")


def write_bgen(path, chances, samples=(), **options):
    with BgenWriter(path, len(chances[0]), samples=list(samples)) as file:
        for j, variant in enumerate(chances):
            file.add_variant(
                f"v{j}", f"rs{j}", "01", j + 1, ["A", "G"], np.array(variant, float), **options
            )
    return path


def test_the_samples_of_a_bgen(tmp_path):
    path, sample = write_bgen(tmp_path / "a.bgen", [np.eye(3)]), tmp_path / "other.sample"
    with pytest.raises(ValueError, match="--sample"):
        open_panel(path)
    sample.write_text("ID_1 ID_2 missing sex\n0 0 0 D\n7 7 0 1\n-1 -1 0 0\n8 8 0 2\n")
    assert open_panel(path, sample=sample, chrom=1).sample_ids == ["7", "-1", "8"]
    with pytest.raises(ValueError, match="different orders"):
        open_panel(write_bgen(tmp_path / "b.bgen", [np.eye(3)], ["8", "-1", "7"]), sample=sample)
    with pytest.raises(ValueError, match="has 3 samples, but .* has 2"):
        open_panel(write_bgen(tmp_path / "c.bgen", [np.eye(3)[:2]]), sample=sample)


def test_haploid_calls_of_a_bgen_are_homozygous(tmp_path):
    chances = [[[1, 0, np.nan], [0, 1, np.nan], [0.5, 0.5, np.nan], [0, 1, 0], [np.nan] * 3]]
    path = write_bgen(
        tmp_path / "a.bgen", chances, "abcde", ploidy=np.array([1, 1, 1, 2, 2], np.uint8)
    )
    assert_as_plink(path, ["--bgen", path, "ref-first"], tmp_path)


CODES = [
    (0, 1, 2, "-"), (-1, 0, 1, "NA"), ("B", "H", "A", "-"), ("B", "H", "A", "D"), ("TT", "CT", "CC", "NN"),
    ("T/T", "T/C", "C/C", "./."), ("T", "Y", "C", "N"), ("BB", "BA", "AA", "not BB"),
    ("1/1", "0|1", "0/0", "./."),
]  # fmt: skip


@given(st.sampled_from(CODES), st.integers(0, 200), st.integers(1, 3))
def test_tables_in_every_code_fit_and_predict_alike(codes, start, n_rows):
    plain = counts.iloc[:, 1:]  # the first has a frequency of one half, where the alphabet decides
    coded = plain.fillna(3).map(lambda count: codes[int(count)])
    np.testing.assert_array_equal(Panel.from_array(coded).to_array(), expected[:, 1:])
    model, few = CMENet().fit(coded, y), slice(start, start + n_rows)
    np.testing.assert_allclose(
        model.predict(coded[few]), CMENet().fit(plain, y).predict(plain)[few]
    )


def test_a_heterozygote_may_be_spelled_both_ways():
    coded = counts.fillna(3).map(lambda count: ["TT", "CT", "CC", "--"][int(count)])
    coded[::2] = coded[::2].replace("CT", "TC")
    np.testing.assert_array_equal(Panel.from_array(coded).to_array(), expected)


@pytest.mark.parametrize(
    "codes", [(0, 1, 2, -1), ("A", "B", "C", "A"), ("AA", "AG", "GG", "AT"), ("A", "H", "B", "x")]
)
def test_codes_in_doubt_are_refused(codes):
    with pytest.raises(ValueError, match="A marker has two values"):
        Panel.from_array(counts.fillna(3).map(lambda count: codes[int(count)]))


@pytest.mark.parametrize("with_ids", [True, False])
@pytest.mark.parametrize(
    "codes", [("A", "H", "B", "-"), ("CC", "CB", "BB", "-"), ("A", "H", "H", "-")]
)
def test_a_cross_is_its_plain_table(tmp_path, run, codes, with_ids):
    trait, plain = (
        y.mask(np.arange(len(y)) % 9 == 0),
        counts.iloc[:, 1:].clip(0, len(set(codes)) - 2),
    )
    cross = write_cross(tmp_path / "cross.csv", plain, trait, codes, with_ids)
    plain.assign(y=trait, sex=(["female", "male", None] * len(y))[: len(y)]).to_csv(
        tmp_path / "plain.csv"
    )
    for name in ("cross", "plain"):
        run(
            "scan",
            tmp_path / f"{name}.csv",
            "--trait",
            "y",
            "--covar-name",
            "sex",
            "--out",
            tmp_path / name,
        )
    assert (tmp_path / "cross").read_text() == (tmp_path / "plain").read_text()
    markers = open_panel(cross, chrom=2).markers
    assert markers["position"].tolist() == [0, 12_500_000, 25_000_000, 37_500_000]


def test_a_first_sample_with_no_trait_is_no_map(tmp_path):
    (tmp_path / "a.csv").write_text(
        "y,a,b,c\n,0,0,2\n,0,1,1\n1.5,1,0,1\n2.5,0,1,0\n0.1,1,1,0\n3.1,1,0,0\n"
    )
    assert open_panel(tmp_path / "a.csv", exclude=["y"]).shape == (6, 3)


def test_what_plink_allows_in_its_tables(tmp_path):
    bed = write_bed(tmp_path / "a.bed", counts, bp_position=[-5, *range(2, 13)])
    fam = bed.with_suffix(".fam")
    fam.write_text(
        "".join(" ".join(line.split()[:5]) + "\n" for line in fam.read_text().splitlines())
    )
    source = ["--bfile", bed.with_suffix(""), "--no-pheno"]
    assert len(assert_as_plink(bed, source, tmp_path).variants) == 11
    tool("plink2", *source, "--make-pgen", "vzs", "--out", tmp_path / "p")
    psam = tmp_path / "p.psam"
    psam.write_text("# a cohort\n" + psam.read_text())
    np.testing.assert_array_equal(
        first_allele_counts(tmp_path / "p.pvar.zst")[0], counts.iloc[:, 1:]
    )


@pytest.mark.parametrize(
    "compress", [gzip.compress, bz2.compress, lzma.compress, zstandard.compress]
)
def test_a_compressed_file_is_read_whole_or_refused(tmp_path, compress):
    lines, path = counts.to_csv().encode().splitlines(True), tmp_path / "a.csv.z"
    first, second = compress(b"".join(lines[:100])), compress(b"".join(lines[100:]))
    path.write_bytes(first + second)
    np.testing.assert_array_equal(open_panel(path).to_array(), expected)
    for lost in (1, 3, len(second) // 2):
        path.write_bytes((first + second)[:-lost])
        with pytest.raises(ValueError, match="cut short"):
            open_panel(path)


def test_a_bgen_that_is_cut_short_is_refused(tmp_path):
    export(tmp_path, "bgen-1.2")
    whole = (tmp_path / "a.bgen").read_bytes()
    for size in (10, len(whole) // 2, len(whole) - 1):
        (tmp_path / "a.bgen").write_bytes(whole[:size])
        with pytest.raises(ValueError, match="cut short"):
            open_panel(tmp_path / "a.bgen", extract=["rs0"])


@pytest.mark.parametrize(
    ("name", "content", "advice"),
    [
        ("a.gen.gz", gzip.compress(b"1 rs1 1 A G 1 0 0\n", mtime=0), "plink2 --gen"),
        ("a.geno", b"0120129012\n0120129012\n", "convertf"),
        ("a.gds", b"COREARRAYx0A\0", "snpgdsGDS2BED"),
        ("a.txt", b"[Header]\r\nGSGT Version\t2.0\r\n", "Illumina"),
        ("a.loc", b"name = cross\npopt = F2\n", "mapqtl"),
    ],
)
def test_a_known_format_is_named_with_its_converter(tmp_path, name, content, advice):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=advice):
        open_panel(tmp_path / name)


@pytest.mark.parametrize(
    ("dropped", "message"),
    [
        ([0], "looks like a HapMap file, but its first columns are not rs#"),
        ([1], "looks like a HapMap file"),
        ([7], "line 2, column 11: '[CT]{2}' is a call"),
        (range(4, 11), "line 2, column 11: '[CT]{2}' is a call"),
    ],
)
def test_a_hapmap_that_lacks_columns_loses_no_sample_in_silence(tmp_path, dropped, message):
    path = write_hapmap(tmp_path / "a.txt", counts.fillna(0))
    table = pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False)
    table.drop(columns=table.columns[list(dropped)]).to_csv(path, sep="\t", index=False)
    with pytest.raises(ValueError, match=message):
        open_panel(path)


def test_a_traw_that_lacks_a_column_is_not_taken_for_a_table(tmp_path):
    (tmp_path / "a.txt").write_text("CHR\t(C)M\tPOS\tCOUNTED\tALT\ta_a\tb_b\n1\t0\t1\tT\tC\t1\t2\n")
    with pytest.raises(ValueError, match=r"looks like a PLINK \.traw file"):
        open_panel(tmp_path / "a.txt")


@pytest.mark.parametrize("calls", [["0", "1", "2"], ["-1", "0", "1"], [*"AHB"], ["AA", "AG", "GG"]])
@pytest.mark.parametrize("place", range(4))
def test_the_stray_cell_is_blamed_in_every_code(tmp_path, calls, place):
    column = [*calls[:place], "oops", *calls[place:], *calls * 3]
    pd.DataFrame({"a": (calls * 5)[:13], "b": column}).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(ValueError, match=f"line {place + 2}, column 'b': found 'oops'"):
        open_panel(tmp_path / "a.csv")
