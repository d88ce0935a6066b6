"""One grid of tiles, whatever runs them."""

from dataclasses import replace
from unittest import mock

import pandas as pd
import pytest
from distributed import Client
from hypothesis import given
from hypothesis import strategies as st

from cmenet import discover, scan, simulate
from cmenet._planning import resources
from cmenet._scan.checkpoint import SavedScan
from cmenet._scan.effect_scan import EffectJob
from cmenet._scan.grid import MOST_TILES, grid

X, y, _ = simulate(400, 1300, n_groups=1, coef=1.5, random_state=0)


@given(
    st.integers(0, 40),
    st.integers(0, 40),
    st.sampled_from([1, 3, 8]),
    st.sampled_from([1e9, 1e10, 1e12]),
)
def test_the_tiles_hold_each_pair_once(n_lead, n_more, width, n_rows):
    n_places = n_lead + n_more
    tiles = grid(n_lead, n_places, n_rows, width)
    held = [(j, k) for lead, others in tiles for j in lead for k in others if j < k]
    assert sorted(held) == [(j, k) for j in range(n_lead) for k in range(j + 1, n_places)]
    assert [k for lead, others in tiles if lead.start == 0 for k in others] == list(range(n_places))


@pytest.mark.parametrize("n_lead", [1_000, 500_000])
def test_a_whole_genome_has_few_enough_tiles_to_save_and_enough_to_share(n_lead):
    assert 100 < len(grid(n_lead, 500_000, 125_000, 512)) <= 1.1 * MOST_TILES


@pytest.mark.parametrize(
    "scope", [{}, {"parents": range(600)}, {"conditions": [3]}, {"conditions": []}]
)
def test_tiles_memory_and_threads_change_no_score(scope, request, starved, scanned_tiles):
    whole = scan(X, y, 2000, n_jobs=1, **scope)
    n_whole = len(scanned_tiles.pop(EffectJob))
    request.getfixturevalue("small_tiles")
    pd.testing.assert_frame_equal(scan(X, y, 2000, n_jobs=3, **scope), whole)
    assert "conditions" in scope or len(scanned_tiles[EffectJob]) > n_whole
    starved()
    pd.testing.assert_frame_equal(scan(X, y, 2000, n_jobs=2, **scope), whole)


@pytest.mark.parametrize("search", [scan, discover])
@pytest.mark.parametrize("resumed_on", ["less memory", "a cluster"])
def test_a_finished_tile_is_never_scanned_again(
    search, resumed_on, tmp_path, monkeypatch, saving_always, starved
):
    """Three tiles, with a side of 1,024. With little memory, each takes two blocks."""
    expected, finished, real = search(X, y), [], SavedScan.put
    monkeypatch.setattr("cmenet._scan.grid.LEAST_TILE_WORK", len(y) * 1000**2)

    def put(saved, part, found):
        if part != "whole" and saved._checkpoint is not None:
            if len(finished) == stop:
                raise KeyboardInterrupt
            finished.append((saved._key, part))
        return real(saved, part, found)

    with mock.patch.object(SavedScan, "put", put):
        stop = 2
        if resumed_on == "a cluster":
            starved()
        with pytest.raises(KeyboardInterrupt):
            search(X, y, n_jobs=1, checkpoint=tmp_path)
        stop = None
        if resumed_on == "a cluster":
            with Client(processes=False, n_workers=2, dashboard_address=None) as client:
                found = search(X, y, client=client, checkpoint=tmp_path)
        else:
            starved()
            found = search(X, y, n_jobs=3, checkpoint=tmp_path)
    pd.testing.assert_frame_equal(found, expected)
    assert len(set(finished)) == len(finished) >= 3


def test_a_tile_is_on_disk_when_it_ends_and_so_is_its_null_model(
    tmp_path, monkeypatch, small_tiles, caplog
):
    """However soon after the last write. The run began with too little memory for the exact route."""
    monkeypatch.setattr("cmenet._scan.checkpoint.SECONDS_BETWEEN_WRITES", 1e9)
    finished, put, plan = [], SavedScan.put, resources.plan_memory

    def put_two(saved, part, found):
        put(saved, part, found)
        finished.append((saved._key, part))
        if len(finished) == 2:
            raise KeyboardInterrupt
        return found

    with mock.patch.object(resources, "plan_memory", lambda *_: replace(plan(*_), spare_bytes=0)):
        expected = discover(X, y, n_jobs=1)
        monkeypatch.setattr(SavedScan, "put", put_two)
        with pytest.raises(KeyboardInterrupt):
            discover(X, y, n_jobs=1, checkpoint=tmp_path)
    pd.testing.assert_frame_equal(discover(X, y, n_jobs=2, checkpoint=tmp_path), expected)
    assert finished[0][0] == finished[2][0] and not set(finished[:2]) & set(finished[2:])
    assert "was begun with too little memory" in caplog.text
