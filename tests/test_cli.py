import numpy as np
import pandas as pd

from cmenet import load


def test_demo(run):
    assert "Found 6 of the 6 true effects, and 0 false" in run("demo")


def test_fit_and_predict_on_maize(run, data, tmp_path):
    maize, out = data / "maize/maize.csv", tmp_path / "out"
    run("fit", maize, "--trait", "yy", "--out", out)
    run("predict", out / "model.json", maize, "--out", tmp_path / "p.tsv")
    predictions = pd.read_csv(tmp_path / "p.tsv", sep="\t")
    assert predictions["id"].tolist() == list(range(1, 151))
    np.testing.assert_allclose(
        predictions["prediction"], load(out / "model.json").predict(pd.read_csv(maize))
    )
