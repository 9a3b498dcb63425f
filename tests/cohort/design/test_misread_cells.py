"""Cells that are not what they seem, and ordinary ones that must draw no warning."""

import numpy as np
import pytest

from waldmap.base.errors import InputError
from waldmap.cohort.design.formula import Formula
from waldmap.cohort.design.variables import read_variables
from waldmap.cohort.table.reader import Table

AGES, SCORES = list(range(45, 81, 2)), list(range(21))


def doubts(cells, formula="x", name="x", **options):
    table = Table("t.csv", {name: list(map(str, cells))}, list(range(2, len(cells) + 2)), 1, ";")
    parsed = Formula.parse(formula, [name])
    uses = {"factors": parsed.factor_columns, "bare": parsed.bare_columns}
    return read_variables(table, [name], **uses, **options).warnings


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (SCORES, [98, 99]),
        (SCORES, [77, 88, 999]),
        (SCORES, [-1]),
        (SCORES, [-9, 99]),
        (AGES, [-3, -1]),
        (AGES, [0]),
        (AGES, [-10]),
        (AGES, [-2, -1, 997, 998]),
        (AGES, [32767]),
        (list(range(18, 90, 3)), [-8, -7]),
        ([21.5, 24.1, 30.2], [99.9]),
        ([1, 2] * 5, [9]),
        ([0, 1, 2, 3, 4, 5, 6], [9, 9]),
    ],
)
def test_codes_for_missing_are_named_and_the_advice_settles_them(values, codes):
    assert doubts(values) == []
    (warning,) = doubts(codes + values)
    mapping = ", ".join(f"{code}: null" for code in dict.fromkeys(codes))
    assert f"{codes[0]} (row" in warning and f"{{x: {{{mapping}}}}}" in warning
    assert doubts(codes + values, recode={"x": dict.fromkeys(codes)}, missing="drop") == []


@pytest.mark.parametrize("seed", range(20))
def test_ordinary_measurements_draw_no_warning(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(30, 300)
    columns = [
        rng.integers(18, 100, size),
        rng.poisson(3, size),
        rng.integers(-1, 2, size),
        rng.choice([0, 50, 100], size),
        rng.normal(0, 4, size).round(),
        rng.lognormal(2, 1, size).round(1),
        rng.choice([-1, 1], size),
        [f"{value:g}".replace(".", ",") for value in rng.integers(0, 16, size) / 2],
        [f"{value:.1f}".replace(".", ",") for value in rng.uniform(0.5, 3, size)],
    ]
    assert [doubts(column) for column in columns] == [[]] * len(columns)


@pytest.mark.parametrize("mark", [".", ".a", "\\N", "#NULL!", "<undefined>", "not recorded", "-99"])
def test_other_packages_marks_for_missing(mark):
    assert any(
        mark in text or repr(mark) in text
        for text in doubts(["left", "right"] * 4 + [mark], "C(x)")
    )
    (warning,) = doubts([1, 2, 3] * 4 + [mark], "C(x)")
    assert "row 14" in warning and "missing value" in warning


@pytest.mark.parametrize("cells", ["1 2 1,2 3 1,3", "2,4 1 4 1,10", "1 2 3 3,1 2,3"])
def test_lists_of_options_are_not_taken_for_decimals_in_silence(cells):
    (warning,) = doubts(cells.split() * 3)
    assert "ticked options" in warning and "C(x)" in warning
    assert doubts(cells.split() * 3, "C(x)") == []


@pytest.mark.parametrize(
    "levels",
    [
        "F|M|female|male",
        "f|m|w",
        "Y|N|yes",
        "non-smoker|nonsmoker|smoker",
        "Zürich|Zurich|Oslo",
        "RR|SP|RRMS|SPMS",
        "relapsing remitting|RR|other",
        "ischemic|ischaemic|bleed",
        "female|female|female|femlae|male",
        "pos|positive|negative",
    ],
)
def test_one_level_in_two_spellings(levels):
    (warning,) = doubts(levels.split("|") * 4)
    assert "spellings of one" in warning and "recode" in warning


@pytest.mark.parametrize(
    "levels",
    [
        "female|male",
        "RRMS|SPMS|SPMS|SPMS|PPMS",
        "A|B|AB|O",
        "A+|A-|B+",
        "I|II|III|IV|IIIa",
        "stage I|stage II|stage III",
        "site1|site10|siteA|siteB",
        "left|right|left and right|bilateral",
        "hypertension|hypertension|hypertension|hypotension",
        "AD|ADHD|none",
        "E|F|M|T|W|Y",
    ],
)
def test_levels_that_merely_resemble_each_other(levels):
    assert doubts(levels.split("|") * 4) == []


@pytest.mark.parametrize("name", ["site", "scanner_id", "strokeType"])
def test_numbered_categories_are_a_slope_only_on_request(name):
    (warning,) = doubts([1, 2, 3] * 4, name, name)
    assert f"C({name})" in warning
    for formula, cells in [(f"C({name})", [1, 2, 3]), (f"I({name})", [1, 2, 3]), (name, [1, 2])]:
        assert doubts(cells * 4, formula, name) == []


def test_amounts_do_not_become_a_factor_in_silence():
    cells = [*AGES, "89+"]
    with pytest.raises(InputError) as caught:
        doubts(cells)
    assert "C(x)" not in str(caught.value)
    assert "19 levels" in doubts(cells, "C(x)")[0]


NAMES = [f"x{number}" for number in range(25)]


@pytest.mark.parametrize(
    "formula",
    [
        "*".join(NAMES),
        ":".join(f"({a} + {b})" for a, b in zip(NAMES, NAMES[13:], strict=False)),
        f"({'*'.join(NAMES[:9])})**3",
        f"({'+'.join(NAMES)})**12",
    ],
)
def test_a_formula_beyond_the_limit_is_refused_before_it_is_expanded(formula):
    with pytest.raises(InputError, match="too many interactions"):
        Formula.parse(formula, NAMES)


def test_the_widest_formulas_still_expand():
    assert len(Formula.parse("*".join(NAMES[:6]), NAMES).terms) == 64
    assert len(Formula.parse(f"({'+'.join(NAMES[:10])})**2", NAMES).terms) == 56
