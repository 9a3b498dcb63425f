"""Tables as clinics keep them: workbooks of every kind, SPSS, Stata, and text with a preamble."""

import io
import json
import zipfile

import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt

from waldmap.base.errors import InputError
from waldmap.cohort.design.formula import Formula
from waldmap.cohort.design.variables import read_variables
from waldmap.cohort.table.reader import read_table

ROWS = [["id", "age", "sex"], ["007", 61.5, "F"], ["b", 48, "M"], ["c", 70, "F"], ["d", 1.234, "M"]]
CELLS = {name: list(map(str, cells)) for name, *cells in zip(*ROWS, strict=True)}


def xlsx(path, rows, hidden=()):
    book = openpyxl.Workbook()
    for number, row in enumerate(rows, 1):
        book.active.append(row)
        book.active.row_dimensions[number].hidden = number in hidden
    book.save(path)


def strict(path, rows, hidden=()):
    xlsx(usual := io.BytesIO(), rows, hidden)
    with zipfile.ZipFile(usual) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            content = source.read(name)
            for part in (b"spreadsheetml", b"officeDocument", b"drawingml"):
                old = b"schemas.openxmlformats.org/" + part + b"/2006"
                content = content.replace(old, b"purl.oclc.org/ooxml/" + part)
            target.writestr(name, content)


def xls(path, rows, hidden=()):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for number, row in enumerate(rows):
        sheet.row(number).hidden = number + 1 in hidden
        for column, cell in enumerate(row):
            sheet.write(number, column, cell)
    book.save(path)


def ods(path, rows, hidden=()):
    def cell(value):
        kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        text = f"<text:p>{value}</text:p>"
        return f"<table:table-cell office:value-type={kind}>{text}</table:table-cell>"

    body = "".join(
        f'<table:table-row table:visibility="{"filter" if number in hidden else "visible"}">'
        f"{''.join(map(cell, row))}</table:table-row>"
        for number, row in enumerate(rows, 1)
    )
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="data">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )


@pytest.mark.parametrize("write", [xlsx, strict, xls, ods])
def test_every_workbook_gives_the_cells_and_tells_of_hidden_rows(write, tmp_path):
    write(path := tmp_path / "table", [["Our cohort"], *ROWS], hidden=[1])
    table = read_table(path)
    assert (table.columns, table.rows, table.warnings) == (CELLS, [3, 4, 5, 6], [])
    write(path, ROWS, hidden=[3, 5])
    (warning,) = read_table(path).warnings
    assert "all 4 rows are read, but only 2 are shown" in warning and "rows 3, 5" in warning
    path.write_bytes(path.read_bytes()[:600])
    with pytest.raises(InputError, match="not a readable"):
        read_table(path)


def test_rows_that_are_struck_through_or_filtered_in_spss(tmp_path):
    xlsx(path := tmp_path / "t.xlsx", ROWS)
    book = openpyxl.load_workbook(path)
    book.active["A3"].font = openpyxl.styles.Font(strike=True)
    book.save(path)
    assert "struck through. Delete row 3" in read_table(path).warnings[0]
    path.write_text("id,filter_$\na,1\nb,0\nc,1\n")
    assert "hides row 3" in read_table(path).warnings[0]


def test_xlsx_escapes_are_the_characters_that_they_stand_for(tmp_path):
    rows = [["id", "first_x0020_sex"], [1, "F_x000D_"], [2, "_x000a_F"], [3, "_x0046_"]]
    xlsx(path := tmp_path / "t", rows)
    assert read_table(path).columns["first sex"] == ["F"] * 3
    path.write_text("id,sex\n1,F_x000D_\n2,F\n")
    assert read_table(path).columns["sex"] == ["F"] * 2


@pytest.mark.parametrize("separator", "\t,; ")
@pytest.mark.parametrize(
    "preamble",
    [
        "#Version:0\n#Covary|0\n#Template|a.img\n#Percent|10\n",
        "# a note\n" * 9,
        "// n|4\n% k|2|3\n",
    ],
)
def test_comments_above_the_header(tmp_path, preamble, separator):
    text = preamble + "".join("|".join(map(str, row)) + "\n" for row in ROWS)
    (path := tmp_path / "t").write_text(text.replace("|", separator))
    assert read_table(path).columns == CELLS
    path.write_text(text.replace("|", separator).replace("id", "#id"))
    assert read_table(path).columns["#id"] == CELLS["id"]


def variables(path, formula, **options):
    table = read_table(path)
    parsed = Formula.parse(formula, table.columns)
    uses = {"factors": parsed.factor_columns, "bare": parsed.bare_columns}
    return read_variables(table, parsed.columns, **uses, missing="drop", **options)


@pytest.mark.parametrize("package", ["SPSS", "Stata", "old Stata"])
def test_labels_and_declared_missing_values(package, tmp_path):
    path, labels = str(tmp_path / "t"), {"site": {1: "west", 2: "east", 3: "north"}}
    frame = pd.DataFrame(
        {"id": ["007", "b", "c", "d"], "site": [2, 1, 3, 1], "age": [50, 61, 72, 8]}
    )
    if package == "SPSS":
        pyreadstat.write_sav(frame, path, variable_value_labels=labels, missing_ranges={"age": [8]})
    else:
        frame["age"] = pd.Series([50, 61, 72, "a"], dtype=object)
        options = {
            "missing_user_values": {"age": ["a"]},
            "version": 14 if package == "Stata" else 11,
        }
        pyreadstat.write_dta(frame, path, variable_value_labels=labels, **options)
    assert read_table(path).columns["id"][0] == "007"
    read = variables(path, "site + age")
    assert (read.excluded, read.warnings) == ({4: "missing age"}, [])
    assert read.frame.site.tolist() == ["east", "west", "north"]
    assert list(read.frame.site.cat.categories) == ["west", "east", "north"]
    assert variables(path, "I(site)").frame.site.tolist() == [2, 1, 3, 1]
    merged = variables(path, "site", recode={"site": {"north": "east", 1: None}})
    assert merged.frame.site.tolist() == ["east", "east"]
    (tmp_path / "t").write_bytes((tmp_path / "t").read_bytes()[:150])
    with pytest.raises(InputError, match="not a readable S"):
        read_table(path)


def test_a_sidecars_levels_show_categories_and_missing_codes(tmp_path):
    (path := tmp_path / "participants.tsv").write_text("a\tb\n1\t5\n2\t6\n3\t8\n1\t7\n")
    levels = {
        "a": {"1": "north", "2": {"Description": "south"}, "3": "west"},
        "b": {"8": "unknown"},
    }
    sidecar = path.with_suffix(".json")
    sidecar.write_text(json.dumps({name: {"Levels": given} for name, given in levels.items()}))
    slope, code = variables(path, "a + b").warnings
    assert "2 = 'south'" in slope and "C(a)" in slope and "8 (row 4)" in code
    assert variables(path, "C(a)").frame.a.tolist() == ["1", "2", "3", "1"]
    sidecar.write_text("[not json")
    (warning,) = variables(path, "a + b").warnings
    assert "participants.json is not valid JSON" in warning
