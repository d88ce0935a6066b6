"""Every way in pairs a sample with its own values, or says that it cannot."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from cmenet import CMENet, CMENetClassifier, CMENetCV, Panel, cmenet_path, load, open_panel, scan
from cmenet._cli.main import cli
from tests.support.files import cohort, write_bed, write_vcf

N = 120
rng = np.random.default_rng(0)
X = pd.DataFrame(rng.choice([-1, 1], (N, 5))).add_prefix("m")
SAMPLES = pd.DataFrame(
    {
        "age": rng.normal(size=N).round(3),
        "offset": rng.normal(size=N).round(3),
        "family": np.arange(N) // 4,
        "weight": rng.random(N),
    }
)
SAMPLES["y"] = (2 * X["m0"] * (X["m1"] > 0) + SAMPLES["age"] + rng.normal(size=N)).round(3)
y = SAMPLES["y"]
TEXT = [f"s{row}" for row in range(N)]
INDEXES = {
    "text": pd.Index(TEXT),
    "text with spaces": pd.Index([f"line {row}" for row in range(N)], name="line"),
    "padded numbers": pd.Index([f"{row:04}" for row in range(N)], name="id"),
    "named range": pd.RangeIndex(1, N + 1, name="id"),
    "named integers": pd.Index(rng.permutation(N) - 7, name="eid"),
    "named floats": pd.Index(np.arange(N) + 100.0, name="id"),
    "categories": pd.CategoricalIndex(TEXT),
    "FID and IID": pd.MultiIndex.from_arrays(np.divmod(np.arange(N) + 4, 4), names=["FID", "IID"]),
}


def answers(X, part):
    """What each method gives, where `part` makes an argument from some columns."""
    model = CMENetCV(cv=3, n_jobs=1).fit(
        X, part("y"), part(["age"]), groups=part("family"), offset=part("offset")
    )
    extras = {"covariates": part(["age"]), "offset": part("offset")}
    classifier = CMENetClassifier().fit(X, part("y") > 0, **extras)
    return np.concatenate(
        [
            model.coef_.toarray()[0],
            model.cv_results_["mean_error"],
            model.predict(X, **extras),
            [model.score(X, part("y"), part("weight"), **extras)],
            model.infer(X, part("y"), **extras)["coef"],
            classifier.predict_proba(X, **extras)[:, 1],
            [classifier.score(X, part("y") > 0, **extras)],
            scan(X, part("y"), 5, covariates=part(["age"]))["score"],
            cmenet_path(X, part("y"), n_lambdas=3, **extras).objective,
        ]
    )


@pytest.fixture(scope="module")
def in_order():
    return answers(X, SAMPLES.__getitem__)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("kind", INDEXES)
@settings(max_examples=4)
@given(st.integers(0, 2**32), st.booleans())
def test_shuffled_arguments_give_one_answer(in_order, kind, seed, as_panel):
    shuffle, samples = np.random.default_rng(seed), SAMPLES.set_axis(INDEXES[kind])
    frame = X.set_axis(INDEXES[kind])
    genotypes = Panel.from_array(frame) if as_panel else frame
    np.testing.assert_allclose(
        answers(genotypes, lambda names: samples.iloc[shuffle.permutation(N)][names]), in_order
    )
    rows = shuffle.permutation(N)
    model = CMENet().fit(genotypes[rows] if as_panel else frame.iloc[rows], samples["y"])
    np.testing.assert_allclose(model.predict(X), CMENet().fit(X, y).predict(X), atol=1e-6)


def commands(folder, index, shuffle):
    """The results of scan, fit and predict, on files whose rows `shuffle` has put in any order."""
    index = index.set_names("id") if index.names == [None] else index
    for name, table in {"g": X, "p": SAMPLES[["y"]], "c": SAMPLES[["age", "offset"]]}.items():
        table.set_axis(index).iloc[shuffle(N)].to_csv(folder / f"{name}.csv")
    g, p, c = (folder / f"{name}.csv" for name in "gpc")
    study = [g, "--pheno", p, "--trait", "y", "--covar", c, "--covar-name", "age"]
    for command in [
        ["scan", *study, "--top", 5, "--out", folder / "scan.tsv"],
        ["fit", *study, "--offset", "offset", "--selection", "ebic", "--out", folder],
        ["predict", folder, g, "--covar", c, "--offset", "offset", "--out", folder / "p.tsv"],
    ]:
        result = CliRunner().invoke(cli, list(map(str, command)), catch_exceptions=False)
        assert result.exit_code == 0, result.output
    predictions = pd.read_csv(folder / "p.tsv", sep="\t", dtype={"id": str}, index_col="id")
    names = ["_".join(map(str, label)) if index.nlevels > 1 else str(label) for label in index]
    return np.concatenate(
        [
            pd.read_csv(folder / "scan.tsv", sep="\t")["score"],
            load(folder / "model.json").coef_.toarray()[0],
            predictions["prediction"][names],
        ]
    )


@pytest.fixture(scope="module")
def files_in_order(tmp_path_factory):
    return commands(tmp_path_factory.mktemp("in_order"), INDEXES["text"], np.arange)


@pytest.mark.slow
@pytest.mark.parametrize("kind", INDEXES)
@settings(max_examples=1)
@given(st.integers(0, 2**32))
def test_shuffled_files_give_one_answer(files_in_order, kind, seed):
    with tempfile.TemporaryDirectory() as folder:
        found = commands(Path(folder), INDEXES[kind], np.random.default_rng(seed).permutation)
    np.testing.assert_allclose(found, files_in_order, atol=1e-6)


NUMBERS = INDEXES["named range"]


@pytest.mark.parametrize("wrap", [Panel.from_array, lambda frame: frame])
@pytest.mark.parametrize(
    ("ids", "others", "message"),
    [
        (NUMBERS, NUMBERS.where(NUMBERS != 7, 9007), "index of y lacks the sample IDs '7'$"),
        (INDEXES["padded numbers"], NUMBERS - 1, "'0000' is not '0'"),
        (INDEXES["text"], INDEXES["text"].str.upper(), "'s0' is not 'S0'"),
        (NUMBERS, NUMBERS.where(NUMBERS != 7, 8), "repeats the IDs.*'8'"),
        (INDEXES["FID and IID"], NUMBERS, "X: duplicate sample ID"),
    ],
)
def test_an_absent_id_is_an_error_in_every_method(wrap, ids, others, message):
    model = CMENet().fit(X, y)
    for method in (CMENet().fit, model.score, model.infer, scan, cmenet_path):
        with pytest.raises(ValueError, match=message):
            method(wrap(X.set_axis(ids)), y.set_axis(others))


@pytest.mark.parametrize(
    ("ids", "others"),
    [
        (X.index, X.index[::-1]),
        (X.index, INDEXES["text"]),
        (INDEXES["text"], X.index),
        (INDEXES["text"], NUMBERS),
        (NUMBERS, NUMBERS + 1000),
        (NUMBERS, pd.Index(np.arange(N, 0, -1))),
    ],
)
def test_rows_that_ids_cannot_join_go_by_position_with_a_warning(ids, others):
    with pytest.warns(UserWarning, match="by position") as caught:
        model = CMENet().fit(X.set_axis(ids), y.set_axis(others))
    assert caught[0].filename == __file__ and "by position" in model.summary()
    np.testing.assert_array_equal(model.predict(X), CMENet().fit(X, y).predict(X))


def test_unnamed_integers_that_hold_a_panels_ids_still_join_on_them():
    panel, shuffled = (
        Panel.from_array(X.set_axis(NUMBERS)),
        y.set_axis(list(NUMBERS)).sample(frac=1),
    )
    with pytest.warns(UserWarning, match="joined on it"):
        assert scan(panel, shuffled).equals(scan(X, y))


def test_unrelated_text_ids_stay_an_error():
    with pytest.raises(ValueError, match="lacks the sample IDs 's0'"):
        scan(X.set_axis(TEXT), y.set_axis(INDEXES["text with spaces"]))


def test_arguments_that_disagree_beside_a_bare_array_are_warned_of():
    with pytest.warns(UserWarning, match="indexes of y and covariates differ"):
        scan(X.to_numpy(), y, covariates=SAMPLES[["age"]][::-1])


def test_a_bootstrap_of_x_and_a_longer_trait():
    rows = np.random.default_rng(1).integers(0, N - 10, 80)
    with warnings.catch_warnings(action="error"):
        found = scan(X.set_axis(NUMBERS).iloc[rows], y.set_axis(NUMBERS.astype(float)))
    assert found.equals(scan(X.iloc[rows], y.iloc[rows]))


@pytest.fixture
def scanned(run, tmp_path, monkeypatch):
    """Scans g.csv and p.csv. Returns whether the scores are the right ones, and the log."""
    monkeypatch.chdir(tmp_path)

    def scanned(*options, genotypes="g.csv", rows=slice(None)):
        log = run(
            "scan", genotypes, "--pheno", "p.csv", "--trait", "y", *options, "--out", "s", "--force"
        )
        expected = scan(X[rows], y[rows])["score"]
        return np.allclose(pd.read_csv("s", sep="\t")["score"], expected), log

    return scanned


def as_r_writes(table, path):
    table.sample(frac=1, random_state=len(table.columns)).set_axis(NUMBERS.rename("")).to_csv(path)


@pytest.mark.parametrize("ids", [NUMBERS, INDEXES["text"]])
def test_row_numbers_give_way_to_the_ids_beside_them(scanned, ids):
    X.set_axis(ids.rename("id")).to_csv("g.csv")
    as_r_writes(pd.DataFrame({"Genotype": ids, "y": y}), "p.csv")
    right, log = scanned()
    assert right and "IDs of p.csv are in the column 'Genotype'" in log
    as_r_writes(X.set_axis(ids.rename("Variety")).reset_index(), "g.csv")
    right, log = scanned()
    assert right and "IDs of g.csv are in the column 'Variety'" in log


def test_row_numbers_do_not_stand_in_for_ids_that_are_spelled_otherwise(scanned, run):
    X.set_axis(NUMBERS).to_csv("g.csv")
    as_r_writes(pd.DataFrame({"Genotype": NUMBERS * 1.0, "y": y}), "p.csv")
    assert "in the column 'Genotype'" in run(
        "scan", "g.csv", "--pheno", "p.csv", "--trait", "y", status=1
    )


def test_row_numbers_serve_where_one_file_has_nothing_else(scanned):
    X.set_axis(pd.Index(TEXT, name="Variety")).reset_index().to_csv("g.csv")
    y.to_csv("p.csv")
    right, log = scanned()
    assert right and "trying its row numbers" in log


def test_two_columns_that_could_be_the_ids_need_a_choice(scanned, run):
    X.set_axis(NUMBERS).to_csv("g.csv")
    as_r_writes(pd.DataFrame({"y": y, "plot": NUMBERS}), "p.csv")
    command = "scan", "g.csv", "--pheno", "p.csv", "--trait", "y"
    assert "first column or in 'plot'. Choose with --id-column" in run(*command, status=1)
    assert scanned("--id-column", "plot")[0]
    assert "no table has the ID column 'pot'" in run(
        "info", "g.csv", "--id-column", "pot", status=1
    )


def test_the_id_column_need_not_come_first(scanned):
    X.assign(tag=TEXT).to_csv("g.csv", index=False)
    pd.DataFrame({"y": y, "Genotype_ID": TEXT})[::-1].to_csv("p.csv", index=False)
    assert scanned("--id-column", "tag")[0]
    assert open_panel("g.csv", id_column="tag").sample_ids == TEXT


@pytest.mark.parametrize("form", ["{}", '"{}"', "0 {}", "0\t{}", "0,{}"])
def test_keep_takes_ids_with_spaces(scanned, form):
    ids = INDEXES["text with spaces"]
    X.set_axis(ids).to_csv("g.csv")
    y.set_axis(ids).to_csv("p.csv")
    Path("keep.txt").write_text("".join(form.format(name) + "\n" for name in ids[:70]))
    assert scanned("--keep", "keep.txt", rows=slice(70))[0]


@pytest.mark.parametrize("spelling", ["{0}_{0}", "{0}"])
def test_ids_that_a_vcf_doubles_match_either_spelling(run, tmp_path, spelling):
    counts, trait = cohort(40)
    vcf = write_vcf(tmp_path / "a.vcf", counts.rename("{0}_{0}".format))
    trait = trait.rename(spelling.format)[::-1]
    trait.to_csv(tmp_path / "p.csv")
    assert "40 samples" in run("scan", vcf, "--pheno", tmp_path / "p.csv", "--trait", "y")
    assert scan(open_panel(vcf), trait).equals(scan(open_panel(vcf), trait.to_numpy()[::-1]))
    assert len(open_panel(vcf, keep=trait.index[:30])) == 30


def test_families_count_only_where_both_files_know_of_them(run, tmp_path):
    counts, trait = cohort(40)
    bed = write_bed(tmp_path / "a.bed", counts, fid=[f"F{row // 4}" for row in range(40)])
    command = "scan", bed, "--pheno", tmp_path / "p.csv", "--trait", "y"
    table = pd.DataFrame({"FID": trait.index, "IID": trait.index, "y": trait.to_numpy()})
    table.to_csv(tmp_path / "p.csv", index=False)
    assert "40 samples" in run(*command)
    table.assign(FID="other").to_csv(tmp_path / "p.csv", index=False)
    assert "no sample ID in common" in run(*command, status=1)


def test_a_near_miss_is_logged_but_its_id_is_not_published(run, tmp_path):
    counts, trait = cohort(60)
    trait.rename({"0047": "47"}).to_csv(tmp_path / "p.csv")
    bed, out = write_bed(tmp_path / "a.bed", counts), tmp_path / "out"
    assert "'0047'" in run("fit", bed, "--pheno", tmp_path / "p.csv", "--trait", "y", "--out", out)
    page = (out / "report.html").read_text("utf-8")
    assert "differ only in spelling" in page and "&#39;0047" not in page
