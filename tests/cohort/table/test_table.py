import csv
import datetime
import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from waldmap.base.errors import InputError
from waldmap.base.tsv import tsv_text
from waldmap.cohort.design.variables import read_variables
from waldmap.cohort.table import decoding
from waldmap.cohort.table.reader import read_table, table_from_frame

HEADER = ["id", "âge", "site", "score"]
ROWS = [["007", 61.5, "Zürich", -2], ["010", 48, "Oslo", 1.25], ["123", 70.25, "Oslo", 1234.5]]


def text(separator=",", decimal=".", end="\n"):
    rows = [[c if isinstance(c, str) else str(c).replace(".", decimal) for c in r] for r in ROWS]
    return "".join(separator.join(row) + end for row in [HEADER, *rows])


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def saved(content):
    if isinstance(content, openpyxl.Workbook):
        content.save(buffer := io.BytesIO())
        return buffer.getvalue()
    return content.encode() if isinstance(content, str) else content


@pytest.fixture
def read(tmp_path):
    def read(content, **settings):
        path = tmp_path / "my 'table' $1 {é}"
        path.write_bytes(saved(content))
        return read_table(path, **settings)

    return read


FORMS = {
    "csv": text(),
    "tsv": text("\t"),
    "pipes": text("|"),
    "spaces": text("    "),
    "spaces, decimal commas": text(" ", ","),
    "no-break spaces": text("\xa0"),
    "semicolons, decimal commas": text(";", ","),
    "tabs, decimal commas": text("\t", ","),
    "declared separator": "sep=;\r\n" + text(";", ",", "\r\n"),
    "crlf": text(end="\r\n"),
    "cr": text(end="\r"),
    "crcrlf": text(end="\r\r\n"),
    "no final newline": text().rstrip(),
    "blank rows": "\n" + text(end="\n\n") + ",,,\n  \n",
    "trailing separators": text(end=",\n"),
    "one trailing separator": text().replace("1.25", "1.25,"),
    "stray spaces": text(" , ", end="\xa0\n"),
    "title": "Cohort, 2024\n\n" + text(),
    "padded title": "Cohort;;;\nExported;2024;;\n" + text(";", ","),
    "title of four words": "Our first stroke cohort\n" + text("\t"),
    "title over spaces": "Our first stroke cohort\n\n" + text(" "),
    "long title over spaces": "All of our patients in the year 2024\n" + text(" "),
    "comment": "# a, b, c, d\n" + text(),
    "group headings": ",Person,,Clinic\n" + text(),
    "thousands": text("\t").replace("1234.5", "1,234.5"),
    "german thousands": text(";", ",").replace("1234,5", "1.234,5"),
    "french thousands": text(";", ",").replace("1234,5", "1\u202f234,5"),
    "minus sign, exponent": text().replace("-2", "−2").replace("1.25", "+125E-2"),
    "protected id": text().replace("007", '="007"'),
    "decomposed accents": text().replace("â", "a\u0302").replace("ü", "u\u0308"),
    "r row names": '"id" "âge" "site" "score"\n'
    + "".join(f'"{i}" "{a}" {b} "{c}" {d}\n' for i, (a, b, c, d) in enumerate(ROWS)),
    "gzip": gzip.compress(text().encode(), mtime=0),
    "xlsx": workbook(a=[HEADER, *ROWS]),
    "xlsx, title and notes": workbook(a=[["Read"], ["me"]], b=[["Cohort"], [], HEADER, *ROWS]),
    "xlsx, indented": workbook(a=[[None, *row] for row in [HEADER, *ROWS]]),
} | {name: text().encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_values(read, form):
    table = read(FORMS[form])
    frame = read_variables(table, HEADER[1:]).frame
    assert table.columns["id"] == ["007", "010", "123"]
    assert frame.to_numpy().tolist() == [row[1:] for row in ROWS]
    assert bool(table.warnings) == (form == "cp1252")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows below its header"),
        ("a,b\n1,2\n1,5,2\n3,4\n", "row 3 has 3"),
        ("a,b,c\n1,2,3\n1,2\n3,4,5\n", "row 3 has 2"),
        ("a,b,c\n1,2,\n1,5,2,\n3,4,\n", "row 3 has 4"),
        ("a,b\n1,5,2\n2,5,3\n", "row 2 has 3"),
        ("a b c\n1 2 3\n1   3\n4 5 6\n", "row 3 has 2"),
        ('a,b\n1,"x\n2,y\n3,z"\n4,w\n', "row 2: a quote"),
        ('a,b\n1,x\n2,"y\n3,z\n', "row 3: a quote"),
        ("a,b\n1,2\na,b\n3,4\n", "header comes again in row 3"),
        ("id,город\n1,Омск\n".encode("cp1251"), "table.encoding"),
        ("a,b\n1,é\n".encode() + "2,é\n".encode("cp1252"), "mix encodings"),
        ("a,b\n1,Malmö".encode() + b" \xeb\n", "mix encodings"),
        (text().encode("utf-16")[:-1], "not valid utf-16"),
        (b"a,b\n1,\x002\n", "NUL"),
        (b"\xd0\xcf\x11\xe0....", r"\.xls"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
        (gzip.compress(b"a,b\n1,2\n", mtime=0)[:-9], "cannot be read"),
        (b"version https://git-lfs.github.com/spec/v1\n", "unfetched"),
        (workbook(a=[HEADER, *ROWS], b=[HEADER, *ROWS]), "table.sheet"),
    ],
)
def test_doubtful_files_are_named_with_the_cause(read, content, message):
    with pytest.raises(InputError, match=message) as caught:
        read(content)
    assert "my 'table'" in str(caught.value)


def test_settings_settle_doubtful_files(read):
    cyrillic = read("id,город\n1,Омск\n".encode("cp1251"), encoding="cp1251")
    assert cyrillic.columns["город"] == ["Омск"]
    assert read("a:b\n1:2\n", separator=":").columns == {"a": ["1"], "b": ["2"]}
    assert read("a,b;c\n1,2;3\n", separator="comma").columns == {"a": ["1"], "b;c": ["2;3"]}
    assert read("x,y\na,b\n1,2\n", header_row=2).columns == {"a": ["1"], "b": ["2"]}
    assert read(workbook(a=[HEADER, *ROWS], b=[HEADER, ROWS[1]]), sheet="b").rows == [2]


@pytest.mark.parametrize(
    "setting",
    [{"encoding": "x"}, {"separator": "ab"}, {"decimal": ";"}, {"sheet": "a"}, {"header_row": 9}],
)
def test_bad_settings_name_their_key(read, setting):
    with pytest.raises(InputError, match=f"table.{next(iter(setting))}"):
        read(text(), **setting)


def test_absent_unfetched_and_oversized_files(tmp_path, read, monkeypatch):
    with pytest.raises(InputError, match="does not exist"):
        read_table(tmp_path / "none")
    with pytest.raises(InputError, match="cannot be read"):
        read_table(tmp_path)
    (tmp_path / "link").symlink_to("none")
    with pytest.raises(InputError, match="unfetched"):
        read_table(tmp_path / "link")
    monkeypatch.setattr(decoding, "MAX_TABLE_BYTES", 100)
    with pytest.raises(InputError, match="larger than"):
        read(gzip.compress(b"1,2\n" * 1000))


def test_rows_are_numbered_as_in_an_editor(read):
    table = read('Title\n\na,b,c\n1,"two\nlines",3\n\n4,5,6\n')
    assert (table.header_row, table.rows) == (3, [4, 7])


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        ("a,1\n#b,2\nc,3\n", "a comment ('#b') in row 3"),
        ("a,1\nb,3\nMean:,2\nSD,1\nN,2\n", "a summary ('Mean:') in rows 4, 5"),
        ("#1,1\n#2,2\n", None),
    ],
)
def test_rows_that_may_not_be_subjects_are_pointed_out(read, rows, warning):
    table = read(f"id,x\n{rows}")
    assert len(table) == rows.count("\n")
    assert [warning in text for text in table.warnings] == [True] * bool(warning)


@pytest.mark.parametrize("separator", ",;\t ")
def test_column_names_may_hold_spaces(read, separator):
    name = '"âge at onset"' if separator == " " else " âge  at\xa0onset "
    table = read(text(separator).replace("âge", name))
    assert table.numbers("âge at onset") == [row[1] for row in ROWS]


def test_a_repeated_name_matters_only_if_it_is_used(read):
    table = read("a,b,b\n1,2,3\n4,5,6\n")
    assert read_variables(table, ["a"]).frame["a"].tolist() == [1, 4]
    with pytest.raises(InputError, match=r"several columns .* named 'b'"):
        read_variables(table, ["b"])


def test_workbook_cells_are_what_the_sheet_shows(read):
    book = workbook(a=[["id", "x", "day", "f"], [7, 1.234, datetime.date(2024, 2, 1), "=1+1"]])
    book["a"]["A2"].number_format = "000"
    table = read(book, decimal=",")
    assert (table.columns["id"], table.columns["day"]) == (["007"], ["2024-02-01"])
    assert table.numbers("x") == [1.234]
    assert table.columns["f"] == ["#UNCALCULATED!"]


def test_own_tables_read_back_as_written(read):
    frame = pd.DataFrame({"=id": ["=1+1", "'-a", '"q"', "007"], "x": [0.1, -1 / 3, 1.234, 1e-300]})
    table = read(tsv_text(frame))
    assert table.columns["=id"] == frame["=id"].tolist()
    assert table.numbers("x") == frame["x"].tolist()


def test_frames_keep_floats_levels_and_a_named_index():
    frame = pd.DataFrame(
        {
            "x": np.float32([0.1, 1.234, 3]),
            "grade": pd.Categorical(["low", "high", "low"], ["none", "low", "high"]),
            "flag": pd.array([True, False, True]),
            "count": pd.array([1, None, 2]),
        },
        index=pd.Index(["007", "b", "c"], name="id"),
    )
    table = table_from_frame(frame)
    typed = read_variables(table, ["x", "grade", "flag"]).frame
    assert table.columns["id"][0] == "007"
    assert typed["x"].tolist() == frame["x"].astype(float).tolist()
    assert list(typed["grade"].cat.categories) == ["low", "high"]
    assert typed["flag"].tolist() == [1, 0, 1]
    assert read_variables(table, ["count"], missing="drop").excluded == {2: "missing count"}


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table"


@hypothesis_settings(max_examples=300)
@given(
    rows=st.lists(
        st.tuples(
            st.integers(-(10**7), 10**7),
            st.integers(0, 4),
            st.sampled_from(["a", "b c", "d, e", "f;g", 'h"i', "type 2", "j|k"]),
        ),
        min_size=1,
        max_size=6,
    ),
    separator=st.sampled_from(",;\t| "),
    decimal=st.sampled_from(".,"),
    title=st.sampled_from(["", "Cohort\n", "Our cohort, 2024\n\n"]),
)
def test_a_table_is_read_rightly_or_asks_for_the_decimal_mark(
    scratch, rows, separator, decimal, title
):
    values = [digits / 10**places for digits, places, _ in rows]
    writer = csv.writer(buffer := io.StringIO(), delimiter=separator)
    writer.writerow(["id", "x", "note"])
    for i, (value, (_, places, note)) in enumerate(zip(values, rows, strict=True)):
        writer.writerow([f"s{i}", f"{value:.{places}f}".replace(".", decimal), note])
    scratch.write_bytes((title + buffer.getvalue()).encode())
    table = read_table(scratch)
    assert table.columns["note"] == [note for *_, note in rows]
    if None in table.numbers("x"):
        table = read_table(scratch, decimal=decimal)
    assert table.numbers("x") == values


@hypothesis_settings(max_examples=300)
@given(st.lists(st.sampled_from([bytes([b]) for b in b'a1.,;\t "\n\n\r#\0\xe9\xff']), max_size=40))
def test_any_bytes_give_a_rectangle_or_a_message(scratch, pieces):
    scratch.write_bytes(b"".join(pieces))
    try:
        table = read_table(scratch)
    except InputError as error:
        assert str(scratch) in str(error)
    else:
        assert {len(table.numbers(name)) for name in table.columns} == {len(table)}
