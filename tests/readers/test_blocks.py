"""Tables that are split a block at a time, and IDs that are in one order, against the long way."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cmenet import InputError
from cmenet._readers import rows
from cmenet._readers.ids import IdList, match_ids
from cmenet._readers.text_column import text_column

ODD_LINES = [
    "", " ", "||", " | | ", "a|1", "a|1|2|", "a|1|2|3", "a| 1|2", " a|1|2 ", "|1|2", "a||2", "a b|1|2",
    '"a|b"|1|2', '"a\nb"|1|2', '"a|1|2', "a\t|1|2", "\u00a0a|1|2\u00a0", "a|1\nb|1|2|3",
]  # fmt: skip


def outcome(read):
    try:
        return read()
    except InputError as error:
        return str(error)


@settings(max_examples=300)
@given(
    st.sampled_from(["\t", ",", ";", " "]),
    st.dictionaries(st.integers(55, 89), st.sampled_from(ODD_LINES), max_size=2),
    st.integers(1, 12),
)
def test_blocks_hold_the_rows_of_iteration(tmp_path_factory, delimiter, odd, size):
    lines = ["# a note", "id|y|z", *(odd.get(row, f"s{row}|{row}|0.5") for row in range(90))]
    path = tmp_path_factory.getbasetemp() / "blocks.txt"
    path.write_text("\n".join(lines).replace("|", delimiter) + "\n", "utf-8")

    def by_blocks():
        blocks = rows.Table(path).blocks(size)
        return [row for numbers, columns in blocks for row in zip(numbers, *columns, strict=True)]

    by_rows = outcome(lambda: [(number, *cells[:3]) for number, cells in rows.Table(path)])
    assert outcome(by_blocks) == by_rows


@pytest.mark.parametrize("delimiter", ["\t", ",", " "])
def test_plain_lines_are_split_together(delimiter):
    lines = [delimiter.join(cells) for cells in ("a1", "b2")]
    assert rows._plain_columns(lines, delimiter, 2) == [["a", "b"], ["1", "2"]]


def test_only_plain_numbers_are_read_quickly():
    values = text_column(["1", "", "-2e3", "NA", ".", "nan", ".5"]).plain_numbers()
    np.testing.assert_array_equal(values, [1, np.nan, -2000, np.nan, np.nan, np.nan, 0.5])
    for cell in ("1_0", "inf", "1e999", "\u0663", "-", "1,5", " 1"):
        assert text_column(["1", "NA", cell]).plain_numbers() is None
        assert text_column(["1", cell]).plain_numbers() is None


def test_ids_in_one_order_match_in_place_and_still_may_not_repeat():
    def listed(ids):
        return IdList(pd.DataFrame({"fid": "", "iid": list(ids)}, dtype=object), "file", str)

    assert match_ids(listed("cab"), listed("cab")).rows.tolist() == [0, 1, 2]
    assert match_ids(listed("cab"), listed("abc")).rows.tolist() == [2, 0, 1]
    with pytest.raises(InputError, match="duplicate sample ID 'a'"):
        match_ids(listed("aba"), listed("aba"))
