import h5py
import numpy as np
import pandas as pd
import pytest

from cmenet import Panel, load, open_panel, simulate
from tests.support.files import cohort, write_bed
from tests.support.paths import RELEASED


@pytest.mark.parametrize("kind", ["signs", "continuous", "genotypes"])
def test_a_saved_panel_opens_as_it_was(tmp_path, kind):
    X = simulate(70, 5, random_state=0).X
    panel = {
        "signs": lambda: Panel.from_array(np.c_[X, np.ones(70)]),
        "continuous": lambda: Panel.from_array(
            X * np.arange(70)[:, None], names=list("αβγδε"), binarize="median"
        ),
        "genotypes": lambda: Panel.from_array(cohort()[0], coding="both")[::3],
    }[kind]()
    panel.save(tmp_path / "a.h5")
    opened = open_panel(tmp_path / "a.h5")
    np.testing.assert_array_equal(opened.to_array(), panel.to_array())
    pd.testing.assert_frame_equal(opened.markers, panel.markers, check_dtype=False)
    assert opened.sample_ids == panel.sample_ids


def flip_a_bit(name):
    def damage(file):
        file[name][0] = file[name][0] ^ 1

    return damage


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (flip_a_bit("bits"), "calls of 'rs0' fail their checksum"),
        (flip_a_bit("variants/name"), "fails its checksum"),
        (lambda file: file.attrs.pop("complete"), "unfinished"),
        (lambda file: file.attrs.modify("format_version", 2), "version 2.*upgrade"),
        (lambda file: file.attrs.pop("format"), "not a cmenet store"),
        (lambda file: file.pop("counts"), "lacks 'counts'"),
    ],
)
def test_a_store_that_cannot_be_trusted_is_refused(tmp_path, damage, message):
    open_panel(write_bed(tmp_path / "a.bed", cohort()[0])).save(tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        damage(file)
    with pytest.raises(ValueError, match=message):
        open_panel(tmp_path / "a.h5").to_array()


def test_files_of_format_version_1_still_open():
    panel, model = open_panel(RELEASED / "panel-v1.h5"), load(RELEASED / "model-v1.json")
    expected = pd.read_csv(RELEASED / "predictions-v1.tsv", sep="\t", dtype={"id": str})
    assert panel.shape == (203, 12) and panel.sample_ids == expected["id"].tolist()
    assert panel.markers["plus"][11] == "carries C"
    assert "rs0|rs2+" in model.summary()
    np.testing.assert_allclose(model.predict(panel), expected["prediction"], rtol=1e-12)


def test_a_store_opens_while_the_user_has_it_open(tmp_path):
    X = simulate(70, 5, random_state=0).X
    Panel.from_array(X).save(tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5") as file:
        np.testing.assert_array_equal(open_panel(tmp_path / "a.h5").to_array(), X)
        assert file["bits"].shape[0] == 5
