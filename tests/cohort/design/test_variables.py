import pandas as pd
import pytest

from waldmap.base.errors import InputError
from waldmap.cohort.design.formula import Formula
from waldmap.cohort.design.variables import read_variables
from waldmap.cohort.table.reader import Table, table_from_frame


def table(separator="\t", decimal=None, **columns):
    cells = {name: column.split("|") for name, column in columns.items()}
    rows = list(range(2, 2 + len(next(iter(cells.values())))))
    return Table("t.tsv", cells, rows, 1, separator, decimal)


def values(source, **options):
    return read_variables(source, ["x"], **options).frame["x"].tolist()


def test_missing_cells_stop_the_run_or_are_dropped():
    source = table(x="1|n/a|NA|N/A||6|7", g="a|a|gone|a|a|None|NaN", unused="||||||")
    with pytest.raises(InputError, match=r"(?s)x: 4 cells, in rows 3, 4, 5, 6.*missing: drop"):
        read_variables(source, ["x", "g"])
    kept = read_variables(source, ["x", "g"], missing="drop")
    assert list(kept.frame.index) == [2, 7]
    assert list(kept.frame["g"].cat.categories) == ["None", "a"]
    assert kept.excluded == dict.fromkeys([3, 4, 5, 6], "missing x") | {8: "missing g"}
    with pytest.raises(InputError, match="No row is complete"):
        read_variables(source, ["unused"], missing="drop")


@pytest.mark.parametrize(
    "stray", ["89+", "unknown", "<5", "inf", "1e999", "1_000", "12%", "#DIV/0!", "0x10", "(3)", "."]
)
def test_a_stray_cell_never_makes_a_factor(stray):
    with pytest.raises(InputError, match=r"(?s)\(row 4\).*recode") as caught:
        values(table(x=f"1|2|{stray}|4"), missing="drop")
    assert repr(stray) in str(caught.value)
    assert values(table(x=f"1|2|{stray}|4"), recode={"x": {stray: 3}}) == [1, 2, 3, 4]


@pytest.mark.parametrize("cells", ["5%|6%|7%", "1/2/20|2/2/20|3/2/20", "61 y|48 y|70 y", "1|?|?|?"])
def test_numbers_in_disguise_are_a_factor_only_on_request(cells):
    with pytest.raises(InputError, match=r"C\(x\)"):
        values(table(x=cells))
    assert values(table(x=cells), factors=["x"]) == cells.split("|")


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (table(x="1.234|2.500"), [1.234, 2.5]),
        (table(x="1,234|2,5"), [1.234, 2.5]),
        (table(x="1,234|2,500.5"), [1234, 2500.5]),
        (table(";", x="1,234|2", y="0,5|1"), [1.234, 2]),
        (table(";", x="1.234|2", y="0.5|1"), [1.234, 2]),
        (table(";", ",", x="1.234|2"), [1234, 2]),
        (table(";", ".", x="1.234|2"), [1.234, 2]),
        (table(x="1.234|0"), [1.234, 0]),
        (table(",", x="1.234|320"), [1.234, 320]),
        (table(x="1.234|320", y="0.5|1"), [1.234, 320]),
        (table(x="1.234|320"), None),
        (table(x="1,234|2"), None),
        (table(x="1,234|2.5"), None),
        (table(x="1,5|2.5"), None),
        (table(x="1,234|2", y="0.5|1"), None),
        (table(x="1.234|2", y="0,5|1"), None),
        (table(";", x="1.234|2"), None),
        (table(";", ",", x="1.5|2"), None),
    ],
)
def test_the_decimal_mark_is_proven_or_asked_for(source, expected):
    if expected is None:
        with pytest.raises(InputError, match=r"row 2.*table\.decimal"):
            values(source)
    else:
        assert values(source) == expected


@pytest.mark.parametrize("cells", ["M|F|m", "type A|typeA|B", "01|1|2"])
def test_levels_that_look_alike_are_refused(cells):
    with pytest.raises(InputError, match=r"differ only in.*recode"):
        values(table(x=cells), factors=["x"])


def test_numeric_levels_are_tidy_and_in_numeric_order():
    frame = read_variables(table(x="10|2.0|2|0.5"), ["x"], factors=["x"]).frame
    assert list(frame["x"].cat.categories) == ["0.5", "2", "10"]


@pytest.mark.parametrize(
    ("cells", "mapping", "expected"),
    [
        ("1.0|2", {1: "M", 2: "F"}, ["M", "F"]),
        ("1|2", {"1": 2, "2": 1}, [2, 1]),
        ("999.0|999|3", {"999": None}, [3]),
        ("Yes|no", {True: 1, False: 0}, [1, 0]),
        ("NA|EU", {"NA": "America"}, ["America", "EU"]),
        ("n/a|1", {"n/a": 0}, [0, 1]),
        ("0,5|x", {"x": 1.234}, [0.5, 1.234]),
    ],
)
def test_recode(cells, mapping, expected):
    assert values(table(x=cells), recode={"x": mapping}, missing="drop") == expected


def test_recode_keeps_a_frames_level_order():
    frame = pd.DataFrame({"x": pd.Categorical(["a", "b", "c"], ["c", "b", "a"])})
    typed = read_variables(table_from_frame(frame), ["x"], recode={"x": {"b": "z"}}).frame
    assert list(typed["x"].cat.categories) == ["c", "z", "a"]


def test_all_problems_come_together():
    source = table(age="1|89+|3", sex="M|m|F", x="1||3")
    recode = {"aeg": {1: 2}, "x": {1: True, 3: 4, "3.0": 5}}
    with pytest.raises(InputError) as caught:
        read_variables(source, source.columns, recode=recode)
    expected = ["Did you mean 'age'", "cannot turn", "two keys", "89+", "differ", "missing values"]
    for words, problem in zip(expected, caught.value.problems, strict=True):
        assert words in problem


@pytest.mark.parametrize(
    ("source", "recode", "message"),
    [
        (table(x="1|2|3"), {"x": {"89+": 89}}, "changes nothing"),
        (table(x="1|2|-999"), None, "-999 (row 4)"),
        (table(x="M|F|unknown"), None, "'unknown' (row 4)"),
        (table(x="M|F|-"), None, "'-' (row 4)"),
        (table(x="M|F|x"), {"x": {"x": "None"}}, "write null"),
        (table(x="1,2|2,3", y="0.5|1"), None, "commas are read as decimal marks"),
    ],
)
def test_suspicious_cells_are_warned_of(source, recode, message):
    (warning,) = read_variables(source, ["x"], recode=recode).warnings
    assert message in warning


@pytest.mark.parametrize("cells", ["40|80|99", "+|-|+"])
def test_ordinary_cells_are_not_suspicious(cells):
    assert read_variables(table(x=cells), ["x"]).warnings == []


def test_formula_columns_on_both_sides():
    source = table(**dict.fromkeys(["y", "a b", "C", "df", "g", "h", "x.1"], "1"))
    formula = "log(y) ~ bs(`a b`, df=4) + C(g, contr.treatment('df')) + C(h) + h:C + x.1"
    parsed = Formula.parse(formula, source.columns)
    assert parsed.columns == ["y", "a b", "g", "h", "C", "x.1"]
    assert parsed.factor_columns == ["g"]
    with pytest.raises(InputError, match="backticks: `a b`"):
        Formula.parse("a b + g", source.columns)


@pytest.mark.parametrize(
    ("name", "spaced"), [("a-1", "a - 1"), ("a:b", "a : b"), ("log(a)", "log( a )")]
)
def test_a_name_that_is_also_an_expression_must_be_told_apart(name, spaced):
    names = ["a", "b", "ab", "1", name]
    with pytest.raises(InputError, match="both a column's name and an expression"):
        Formula.parse(f"ab + {name}", names)
    for formula in (f"`{name}`", f"Q('{name}') + 1"):
        assert Formula.parse(formula, names).columns == [name]
    assert name not in Formula.parse(f"{spaced} + ab:b", names).columns


def test_a_level_with_a_thousands_mark_is_not_merged_with_a_small_one():
    assert values(table(x="1|1,000|10"), factors=["x"]) == ["1", "1,000", "10"]
    assert values(table(x="1|1.000|none"), factors=["x"]) == ["1", "1.000", "none"]
