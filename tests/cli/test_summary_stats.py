"""The files of --summary-stats, against GWAS-SSF v1.1, and their part of the report."""

import gzip
import hashlib
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import yaml

import cmenet
from cmenet._cli import summary_stats
from tests.support.files import write_bed

MANDATORY = ["chromosome", "base_pair_location", "effect_allele", "other_allele"]
MANDATORY += ["beta", "standard_error", "effect_allele_frequency", "p_value"]
ODD = "=../<b>$x$:#"
CHROMOSOMES = ["chr10", "X", "chr2", "MT", "1"]


@pytest.fixture
def study(tmp_path):
    rng, n = np.random.default_rng(0), 4000
    names = [*(f"rs{j}" for j in range(19)), ODD]
    index = pd.Index([f"s{row}" for row in range(n)], name="id")
    counts = pd.DataFrame(rng.binomial(2, 0.3, (n, 20)) * 1.0, index, names)
    y = (counts["rs0"] * counts["rs9"] + rng.normal(0, 0.2, n)).rename("y")
    y.to_csv(tmp_path / "y.csv")
    places = {"chromosome": np.repeat(CHROMOSOMES, 4), "bp_position": np.arange(20, 0, -1) * 100}
    return write_bed(tmp_path / "x.bed", counts, **places), y


@pytest.fixture
def discover(run, study, tmp_path):
    def discover(*options):
        given = ["--pheno", tmp_path / "y.csv", "--trait", "y", "--threads", 1, "--no-hubs"]
        return run("discover", study[0], *given, "--out", tmp_path / "out", "--force", *options)

    return discover


def test_the_files_are_gwas_ssf_and_hold_the_table(discover, study, tmp_path, monkeypatch):
    monkeypatch.setattr(summary_stats, "ROWS_AT_ONCE", 7)
    assert "Modifiers of rs0" in discover("--parents", "rs0", "--summary-stats", "--no-pairs")
    path = tmp_path / "out/summary_stats/rs0.tsv.gz"
    text = pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False).set_index("marker")
    assert text.columns[:8].tolist() == MANDATORY
    assert not text[MANDATORY].isin(["#NA"]).any(axis=None) and text.ne("").all(axis=None)
    assert text["chromosome"].unique().tolist() == ["1", "2", "10", "23", "25"]
    sites = text[MANDATORY[:2]].astype(int).to_numpy().tolist()
    assert sites == sorted(sites) and text.loc[f"'{ODD}", "rsid"] == "#NA"
    smallest = -float(Decimal(text.loc["rs9", "p_value"]).log10())
    assert smallest > 330
    assert smallest == pytest.approx(float(text.loc["rs9", "neg_log_10_p_value"]), abs=0.01)

    fields = yaml.safe_load(path.with_name("rs0.tsv.gz-meta.yaml").read_text())
    assert fields["data_file_md5sum"] == hashlib.md5(path.read_bytes()).hexdigest()
    assert (fields["data_file_name"], fields["file_type"]) == (path.name, "GWAS-SSF v1.1")
    assert fields["samples"][0]["sample_size"] == 4000
    assert "allele T of rs0" in fields["author_notes"]

    table = cmenet.analyse(cmenet.open_panel(study[0]), study[1], hubs=False).summary_stats("rs0")
    untested = pd.read_csv(path.with_name("rs0.untested.tsv"), sep="\t")
    assert len(table) == 20 and untested["marker"].equals(
        table["marker"][table["beta"].isna()].reset_index(drop=True)
    )
    numbers = [*MANDATORY[4:], "n"]
    np.testing.assert_allclose(text[numbers].astype(float), table[numbers].dropna(), rtol=1e-5)
    page = (tmp_path / "out/report.html").read_text()
    assert "Manhattan plot" in page and "<strong>rs9</strong>" in page


@pytest.mark.slow
def test_a_new_run_removes_only_the_last_ones_files(discover, tmp_path):
    folder = tmp_path / "out/summary_stats"
    discover("--parents", "rs0,rs5", "--summary-stats", "--no-pairs")
    own = {
        "rs5.tsv.gz": gzip.compress(b"edited"),
        "mine.tsv.gz": b"",
        "mine.tsv.gz-meta.yaml": b"{",
    }
    for name, content in own.items():
        (folder / name).write_bytes(content)
    discover("--parents", ODD, "--summary-stats", "--no-pairs")
    assert not list(folder.glob("rs0*"))
    (metadata,) = folder.glob("_*.yaml")
    assert ODD in yaml.safe_load(metadata.read_text())["trait_description"][0]
    assert "<b>" not in (tmp_path / "out/report.html").read_text()
    discover("--parents", "rs3")
    assert not list(folder.glob("_*"))
    assert {name: (folder / name).read_bytes() for name in own} == own


def test_a_failed_write_leaves_the_old_files(discover, tmp_path, monkeypatch):
    folder = tmp_path / "out/summary_stats"
    discover("--parents", "rs0", "--summary-stats", "--no-pairs")
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    monkeypatch.setattr(summary_stats, "_metadata", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        discover("--parents", "rs5", "--summary-stats", "--no-pairs")
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before
