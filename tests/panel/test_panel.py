import dask.array
import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from cmenet import CMENet, Panel, simulate

X, y, _ = simulate(131, 7, random_state=0)
PLUS = X > 0


def read_only(array):
    array.flags.writeable = False
    return array


FORMS = {
    **{name: X.astype(name) for name in ["int8", "int64", "float16", "float32", ">f8", "object"]},
    "bool": PLUS,
    "zero and one": PLUS.astype(np.uint8),
    "one and two": PLUS + 1,
    "zero and two": PLUS * 2,
    "fortran": np.asfortranarray(X),
    "strided": np.repeat(np.repeat(X, 2, 0), 3, 1)[::2, ::3],
    "reversed": X[::-1, ::-1].copy()[::-1, ::-1],
    "read-only": read_only(X.copy()),
    "lists": X.tolist(),
    "letters": np.where(PLUS, "BB", "AA"),
    "bytes": np.where(PLUS, b"BB", b"AA"),
    "low and high": np.where(PLUS, "High", "Low"),
    "signs": np.where(PLUS, "+", "-"),
    "nullable": pd.DataFrame(X).astype("Int64"),
    "mixed": pd.DataFrame(
        {j: [PLUS, X, np.where(PLUS, "yes", "no")][j % 3][:, j] for j in range(7)}
    ),
    "ordered": pd.DataFrame(np.where(PLUS, "after", "before")).astype(
        pd.CategoricalDtype(["before", "after"], True)
    ),
    "csr": sparse.csr_matrix(PLUS.astype(float)),
    "coo": sparse.coo_array(PLUS),
    "dask": dask.array.from_array(X, chunks=(50, 3)),
    "sparse dask": dask.array.from_array(PLUS, chunks=(50, 7)).map_blocks(sparse.csr_matrix),
}


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_markers_and_predictions(form):
    np.testing.assert_array_equal(Panel.from_array(FORMS[form]).to_array(), X)
    expected = CMENet().fit(X, y).predict(X)
    np.testing.assert_array_equal(CMENet().fit(FORMS[form], y).predict(FORMS[form]), expected)


def test_a_masked_call_in_a_dask_array_is_missing():
    values = np.array([[1], [1], [1], [-1], [-1]])
    masked = np.ma.masked_array(values, [[0], [0], [0], [0], [1]])
    panel = Panel.from_array(dask.array.from_array(masked, chunks=2, asarray=False))
    assert panel.to_array().ravel().tolist() == [1, 1, 1, -1, 1]


@pytest.mark.parametrize("code", [-9, -127])
def test_another_readers_code_for_missing_is_explained(code):
    with pytest.raises(ValueError, match=f"If {code} means a missing call, make it NaN"):
        Panel.from_array(np.array([[0], [code], [1], [2]], np.int8))


def test_a_reader_object_is_refused():
    with pytest.raises(ValueError, match=r"not an array.* For a genotype file, use open_panel"):
        Panel.from_array(type("Reader", (), {"shape": (5, 2)})())


def test_an_h5py_dataset(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        dataset = file.create_dataset("x", data=X, chunks=(40, 2))
        np.testing.assert_array_equal(
            CMENet().fit(dataset, y).predict(dataset), CMENet().fit(X, y).predict(X)
        )


def test_values_first_seen_in_a_later_block(monkeypatch):
    monkeypatch.setattr("cmenet._panel.encoder.BLOCK_CELLS", 1)
    genotypes = np.zeros((200, 3))
    genotypes[:70, 0], genotypes[100:110, :2], genotypes[190:, 1:] = np.nan, 1, 2
    expected = np.where(genotypes > 0, 1, -1)
    np.testing.assert_array_equal(Panel.from_array(genotypes).to_array(), expected)


@pytest.mark.parametrize("value", [0, 0.5, 7, np.inf, "x"])
def test_a_third_value_is_refused_by_name(value):
    frame = pd.DataFrame(X.astype(object), columns=list("abcdefg"))
    frame.iloc[100, 2] = value
    with pytest.raises(ValueError, match=f"row 100, column 'c'.*{value}"):
        Panel.from_array(frame)


def test_repeated_names_are_refused():
    with pytest.raises(ValueError, match="repeats the marker names 'a'"):
        Panel.from_array(X[:, :3], names=["a", "b", "a"])


@pytest.mark.parametrize(
    ("coding", "expected"),
    [
        ("dominant", [[-1, -1, 1, 1, -1, -1], [-1, -1, 1, 1, 1, 1]]),
        ("recessive", [[-1, -1, -1, 1, -1, -1], [-1, -1, -1, -1, -1, -1]]),
    ],
)
def test_genotypes_are_coded_by_their_minor_allele(coding, expected):
    genotypes = np.array([[0, 0, 1, 2, 0, np.nan], [2, 2, 1, 1, 1, np.nan]]).T
    np.testing.assert_array_equal(Panel.from_array(genotypes, coding=coding).to_array().T, expected)


def test_median_cuts_are_kept_for_prediction():
    continuous = np.random.default_rng(0).normal(size=(200, 3))
    cuts = np.median(continuous, axis=0)
    np.testing.assert_array_equal(
        Panel.from_array(continuous, binarize="median").markers["cut"], cuts
    )
    trait = 3.0 * (continuous[:, 0] > cuts[0]) * (continuous[:, 1] > cuts[1])
    split, shifted = CMENet(binarize="median").fit(continuous, trait), continuous + 0.5
    by_hand = CMENet().fit(continuous > cuts, trait)
    np.testing.assert_array_equal(split.predict(shifted), by_hand.predict(shifted > cuts))


def test_a_median_at_the_maximum_still_splits():
    panel = Panel.from_array([[0], [5], [5], [5]], binarize="median")
    assert panel.to_array().ravel().tolist() == [-1, 1, 1, 1]


@pytest.mark.parametrize("rows", [slice(3, 90, 2), PLUS[:, 0], [5, 1, 1, 130]])
def test_selecting_samples(rows):
    np.testing.assert_array_equal(Panel.from_array(X)[rows].to_array(), X[rows])


def test_prediction_matches_names_and_labels():
    frame = pd.DataFrame(np.where(PLUS, "BB", "AA"), columns=list("abcdefg"))
    model = CMENet().fit(frame, y)
    expected, used = model.predict(frame), model.effects_["parent"][0]
    np.testing.assert_array_equal(model.predict(frame.iloc[:, ::-1].assign(other=y)), expected)
    for row in range(4):  # alone, a row shows only one value of each marker
        assert model.predict(frame.iloc[[row]]) == expected[row]
    with pytest.raises(ValueError, match=f"lacks 1 of the model's markers: '{used}'"):
        model.predict(frame.drop(columns=used))
    with pytest.raises(ValueError, match=f"{used} has CC"):
        model.predict(frame.replace("BB", "CC"))


def test_a_stray_genotype_is_blamed_even_if_it_comes_first():
    with pytest.raises(ValueError, match="row 0, column 'x0': found '9'"):
        Panel.from_array([[9], [0], [1], [2]])
