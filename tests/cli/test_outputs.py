"""What a run tells and leaves behind, whatever it found and whatever went wrong."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from cmenet import CMENetClassifierCV, CMENetCV, load, scan, simulate
from cmenet._api.holdout import split_study
from cmenet._model.families import Gaussian
from cmenet._scan import checkpoint
from cmenet._study.arguments import study_to_fit
from tests.support.files import cohort, write_bed

X, y, _ = simulate(300, 6, n_groups=1, group_size=1, coef=2, random_state=0)


@pytest.fixture
def table(tmp_path, monkeypatch):
    """Writes the markers, and the given columns beside them, to a.csv."""
    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame(X).add_prefix("x").rename_axis("id")
    return lambda **columns: frame.assign(**columns).to_csv("a.csv")


NOISE = np.random.default_rng(1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "trait"),
    [
        ("gaussian", NOISE.normal(size=300)),
        ("gaussian", np.full(300, 2.5)),
        ("binomial", NOISE.integers(0, 2, 300)),
        ("poisson", NOISE.poisson(3, 300)),
        ("poisson", np.full(300, 3)),
    ],
)
def test_every_output_handles_the_empty_model(run, table, family, trait):
    table(y=trait)
    options = "--family", family, "--holdout", 0.2, "--stability", 2
    assert "No effect selected" in run("fit", "a.csv", "--trait", "y", *options, "--out", "out")
    assert pd.read_csv("out/effects.tsv", sep="\t").empty
    assert "No effect selected" in Path("out/report.html").read_text("utf-8")
    assert "No effect selected" in run("info", "out/model.json")
    run("predict", "out", "a.csv", "--out", "p.tsv")
    assert pd.read_csv("p.tsv", sep="\t")["prediction"].nunique() == 1
    model = load("out/model.json")
    model.report("again.html")
    assert model.infer(X, trait).empty and "No effect" in model._repr_html_()
    for plot in (model.plot_path, model.plot_cv, model.plot_network):
        plot(ax=Figure().subplots())
    with pytest.raises(ValueError, match="no conditional effect to plot"):
        model.plot_effect()


@pytest.mark.parametrize(
    "target", ["c.csv", "keep", "ids", "a.bed", "a.bim", "a.fam", "out/model.json"]
)
def test_no_input_is_overwritten(run, tmp_path, monkeypatch, target):
    monkeypatch.chdir(tmp_path)
    counts, trait = cohort(60)
    write_bed(tmp_path / "a.bed", counts, pheno=trait.astype(str))
    trait.rename("age").to_csv("c.csv")
    Path("keep").write_text("\n".join(counts.index))
    Path("ids").write_text("\n".join(counts.columns))
    study = "--trait", "PHENO1", "--covar", "c.csv", "--keep", "keep"
    commands = [
        ("scan", "a", *study, "--extract", "ids"),
        ("scan", "a.fam", *study, "--parents", "ids"),
    ]
    if target.startswith("out"):
        run("fit", "a", "--trait", "PHENO1", "--out", "out")
        commands = [("predict", "out", "a")]
    before = Path(target).read_bytes()
    for command in commands:
        assert "is also an input" in run(*command, "--out", target, "--force", status=1)
    assert Path(target).read_bytes() == before


@pytest.mark.parametrize("option", [{"adaptive": True}, {"covariate_penalty": 1}, {"tol": 0.1}])
def test_a_scan_warns_of_the_options_of_a_fit(option):
    with pytest.warns(UserWarning, match="has no effect on a scan"):
        found = scan(X, y, covariates=X[:, 0] + y, **option)
    assert found.equals(scan(X, y, covariates=X[:, 0] + y))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Separation")
@pytest.mark.parametrize(
    ("trait", "options", "words"),
    [
        (1 * (X[:, 0] > 0), (), "no finite estimate"),
        (y + X[:, 0], ("--max-effects", 1), "a larger one may be better"),
        (y, ("--max-markers", 2), "covers only"),
        (np.where(y > 0, "a", "b"), (), "--case chooses"),
    ],
)
def test_warnings_are_kept_with_the_results(run, table, trait, options, words):
    table(y=trait)
    run("fit", "a.csv", "--trait", "y", *options, "--out", "out")
    stored = json.loads(Path("out/model.json").read_text())["facts"]["warnings"]
    for text in (
        " ".join(stored),
        Path("out/report.html").read_text("utf-8"),
        load("out/model.json").summary(),
    ):
        assert words in text


def test_a_report_that_cannot_be_written_does_not_lose_the_fit(table):
    table(y=y)
    program = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (60_000, 60_000))\n"
    program += "from cmenet._cli.main import main; main()"
    command = [sys.executable, "-B", "-c", program, "fit", "a.csv", "--trait", "y", "--out", "out"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 1 and "report.html: File too large" in result.stderr
    assert load("out/model.json").summary() in result.stdout


def test_a_checkpoint_that_cannot_be_written_is_a_warning(tmp_path, monkeypatch, caplog):
    def full(path, *arguments):
        raise OSError(28, "No space left on device", path)

    monkeypatch.setattr(checkpoint, "SECONDS_BETWEEN_WRITES", 0)
    monkeypatch.setattr(checkpoint, "write_document", full)
    assert CMENetCV(checkpoint=tmp_path).fit(X, y).objective_ == CMENetCV().fit(X, y).objective_
    assert caplog.text.count("No space left") == 1


def test_python_names_the_class_that_it_models(tmp_path):
    model = CMENetClassifierCV().fit(X, np.where(y > 0, "case", "control"))
    model.report(tmp_path / "r.html")
    assert model.classes_.tolist() == ["case", "control"] and model.effects_["coef"].item() < 0
    assert "log-odds of class 'control'" in model.summary()
    assert model.plot_effect(ax=Figure().subplots()).get_ylabel() == "Share of class 'control'"
    assert "share of class &#39;control&#39;" in (tmp_path / "r.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("case", "control", "options"),
    [
        ("T2D", "control", ()),
        ("cases", "controls", ()),
        ("diseased", "healthy", ()),
        ("AD", "CTRL", ()),
        ("Affected", "Unaffected", ()),
        ("responder", "non-responder", ()),
        ("Asthma", "Healthy control", ()),
        ("a", "b", ("--case", "a")),
        ("control", "case", ("--case", "control")),
        (1, 2, ("--case", "1.0")),
    ],
)
def test_the_command_knows_cases_from_controls(run, table, case, control, options):
    table(y=np.where(y > 1, case, control))
    log = run("scan", "a.csv", "--trait", "y", "--top", 1, *options)
    assert f"{(y > 1).sum()} cases and" in log and "Nothing says" not in log
    assert f"{scan(X, y > 1, 1, family='binomial')['score'].item():.6f}"[:-1] in log


def test_the_commands_outputs_name_the_cases(run, table):
    table(y=np.where(y > 1, "T2D", "control"))
    assert "log-odds of class 'T2D'" in run("fit", "a.csv", "--trait", "y", "--out", "out")
    assert "probability of class 'T2D'" in run("predict", "out", "a.csv", "--out", "p.tsv")
    assert "has 'T2D', 'control'" in run("scan", "a.csv", "--trait", "y", "--case", "x", status=1)


@pytest.mark.parametrize("seed", range(8))
def test_a_holdout_keeps_families_whole_beside_rare_categories(seed):
    families, site = np.arange(300) // 5, np.where(np.arange(300) % 37, "common", np.arange(300))
    study = study_to_fit(X, y, pd.DataFrame({"site": site}), groups=families)
    fitted, held = split_study(study, Gaussian(), 0.3, seed)
    assert len(held) and not set(fitted.groups) & set(held.groups)
    assert set(held.covariates["site"]) <= set(fitted.covariates["site"])
