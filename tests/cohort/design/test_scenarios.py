"""The design at chosen values, and finding a term by its name."""

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline

from waldmap.base.errors import InputError
from waldmap.cohort.design.matrix import build_design

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "age": RNG.uniform(20, 80, 60),
        "x y": RNG.normal(size=60),
        "type": pd.Categorical(RNG.choice(["PP", "RR", "SP"], 60), ["SP", "PP", "RR", "unused"]),
        "grade": RNG.choice([1.0, 2.0, 10.0], 60),
    },
    index=range(2, 62),
)


@pytest.mark.parametrize(
    "formula",
    [
        "bs(age, df=5) * type + grade",
        "cr(age, df=3, constraints='center') + C(type, contr.sum) + C(grade, contr.poly)",
        "cc(age, df=3, constraints='center') + C(type, contr.treatment('RR')):grade",
        "poly(age, 3) + I(type == 'RR') + standardize(grade)",
        "0 + type + I(center(age) * center(age)) + scale(log(age)):grade",
        "C(scale(age) > 0) + bs(scale(age), df=4) + C(type, contr.helmert) + grade",
    ],
)
def test_a_subjects_values_give_everyone_that_subjects_row(formula):
    design = build_design(formula, FRAME)
    np.testing.assert_allclose(design.at({}, "here"), design.matrix, atol=1e-12)
    for row in (0, 17, int(FRAME.age.argmax())):
        values = FRAME.iloc[row][["age", "type", "grade"]].to_dict()
        expected = np.tile(design.matrix[row], (60, 1))
        np.testing.assert_allclose(design.at(values, "here"), expected, atol=1e-12)


def test_other_columns_stay_as_observed():
    design = build_design("scale(age) * `x y`", FRAME)
    z, x = (50 - FRAME.age.mean()) / FRAME.age.std(), FRAME["x y"]
    expected = np.c_[np.ones(60), np.full(60, z), x, z * x]
    np.testing.assert_allclose(design.at({"age": "50"}, "here"), expected)
    assert design.variables == [[], ["age"], ["x y"], ["age", "x y"]]
    assert list(design.frame) == ["age", "x y"]


def test_splines_continue_beyond_the_cohort():
    knots = np.pad(np.quantile(FRAME.age, [0, 0.5, 1]), 3, mode="edge")
    design = build_design("bs(age, df=4)", FRAME)
    for age in (10, 95):
        expected = BSpline(knots, np.eye(5), 3)(age)[1:]
        np.testing.assert_allclose(design.at({"age": age}, "here")[0, 1:], expected)
    natural = build_design("cr(age, df=3, constraints='center')", FRAME)
    first, second, third = (natural.at({"age": age}, "here")[0] for age in (85, 90, 95))
    np.testing.assert_allclose(second - first, third - second, atol=1e-12)
    assert np.abs(second - first).max() > 0.01


@pytest.mark.parametrize(
    ("formula", "values", "message"),
    [
        ("age", {"aeg": 1}, "Did you mean 'age'"),
        ("age", {"grade": 1}, "uses no column 'grade'"),
        ("age", {"age": "old"}, "holds numbers"),
        ("age", {"age": np.nan}, "holds numbers"),
        ("type", {"type": "unused"}, "level 'unused'"),
        ("C(grade)", {"grade": 3}, "level '3'"),
        ("C(age > 50) + C(age // 20)", {"age": 5}, "level '0'"),
        ("log(age)", {"age": 0}, "no finite value"),
        ("I(sqrt(age) > 7)", {"age": -1}, "no finite value"),
        ("bs(age, df=4, extrapolation='zero')", {"age": 99}, "defined only from"),
    ],
)
def test_values_without_a_meaning_are_refused(formula, values, message):
    with pytest.raises(InputError, match=rf"^predictions\.old: .*{message}"):
        build_design(formula, FRAME).at(values, "predictions.old")


def test_a_term_is_found_however_it_is_written():
    design = build_design("bs(age, df=4) + C(type, contr.treatment('RR')) * `x y`", FRAME)
    assert design.select(["bs(age,df = 4)"]) == [1, 2, 3, 4]
    assert design.select(['C( type,contr.treatment("RR") )']) == [5, 6]
    for name in ("`x y` : type", "Q('x y'):C(type, contr.treatment('RR'))"):
        assert design.select([name]) == [8, 9]
    with pytest.raises(InputError, match=r"^joint\.curve: the design has no term"):
        design.select(["bs(age, df=5)"], "joint.curve")
