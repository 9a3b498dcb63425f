"""What users of glm, lme4 and emmeans type, and names and digits that have one reading."""

import re

import numpy as np
import pandas as pd
import pytest

from studies import CONFIG
from tables import cohort_of, design_of, message_of, offered_settings
from waldmap.analysis.questions import ask
from waldmap.base.errors import InputError, InputWarning
from waldmap.cohort.table.reader import meant
from waldmap.config.schema import resolve
from waldmap.model.api import fit_model

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "age": RNG.uniform(20, 80, 80),
        "type": RNG.choice(["PP", "RR", "SP"], 80),
        "SITE": RNG.choice([1, 2, 3], 80),
        "Onset (years)": RNG.normal(30, 5, 80),
        "6MWT": RNG.normal(300, 50, 80),
        "k": RNG.integers(1, 6, 80),
    }
)
AGE, SITE, TYPE = FRAME.age, FRAME.SITE, FRAME.type


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("lesion ~ age", [AGE]),
        ("Y~1+age", [AGE]),
        ("d$age + I(age^2)", [AGE, AGE**2]),
        ("as.factor(site)", [SITE == 2, SITE == 3]),
        ('relevel(factor(SITE), ref = "2")', [SITE == 1, SITE == 3]),
        ("relevel(type, 'SP')", [TYPE == "PP", TYPE == "RR"]),
        ('factor(type, levels = c("SP", "RR", "PP"))', [TYPE == "RR", TYPE == "PP"]),
        ("stats::poly(age, 2, raw = TRUE)", [AGE, AGE**2]),
        ("scale(age, scale = F)", [AGE - AGE.mean()]),
        ("pmin(age, ７０)", [AGE.clip(upper=70)]),
        ("Onset..years. + X6MWT", [FRAME["Onset (years)"], FRAME["6MWT"]]),
    ],
)
def test_plain_r_gives_rs_columns(formula, columns):
    np.testing.assert_allclose(design_of(FRAME, formula).matrix[:, 1:], np.transpose(columns))


def test_factors_labels_go_with_their_levels():
    design = design_of(
        FRAME, "factor(SITE, levels = c(3, 9, 1, 2), labels = c('c', 'z', 'a', 'b^'))"
    )
    assert design.labels[1:] == ["SITEa", "SITEb"] and design.columns[2].endswith("[T.b^]")
    np.testing.assert_array_equal(design.matrix[:, 1:], np.c_[SITE == 1, SITE == 2])


@pytest.mark.parametrize(
    ("formula", "offer", "columns"),
    [
        ("k ~ age", r"as in (.*?)\. ", [AGE]),
        ("nihs ~ age", r"as in (.*?)\. ", [AGE]),
        ("I(age - mean(age))", r"Write (\S+)", [AGE - AGE.mean()]),
        ("as.numeric(SITE)", r"write (\S+)\.", [SITE]),
        ("ifelse(z > 5, 1, 0)", r"as in (.*?),", [FRAME.k > 2]),
        ("cut(z, c(0, 5, 9, 11))", r"or (C.*)\.", [FRAME.k.isin([3, 4]), FRAME.k == 5]),
        ("age^2", r"write (\S+)\.", [AGE**2]),
        ("I(age > 50 & age < 70)", r"as in (.*)\.", [AGE.between(50, 70)]),
        ("(1 | site)", r"add (\S+)\.", [SITE == 2, SITE == 3]),
        ("strata(site)", r"write (\S+)\.", [SITE == 2, SITE == 3]),
        (
            "ordered(SITE)",
            r"write (.*)\.",
            [(SITE - 2) / 2**0.5, (3 * (SITE - 2) ** 2 - 2) / 6**0.5],
        ),
        ("I(x %in% c(1, 2))", r"as in (.*)\.", [FRAME.k < 3]),
        ("Onset (years)", r"backticks: (.*)\.", [FRAME["Onset (years)"]]),
    ],
)
def test_the_spelling_that_is_offered_gives_what_was_meant(formula, offer, columns):
    frame = FRAME.assign(x=FRAME.k, z=2 * FRAME.k)
    offered = re.search(offer, cohort_of(frame, formula).problems[0])[1]
    offered = f"I({offered})" if offered.startswith("(") else offered
    matrix = design_of(frame, offered).matrix[:, 1:]
    np.testing.assert_allclose(matrix, np.transpose(columns), atol=1e-12)


def test_the_spline_that_is_offered_for_ns_is_natural_and_has_its_knots():
    from scipy.interpolate import CubicSpline

    offered = re.search(r"write (.*)\.", message_of(FRAME, "splines::ns(age, 3)"))[1]
    matrix = design_of(FRAME, offered).matrix
    basis = CubicSpline(np.quantile(AGE, [0, 1 / 3, 2 / 3, 1]), np.eye(4), bc_type="natural")(AGE)
    np.testing.assert_allclose(matrix @ np.linalg.lstsq(matrix, basis)[0], basis, atol=1e-10)


@pytest.mark.parametrize(
    "part", ["(1 | who)", "(1 + age || who)", "(1|SITE/who)", "(1|factor(WHO))", "cluster(who)"]
)
def test_random_effects_lead_to_repeated(part):
    frame = FRAME.assign(who=np.arange(80) // 2)
    keys = offered_settings(message_of(frame, f"lesion ~ age + {part}"))
    np.testing.assert_array_equal(cohort_of(frame, "age", **keys).people, frame.who)
    with pytest.raises(InputError, match="one row per person"):
        fit_model(frame, f"k ~ age + {part}", family="poisson")


@pytest.mark.parametrize("left", ["lesion", "lesion_mm3", "lesion_volume", "log(k)"])
def test_a_response_that_may_be_a_measure_is_not_dropped(left):
    assert "left-hand side" in message_of(FRAME.assign(Lesion=FRAME.k), f"{left} ~ age")


def test_a_number_is_not_taken_for_a_reference_level():
    assert "in quotes" in message_of(FRAME, "relevel(factor(SITE), ref = 2)")


@pytest.mark.parametrize(
    ("contrast", "weights"),
    [
        ("SP - RR", [0, -1, 1, 0, 0]),
        ("PP - (RR + SP) / 2", [0, -0.5, -0.5, 0, 0]),
        ("typeSP - typePP == 0", [0, 0, 1, 0, 0]),
        ("site1 - site3", [0, 0, 0, 0, -1]),
        ("factor(SITE)3 - `factor(SITE)2` = 0", [0, 0, 0, -1, 1]),
        ("(Intercept) + ２ * type[T.RR] - type[T.PP]", [1, 2, 0, 0, 0]),
    ],
)
def test_contrasts_by_the_names_of_coef_and_emmeans(contrast, weights):
    design = design_of(FRAME, "type + factor(site)", contrasts={"c": contrast})
    assert design.weights[-1].tolist() == weights
    assert design.select(["factor(site)", "Type"]) == [1, 2, 3, 4]


@pytest.mark.parametrize("formula", ["type * age", "C(type, contr.sum)", "C(type, contr.helmert)"])
def test_levels_are_not_columns_where_that_would_be_another_contrast(formula):
    assert "Its columns are" in message_of(FRAME, formula, contrasts={"c": "SP - PP"})


def test_signs_in_levels_keep_their_meaning_in_contrasts():
    frame = FRAME.assign(er=np.where(SITE == 1, "+", "-"), d=np.where(TYPE == "PP", -1, 1))
    design = design_of(frame, "er + age + k", contrasts={"c": "age + k - er[T.-]"})
    assert design.weights[-1].tolist() == [0, -1, 1, 1]
    assert "no column" in message_of(frame, "relevel(d, '1') * age", contrasts={"c": "d1:age"})


@pytest.mark.parametrize(
    ("given", "names", "expected"),
    [
        ("site", ["SITE"], "SITE"),
        ("site", ["SITE", "site"], "site"),
        ("site", ["SITE", "Site"], "site"),
        ("age_at_onset", ["AgeAtOnset"], "AgeAtOnset"),
        ("BDI-II", ["BDI.II"], "BDI.II"),
        ("NIHSS", ["ＮＩＨＳＳ"], "ＮＩＨＳＳ"),
        ("item12", ["item1_2"], "item12"),
        ("CD4", ["CD4-", "CD4+"], "CD4"),
        ("CD4+", ["CD4-"], "CD4+"),
        ("change", ["% change"], "change"),
    ],
)
def test_which_column_a_name_means(given, names, expected):
    assert meant(given, names) == expected


def test_every_setting_takes_such_a_name_and_the_study_says_so():
    frame = FRAME.assign(Who=np.arange(80) // 2)
    keys = {"recode": {"TYPE": {"PP": "SP"}}, "repeated": "who", "inference": {"blocks": "site"}}
    cohort = cohort_of(frame, "Age + type", **keys)
    assert cohort.problems + cohort.warnings == []
    np.testing.assert_array_equal(cohort.design.matrix[:, 1:], np.c_[AGE, TYPE != "RR"])
    assert (cohort.people.tolist(), len(set(cohort.blocks))) == (frame.Who.tolist(), 3)
    for given, name in {"Age": "age", "TYPE": "type", "who": "Who", "site": "SITE"}.items():
        assert cohort.readings[f"Name {given}"] == f"read as the column '{name}'"
    assert "one mapping" in message_of(frame, "age", recode={"site": {1: 2}, "SITE": {2: 3}})


def test_a_prediction_takes_such_a_name():
    keys = {"predictions": {"old": {"AGE": "９０"}}}
    cohort = cohort_of(FRAME, "age", **keys)
    asked = ask(cohort.design, resolve(CONFIG | keys))
    assert asked.predictions["old"].changes == [(1, [90])]
    assert "outside the cohort's range" in asked.warnings[0] and "Name AGE" in cohort.readings


def test_a_loose_name_does_not_hide_a_column_that_looks_like_an_expression():
    frame = FRAME.assign(BDI=FRAME.k, **{"BDI-1": AGE})
    assert "backticks: `BDI-1`" in message_of(frame, "bdi-1")


def test_the_measured_volume_is_not_a_spelling_of_a_column():
    assert cohort_of(FRAME.assign(Lesion_mm3=AGE), "lesion_mm3").measures == ["lesion_mm3"]


def test_full_width_digits_are_numbers():
    cells = ["６１", "45", "７０．５", "－２", "5０", "１，２３４．５"]
    cohort = cohort_of(pd.DataFrame({"x": cells, "g": list("1１22１２")}), "x + C(g)")
    expected = [[61, 45, 70.5, -2, 50, 1234.5], [0, 0, 1, 1, 0, 1]]
    assert cohort.design.matrix[:, 1:].T.tolist() == expected
    assert "rows 1, 3, 4, 5, 6" in cohort.readings["Digits in x"]


def test_single_models_take_cbind_and_loose_names():
    frame = FRAME.assign(misses=7 - FRAME.k)
    expected = fit_model(frame, "k ~ age", family="binomial", totals=7)
    pd.testing.assert_frame_equal(
        fit_model(frame, "cbind(k, misses) ~ age", family="Binomial"), expected
    )
    with pytest.warns(InputWarning, match="Name (K|Age|N): read as the column") as caught:
        found = fit_model(frame.assign(n=7), "K ~ Age", family="binomial", totals="N")
    pd.testing.assert_frame_equal(found, expected)
    assert len(caught) == 3
