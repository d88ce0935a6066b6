import gzip

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cmenet import open_panel
from cmenet._readers.sample_table import SampleTable, read_sample_table
from cmenet._readers.text_column import text_column
from tests.support.fuzzing import ROWS, text


def mapped(change):
    return [ROWS[0], *([row[0], *map(change, row[1:])] for row in ROWS[1:])]


FORMS = {
    "clean": text(),
    **{
        encoding: text().encode(encoding)
        for encoding in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
    },
    "crlf": text(end="\r\n"),
    "cr": text(end="\r"),
    "gzip": gzip.compress(text().encode()),
    "tabs": text("\t"),
    "spaces": text("   "),
    "padded": text(" , "),
    "decimal commas": text(";").replace(".", ","),
    "spaces and decimal commas": text(" ").replace(".", ","),
    "thousands": text("\t").replace("1234.5", "1,234.5"),
    "sep line": "sep=;\n" + text(";"),
    "quotes": text(rows=[[f'"{cell}"' for cell in row] for row in ROWS]),
    "title": "Field trial\n\n" + text(),
    "padded title": "Field trial,,,\n,,,\n" + text(),
    "title over spaces": "A trial of the year 2020\n" + text(" "),
    "comment": "# made by hand, twice\n" + text(),
    "empty rows": text(end="\n\n,,,\n"),
    "trailing delimiter": text(end=",\n"),
    "plus signs": text(rows=mapped(lambda cell: "+1" if cell == "1" else cell)),
    "dot": text().replace("NA", "."),
    "empty cell": text().replace("NA", ""),
    "empty id header": text().replace("id", '""'),
    "no id header": text("\t").replace("id\t", ""),
}


def write(tmp_path, content):
    path = tmp_path / "table.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def assert_reads_as_clean(path):
    panel, table = open_panel(path, exclude=["höhe"]), read_sample_table(path, ["höhe"])
    assert panel.names == ["a", "b"]
    assert panel.sample_ids == table.ids["iid"].tolist() == ["007", "zoë", "c", "d", "e"]
    np.testing.assert_array_equal(panel.to_array().T, [[1, -1, 1, -1, 1], [-1, 1, 1, -1, -1]])
    np.testing.assert_array_equal(table.values("höhe"), [1.5, -0.25, np.nan, 1234.5, 3])


@pytest.mark.parametrize("form", FORMS)
def test_a_table_as_people_save_it(tmp_path, form):
    assert_reads_as_clean(write(tmp_path, FORMS[form]))


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Field trial"], [], *mapped(lambda cell: None if cell == "NA" else float(cell))]:
        book.active.append(row)
    book.save(tmp_path / "table.xlsx")
    assert_reads_as_clean(tmp_path / "table.xlsx")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text().replace("-0.25", "-0.2x"), "line 3, column 'höhe': '-0.2x' is not a number"),
        (text().replace("-0.25", "inf"), "line 3, column 'höhe': 'inf' is not finite"),
        (text().replace("-0.25,", ""), "line 3: it has 3 cells"),
        (text().replace("-0.25", "-0,25"), "line 3: it has 5 cells"),
        (text().replace("höhe", "hohe"), "no column 'höhe'; did you mean 'hohe'"),
        (text().replace(",b", ",höhe"), "more than one column"),
        (
            "id\thöhe\na\t1,234\nb\t12\n",
            "line 2, column 'höhe': '1,234' may hold a decimal mark or a thousands",
        ),
        (
            text().replace("1234.5", '"12\n34.5"'),
            "line 5, column 'höhe': '12 34.5' is not a number",
        ),
        ("", "is empty"),
        (gzip.compress(text().encode(), mtime=0)[:-12], "cut short"),
    ],
)
def test_a_doubtful_trait_is_refused(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read_sample_table(write(tmp_path, content), ["höhe"]).values("höhe")


def test_a_header_that_is_broken_over_lines_keeps_its_words_apart(tmp_path):
    path = write(tmp_path, text().replace("höhe", '"body\nheight"'))
    assert read_sample_table(path, ["body height"]).values("body height")[0] == 1.5


def test_a_mistyped_call_is_refused_by_line(tmp_path):
    with pytest.raises(ValueError, match="table.txt, line 5, column 'a': found '-l'"):
        open_panel(write(tmp_path, text().replace("1234.5,-1", "1234.5,-l")), exclude=["höhe"])


@pytest.mark.parametrize(
    ("header", "name", "missing"),
    [
        ("FID IID y\n", "y", True),
        ("#FID\tIID y\n", "y", True),
        ("", "PHENO1", True),
        ("other id y\n", "y", False),
    ],
)
def test_minus_nine_is_missing_in_plink_style_files(tmp_path, header, name, missing):
    table = read_sample_table(write(tmp_path, header + "f a 2.5\nf b -9\nf c 1\n"), [name])
    assert table.ids["iid"].tolist() == ["a", "b", "c"]
    np.testing.assert_array_equal(table.values(name), [2.5, np.nan if missing else -9, 1])


CELLS = st.sampled_from(
    ["1", "-2.5", "1e3", ".5", "+7", "0.1", "NA", "", ".", "nan", "-9", "1e", "-", "1_0", " 3"]
)


@given(st.lists(CELLS, min_size=1, max_size=6), st.lists(CELLS, min_size=1, max_size=3))
def test_the_quick_parser_reads_as_the_careful_one_or_declines(first, second):
    column = text_column(first)
    column.extend(second)
    table, quick = SampleTable("a", {"y": column}, None, np.arange(9)), column.plain_numbers()
    assert (quick is None) == bool({"1e", "-", "1_0", " 3"} & {*first, *second})
    if quick is not None:
        np.testing.assert_array_equal(quick, table._careful_values("y", True))
