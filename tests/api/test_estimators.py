import json
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Binarizer
from sklearn.utils.estimator_checks import parametrize_with_checks

from cmenet import (
    CMENet,
    CMENetClassifier,
    CMENetClassifierCV,
    CMENetCV,
    CMENetSurvival,
    CMENetSurvivalCV,
    Panel,
    load,
    scan,
    simulate,
)

X, y, truth = simulate(300, 12, n_groups=2, random_state=0)


def on_one_column(survival):
    """The checks give one column as y: here it is the time, and every sample has its event."""

    class Uncensored(survival):
        def fit(self, X, y, sample_weight=None):
            return super().fit(X, self._both(y), sample_weight=sample_weight)

        def score(self, X, y):
            return super().score(X, self._both(y))

        def _both(self, y):
            return y if y is None else np.c_[np.asarray(y), np.ones(len(np.asarray(y)))]

    Uncensored.__qualname__ = Uncensored.__name__ = f"Uncensored{survival.__name__}"
    return globals().setdefault(Uncensored.__name__, Uncensored)  # so that it can be pickled


def where_weights_are_no_counts(estimator):
    if isinstance(estimator, CMENetSurvival):
        reason = "repeated events would be ties"
    elif getattr(estimator, "lambda_sibling", None) is None:
        reason = (
            "a penalty that is chosen does not depend on the weights' scale, so nor on their sum"
        )
    else:
        return {}
    return {
        f"check_sample_weight_equivalence_on_{kind}_data": reason for kind in ("dense", "sparse")
    }


@pytest.mark.slow
@parametrize_with_checks(
    [
        CMENet(binarize="median", lambda_sibling=0.15, lambda_cousin=0.15, tol=1e-10),
        CMENetCV(binarize="median"),
        CMENetClassifier(
            binarize="median", lambda_sibling=0.08, lambda_cousin=0.08, gamma=np.inf, tol=1e-10
        ),
        CMENetClassifierCV(binarize="median"),
        on_one_column(CMENetSurvival)(binarize="median"),
        on_one_column(CMENetSurvivalCV)(binarize="median"),
    ],
    expected_failed_checks=where_weights_are_no_counts,
)
@pytest.mark.filterwarnings("ignore:Separation")
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_clone_and_pickle():
    model = CMENetCV(random_state=3).fit(X, y)
    for copy in (clone(model).fit(X, y), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(copy.predict(X), model.predict(X))


def test_pipeline_and_grid_search():
    pipeline = make_pipeline(Binarizer(), CMENet(lambda_cousin=0.1))
    search = GridSearchCV(pipeline, {"cmenet__lambda_sibling": [5, 0.1]}, cv=3).fit(X, y)
    assert search.best_params_ == {"cmenet__lambda_sibling": 0.1}
    assert search.best_score_ > 0.5


def test_a_panel_goes_through_cross_validation():
    np.testing.assert_allclose(
        *(cross_val_score(CMENet(), each, y, cv=3) for each in (X, Panel.from_array(X)))
    )


@pytest.mark.parametrize(
    "estimator", [CMENet(gamma=np.inf), CMENet(lambda_sibling=9), CMENetCV(cv=3)]
)
def test_save_and_load(estimator, tmp_path):
    frame = pd.DataFrame(X, columns=[f"é|{j}+" for j in range(12)])
    model = estimator.fit(frame, y)
    model.save(tmp_path / "model.json")
    loaded = load(tmp_path / "model.json")
    assert type(loaded) is type(model) and loaded.get_params() == model.get_params()
    assert vars(loaded).keys() == vars(model).keys() and loaded.summary() == model.summary()
    pd.testing.assert_frame_equal(loaded.effects_, model.effects_, check_exact=True)
    np.testing.assert_array_equal(loaded.predict(frame), model.predict(frame))
    assert [path.name for path in tmp_path.iterdir()] == ["model.json"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 99}, "version 99.*upgrade"),
        ({"format": "x"}, "not a cmenet model"),
        ({"names": []}, "damaged"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused(change, message, tmp_path):
    path = tmp_path / "model.json"
    CMENet().fit(X, y).save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(ValueError, match=message):
        load(path)


def test_an_unknown_option_is_named():
    with pytest.raises(TypeError, match="takes no argument 'sample_weight'"):
        scan(np.eye(4), np.arange(4.0), sample_weight=np.ones(4))
