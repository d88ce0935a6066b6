"""Columns that join the covariates without a copy of them."""

import numpy as np
import pandas as pd

from cmenet._model.covariates import Covariates, with_more


def test_more_columns_take_the_spare_room_once():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(20, 2)), columns=["age", "height"])
    columns, (one, other) = Covariates.learn(frame).columns(frame, 1), rng.normal(size=(2, 3, 20))
    of_part, first, second = (
        with_more(columns[1:], one),
        with_more(columns, one),
        with_more(columns, other),
    )
    assert np.shares_memory(first, columns)
    np.testing.assert_array_equal(of_part, np.vstack([columns[1:], one]))
    np.testing.assert_array_equal(first, np.vstack([columns, one]))
    np.testing.assert_array_equal(second, np.vstack([columns, other]))
