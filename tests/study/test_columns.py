"""What the columns beside a trait mean: events, labels, missing codes, ranges and exposures."""

import numpy as np
import pandas as pd
import pytest
from sklearn.preprocessing import StandardScaler

import cmenet
from cmenet._readers.filters import Filters
from cmenet._readers.missing_codes import likely_codes
from cmenet._runtime.errors import InputError
from cmenet._study.files import Studies, StudyFiles
from cmenet._study.names import split_names
from tests.support.files import cohort, write_bed

COUNTS, Y = cohort()
RNG = np.random.default_rng(0)
TIME, EVENT = RNG.integers(1, 9, len(Y)) / 10, RNG.random(len(Y)) < 0.7


@pytest.fixture
def study(tmp_path):
    """Of the columns given, through the files."""

    def study(columns, trait="time", of=None, **options):
        pd.DataFrame({"time": TIME, **columns}, Y.index).to_csv(tmp_path / "p.csv")
        bed = write_bed(tmp_path / "a.bed", COUNTS)
        files = StudyFiles([bed], Filters(), trait, pheno=tmp_path / "p.csv", **options)
        return Studies(files).of(of or trait)[0]

    return study


@pytest.mark.parametrize(
    ("name", "event", "censored"),
    [
        ("vital", ["Deceased"], ["Living"]),
        ("status", ["Dead", "dead ", "DEAD"], ["Censored", "censored"]),
        ("outcome", ["relapse"], ["relapse-free"]),
        ("outcome", ["event"], ["no event"]),
        ("outcome", ["died"], ["alive", "lost to follow-up"]),
        ("censored", [0], [1]),
        ("CNSR", [0], [1]),
        ("is_alive", ["no", "No"], ["yes"]),
        ("dead_or_alive", [1], [0]),
        ("status", [2], [1]),
    ],
)
def test_what_an_event_column_means(study, name, event, censored):
    column = np.where(EVENT, np.resize(event, len(Y)), np.resize(censored, len(Y)))
    np.testing.assert_array_equal(study({name: column}, event=name).y, EVENT)


def test_each_trait_has_its_own_event(study, caplog):
    columns = {"t2": TIME, "e1": 1 * EVENT, "e2": 1 * ~EVENT}
    np.testing.assert_array_equal(study(columns, "time,t2", "t2", event="e1,e2").y, ~EVENT)
    study(columns, "time,t2", "t2", event="e1")
    assert "'e1' is the event of 2 times" in caplog.text


def test_censored_rows_need_their_times(study):
    with pytest.raises(InputError, match=f"all {(~EVENT).sum()} censored rows lack a time"):
        study({"time": np.where(EVENT, TIME, np.nan), "event": 1 * EVENT}, event="event")


def test_a_row_that_is_not_used_stops_nothing(study):
    time, age = TIME.astype(object), RNG.normal(size=len(Y))
    time[:2], age[:2] = [-1, "withdrew"], np.nan
    columns = {"time": time, "event": 1 * EVENT, "age": age}
    found = study(columns, event="event", covariates=["age"])
    np.testing.assert_array_equal(found.follow_up.time, TIME[2:])
    with pytest.raises(InputError, match="line 3"):
        study(columns, event="event")


def test_times_that_differ_by_rounding_are_ties():
    X, start = np.where(COUNTS > 0, 1, -1), RNG.uniform(40, 70, len(Y))
    by_subtraction = (start + TIME) - start
    assert len(set(by_subtraction)) > len(set(TIME))
    exact, rounded = (
        cmenet.CMENetSurvival(lambda_sibling=0.03).fit(X, np.c_[time, EVENT]).predict(X)
        for time in (TIME, by_subtraction)
    )
    assert np.ptp(exact) > 0
    np.testing.assert_allclose(rounded, exact, atol=1e-9)


def test_labels_that_differ_in_case_or_spaces_are_one(study):
    site = np.resize(["North", "north ", "NORTH", "South", "south"], len(Y))
    found = study({"site": site, "event": 1 * EVENT}, event="event", strata="site")
    assert len(set(found.follow_up.strata)) == 2
    ill = np.where(EVENT, np.resize(["Case", "case"], len(Y)), "CONTROL")
    np.testing.assert_array_equal(study({"ill": ill}, "ill").y, EVENT)


def test_codes_for_missing_values_are_declared_or_warned_of(study, caplog):
    hours = RNG.integers(5, 12, len(Y))
    hours[:9], hours[9:20] = -1, -3
    assert len(study({"hours": hours}, "hours").y) == len(Y)
    assert "--missing-values" in caplog.text
    found = study({"hours": hours}, "hours", missing_values=["-1", "-3"])
    np.testing.assert_array_equal(found.y, hours[20:])
    assert not likely_codes(np.arange(-3.0, 4).repeat(5))
    assert not likely_codes(RNG.normal(size=99))


def test_ranges_of_columns(study):
    assert split_names("age,PC{1:3}") == ["age", "PC1", "PC2", "PC3"]
    with pytest.raises(InputError, match="must rise"):
        split_names("PC{3:1}")
    components = {f"PC{k}": RNG.normal(size=len(Y)) for k in range(1, 5)}
    assert list(study(components, covariates=["PC2-PC4"]).covariates) == ["PC2", "PC3", "PC4"]


def test_an_exposure_with_three_levels(tmp_path):
    rng = np.random.default_rng(1)
    X = pd.DataFrame(rng.choice([-1, 1], (900, 8))).add_prefix("m")
    covariates = pd.DataFrame({"diet": rng.choice(["chow", "fat", "sugar"], 900)})
    y = rng.normal(X["m3"] * (covariates["diet"] == "fat"))
    model = cmenet.CMENetCV(exposures=["diet"]).fit(X, y, covariates=covariates)
    assert model.findings_["effect"].tolist() == ["m3|diet=fat+"]
    model.save(tmp_path / "m.json")
    rows = (covariates["diet"] != "chow").to_numpy()
    predicted = cmenet.load(tmp_path / "m.json").predict(X[rows], covariates=covariates[rows])
    np.testing.assert_allclose(predicted, model.predict(X, covariates=covariates)[rows])


def test_a_transformer_is_told_what_a_panel_is():
    with pytest.raises(InputError, match="to_array"):
        StandardScaler().fit(cmenet.Panel.from_array(np.where(COUNTS > 0, 1, -1)))


def test_a_path_warns_of_its_limits(caplog):
    cmenet.cmenet_path(np.where(COUNTS > 0, 1, -1), Y.to_numpy(), max_parents=3)
    assert "The search covers only" in caplog.text
