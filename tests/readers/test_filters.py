"""Filters against PLINK 2, several files as one, and a marker's identity across files."""

import math

import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed
from hypothesis import given
from hypothesis import strategies as st

from cmenet import CMENet, load, open_panel
from cmenet._panel import pruning
from cmenet._panel.equilibrium import equilibrium_p
from tests.support.files import cohort, tool, write_bed, write_hapmap, write_vcf

counts, y = cohort()


def untidy(seed, n=150, p=60):
    """With linkage, inbreeding, and gaps that differ by sample and by marker."""
    rng = np.random.default_rng(seed)
    latent = np.cumsum(rng.normal(size=(2, n, p)), axis=2) / np.sqrt(np.arange(1, p + 1))
    alleles = latent > rng.uniform(0, 2, p)
    alleles[1] = np.where(rng.random((n, p)) < rng.random(p) / 3, *alleles)
    gaps = rng.random((n, p)) < np.outer(rng.random(n), rng.random(p)) / 3
    return (
        pd.DataFrame(np.where(gaps, np.nan, alleles.sum(axis=0)))
        .add_prefix("rs")
        .rename(index="s{}".format)
    )


def assert_filtered_as_plink(path, source, tmp_path, **filters):
    flags = [word for name, value in filters.items() for word in (f"--{name}", value)]
    tool(
        "plink2",
        *source,
        *flags,
        "--nonfounders",
        "--max-alleles",
        2,
        "--make-bed",
        "--out",
        tmp_path / "o",
    )
    bed, panel = open_bed(tmp_path / "o.bed"), open_panel(path, coding="both", **filters)
    assert panel.sample_ids == bed.iid.tolist()
    assert panel.names == open_panel(tmp_path / "o.bed", coding="both").names
    return panel


@pytest.mark.parametrize("seed", range(6))
def test_filters_agree_with_plink(tmp_path, seed):
    table, rng = untidy(seed), np.random.default_rng(seed)
    bed = write_bed(tmp_path / "a.bed", table, chromosome=["1"] * 60)
    (tmp_path / "out").write_text("s3 s3\ns77 s77\nother other\n")
    filters = {
        "remove": tmp_path / "out",
        "mind": 0.1,
        "geno": 0.1,
        "hwe": 0.01,
        "mac": 20,
        "maf": 0.08,
    }
    chosen = {name: value for name, value in filters.items() if seed == 0 or rng.random() < 0.6}
    assert assert_filtered_as_plink(
        bed, ["--bfile", bed.with_suffix("")], tmp_path, **chosen
    ).shape < (150, 110)


def test_y_is_missing_only_in_males(tmp_path):
    table, male = untidy(0), np.arange(150) % 2 == 0
    table.iloc[:, 40:] = table.iloc[:, 40:].clip(0, 1) * 2
    table.iloc[~male, 40:] = np.nan
    bed = write_bed(tmp_path / "a.bed", table, chromosome=["1"] * 40 + ["Y"] * 20, sex=2 - male)
    panel = assert_filtered_as_plink(
        bed, ["--bfile", bed.with_suffix("")], tmp_path, mind=0.12, geno=0.1, hwe=1e-3
    )
    assert "Y" in set(panel.markers["chrom"])


@pytest.mark.parametrize(
    "name",
    [
        "plink1/some_missing.bed",
        "regenie/example.pgen",
        "snpnet/sample.pgen",
        "bgen/regenie/example_3chr.bed",
    ],
)
def test_filters_agree_with_plink_on_outside_files(data, tmp_path, name):
    path = data / "formats" / name
    zipped = ["vzs"] * path.with_suffix(".pvar.zst").exists()
    source = ["--bfile" if path.suffix == ".bed" else "--pfile", path.with_suffix(""), *zipped]
    gaps = np.isnan(open_bed(path).read()).mean() if path.suffix == ".bed" else 0.05
    limit = round(float(gaps), 3)
    assert_filtered_as_plink(path, source, tmp_path, mind=1.05 * limit, geno=limit, hwe=0.2, mac=4)


@given(st.integers(0, 300), st.integers(0, 300), st.integers(0, 300))
def test_the_exact_test_is_a_sum_over_all_tables(one, mixed, other):
    def ways(het):
        a, b = one + (mixed - het) // 2, other + (mixed - het) // 2
        return 2**het * math.comb(a + b + het, het) * math.comb(a + b, a)

    tables = [ways(het) for het in range(mixed % 2, mixed + 2 * min(one, other) + 1, 2)]
    exact = sum(count for count in tables if count <= ways(mixed)) / sum(tables)
    assert equilibrium_p(np.array([[one, mixed, other]]))[0] == pytest.approx(
        exact, rel=1e-9, abs=1e-270
    )


@pytest.mark.parametrize(("window", "gaps"), [(100, True), (3, True), (100, False)])
def test_pruning_is_the_greedy_walk(tmp_path, monkeypatch, run, window, gaps):
    monkeypatch.setattr(pruning, "WINDOW", window)
    table = untidy(1, p=90) if gaps else untidy(1, p=90).fillna(0)
    bed, squares, kept = (
        write_bed(tmp_path / "a.bed", table, chromosome=[1] * 70 + [2] * 20),
        table.corr() ** 2,
        [],
    )
    for names in (table.columns[:70], table.columns[70:]):
        own = []
        for name in names:
            own += [name] * (not (squares.loc[name, own[-window:]] > 0.3).any())
        kept += own
    assert open_panel(bed, prune_r2=0.3).names == kept and 10 < len(kept) < 80
    run("import", bed, tmp_path / "a.h5", "--prune-r2", 0.3)
    assert open_panel(tmp_path / "a.h5", coding="dominant").names == kept


@pytest.mark.parametrize("write", [write_bed, write_vcf])
def test_23_is_x_only_in_humans(tmp_path, write):
    def names(chromosomes, wanted):
        path = tmp_path / ("a.bed" if write is write_bed else "a.vcf")
        if write is write_bed:
            write_bed(path, counts.iloc[:, :4], chromosome=chromosomes)
        else:
            text = write_vcf(path, counts.iloc[:, :4]).read_text()
            path.write_text(text.replace("\n1\t", "\n{}\t").format(*chromosomes))
        return open_panel(path, chrom=wanted).names

    cattle = ["23", "26", "29", "X"]
    assert names(cattle, "X") == ["rs3"] and names(cattle, "1-29") == ["rs0", "rs1", "rs2"]
    assert names(["01", "22", "23", "26"], "chr1,X,chrM") == ["rs0", "rs2", "rs3"]
    assert names(["chr1", "chr2", "chrX", "chrY"], 23) == ["rs2"]
    with pytest.raises(ValueError, match="none that passes"):
        names(["1", "26", "27", "29"], "MT")


def by_chromosome(folder, rng):
    """Three files of three formats, each with the samples in an order of its own."""
    parts = [
        counts.iloc[rng.permutation(len(counts)) if j else slice(None), j : j + 4]
        for j in (0, 4, 8)
    ]
    writers = {"chr1.bed": write_bed, "chr2.vcf": write_vcf, "chr10.txt": write_hapmap}
    return [
        write(folder / name, part)
        for (name, write), part in zip(writers.items(), parts, strict=True)
    ]


def test_several_files_are_one_panel(tmp_path, run):
    paths, whole = (
        by_chromosome(tmp_path, np.random.default_rng(0)),
        open_panel(write_bed(tmp_path / "a.bed", counts)),
    )
    run("import", *paths, tmp_path / "a.h5")
    for source in (paths, tmp_path / "chr*", tmp_path / "a.h5"):
        panel = open_panel(source)
        assert (panel.names, panel.sample_ids) == (whole.names, whole.sample_ids)
        np.testing.assert_array_equal(panel.to_array(), whole.to_array())
    assert "name the store last" in run("import", paths[0], tmp_path / "a.bed", "--force", status=1)
    assert "no file matches" in run("info", tmp_path / "none*", status=1)


def test_files_that_do_not_make_one_panel(tmp_path, caplog):
    first, path = write_bed(tmp_path / "a.bed", counts.iloc[:, :6]), tmp_path / "b.bed"
    panel = open_panel([first, write_bed(path, counts.iloc[:9:-1, 6:])])
    np.testing.assert_array_equal(
        panel.to_array(), open_panel(write_bed(tmp_path / "c.bed", counts[10:])).to_array()
    )
    assert "Only the 193 samples" in caplog.text
    with pytest.raises(ValueError, match="both hold the variant 'rs0'"):
        open_panel([first, write_bed(path, counts.iloc[:, :2])])
    assert open_panel([first, write_bed(path, counts.iloc[:, :1], chromosome=[9])]).names[::6] == [
        "rs0:1:1:C:T",
        "rs0:9:1:C:T",
    ]
    with pytest.raises(ValueError, match="no sample ID in common"):
        open_panel([first, write_bed(path, counts.iloc[:, 6:].rename(index="x{}".format))])


@pytest.mark.slow
def test_the_mice_give_one_model_from_files_by_chromosome(run, data, tmp_path):
    mice, rng = data / "mice/mice", np.random.default_rng(0)
    ids = pd.read_csv(mice.with_suffix(".fam"), sep=r"\s+", header=None, usecols=[0, 1])
    for chrom in (1, 2, 10):
        ids.sample(frac=1, random_state=rng).to_csv(
            tmp_path / "order", sep=" ", header=False, index=False
        )
        prefix, shuffle = (
            tmp_path / f"chr{chrom}",
            ["--indiv-sort", "file", tmp_path / "order"] * (chrom > 1),
        )
        tool("plink2", "--bfile", mice, "--chr", chrom, *shuffle, "--make-pgen", "--out", prefix)
        tool(
            "plink2",
            "--pfile",
            prefix,
            "--export",
            "bgen-1.2",
            "bits=8",
            "ref-first",
            "--out",
            prefix,
        )
    results = []
    for number, source in enumerate([mice, tmp_path / "chr*.pgen", tmp_path / "chr*.bgen"]):
        out, trait = (
            tmp_path / f"out{number}",
            ["--pheno", data / "mice/pheno.csv", "--trait", "Biochem.HDL"],
        )
        run("fit", source, "--chr", "1,2,10", *trait, "--out", out)
        run("predict", tmp_path / "out0", source, "--out", out / "p.tsv")
        results.append(
            [
                (out / name).read_text()
                for name in ("effects.tsv", "loci.tsv", "findings.tsv", "p.tsv")
            ]
        )
    assert results[0] == results[1] == results[2] and results[0][0].count("\n") > 2


@pytest.fixture
def fitted(tmp_path):
    """A model's file, and its predictions."""
    panel = open_panel(write_bed(tmp_path / "fit.bed", counts, chromosome=["X"] * 12))
    (model := CMENet(background=True).fit(panel, y)).save(tmp_path / "m.json")
    return tmp_path / "m.json", model.predict(panel)


@pytest.mark.parametrize(
    "changes",
    [
        {"sid": ["."] * 12, "chromosome": ["23"] * 12},
        {
            "sid": [f"AX-{j}" for j in range(12)],
            "chromosome": ["chrX"] * 12,
            "allele_1": ["A"] * 12,
            "allele_2": ["G"] * 12,
        },
        {"bp_position": range(101, 113), "allele_1": ["A"] * 12, "allele_2": ["G"] * 12},
    ],
)
def test_markers_are_found_by_site_and_on_either_strand(fitted, tmp_path, run, changes):
    (model, expected), bed = fitted, write_bed(tmp_path / "a.bed", counts, **changes)
    np.testing.assert_allclose(load(model).predict(open_panel(bed)), expected)
    tool("plink2", "--bfile", bed.with_suffix(""), "--export", "vcf", "--out", tmp_path / "a")
    run("predict", model, tmp_path / "a.vcf", "--out", tmp_path / "p.tsv")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "p.tsv", sep="\t")["prediction"], expected)


def test_an_id_that_is_shared_in_only_one_file(tmp_path, run):
    single = write_vcf(tmp_path / "single.vcf", counts)
    lines = single.read_text().splitlines(True)
    other = "\t".join(["1", "1", "rs0", "C", "G", *lines[8].split("\t")[5:]])
    (shared := tmp_path / "shared.vcf").write_text("".join([*lines[:3], other, *lines[3:]]))
    for fit, new in [(single, shared), (shared, single)]:
        model = CMENet(parents=["rs0"]).fit(open_panel(fit), y)
        assert model.effects_["parent"].str.startswith("rs0").any()
        model.save(tmp_path / "m.json")
        run("predict", tmp_path / "m.json", new, "--out", tmp_path / "p.tsv", "--force")
        found = pd.read_csv(tmp_path / "p.tsv", sep="\t")["prediction"]
        np.testing.assert_allclose(found, model.predict(open_panel(fit)))


def test_an_a_t_marker_whose_frequency_disagrees_gets_a_warning(tmp_path, recwarn):
    alleles = {"allele_1": ["A"] * 12, "allele_2": ["T"] * 12}
    panel = open_panel(write_bed(tmp_path / "a.bed", counts, **alleles))
    model = CMENet().fit(panel, y)
    model.predict(panel), model.predict(panel[:1])
    assert not recwarn
    with pytest.warns(UserWarning, match="may be on the other strand: 'rs2'"):
        model.predict(
            open_panel(
                write_bed(tmp_path / "b.bed", counts.assign(rs2=2 - counts["rs2"]), **alleles)
            )
        )


def test_alleles_that_differ_only_in_case(tmp_path):
    upper, lower = ["D"] * 12, ["d"] * 12
    panel = open_panel(write_bed(tmp_path / "a.bed", counts, allele_1=lower, allele_2=upper))
    swapped = open_panel(write_bed(tmp_path / "b.bed", 2 - counts, allele_1=upper, allele_2=lower))
    model = CMENet().fit(panel, y)
    np.testing.assert_array_equal(model.predict(swapped), model.predict(panel))
    model.save(path := tmp_path / "m.json")
    path.write_text(
        path.read_text().replace('"D"', '"D(2)"').replace('"d"', '"D"')
    )  # as first stored
    np.testing.assert_array_equal(load(path).predict(panel), model.predict(panel))
