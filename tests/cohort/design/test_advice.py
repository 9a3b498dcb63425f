"""Advice is followed to the letter, and clean clinical tables draw none."""

import re

import numpy as np
import pandas as pd
import pytest

from tables import cohort_of, design_of, message_of, offered_settings
from waldmap.base.errors import InputError, InputWarning
from waldmap.cohort.design.formula import written
from waldmap.cohort.table.reader import read_table
from waldmap.model.api import fit_model

AGES = list(range(45, 81, 2))


@pytest.mark.parametrize("name", ["x", "no", "age, in years: #1", "2020", "l'âge"])
@pytest.mark.parametrize(
    ("usual", "odd", "meant"),
    [
        (AGES, ["89+", "<18", "61 y", "≥ 90"], [89, 18, 61, 90]),
        (AGES, ["\\N", "don't know", "a: b, {c}", "no", "x" * 70], []),
        (AGES, [998, 999, -1], []),
        (AGES, [""], []),
        (["F", "M"] * 9, ["m", "m"], ["M", "M"]),
        (["left MCA", "PCA"] * 9, ["Left MCA", "leftMCA"], ["left MCA"] * 2),
        (["female", "male"] * 9, ["F", "M"], ["female", "male"]),
        (["left", "right"] * 9, ["?", "not recorded"], []),
    ],
)
def test_offered_settings_mend_the_cells(name, usual, odd, meant):
    frame = pd.DataFrame({name: usual + odd})
    design = design_of(frame, written(name), **offered_settings(message_of(frame, written(name))))
    assert design.frame[name].tolist() == usual + meant


def test_duplicate_ids_lead_to_repeated():
    frame = pd.DataFrame({"Subject ID": np.arange(80) // 2, "x": np.arange(80.0)})
    cohort = cohort_of(frame, "x", **offered_settings(message_of(frame, "x")))
    assert (cohort.problems + cohort.warnings, cohort.people.tolist()) == ([], [*frame.x // 2])


@pytest.mark.parametrize(
    ("cells", "columns"),
    [([1, 2, 3], [2, 1]), (["40-49", "50-59", "60-69"], [2]), (["1", "2a", "2b", "3"], [3])],
)
def test_offered_terms_settle_what_a_column_is(cells, columns):
    frame = pd.DataFrame({"study site": cells * 6})
    offered = re.findall(r"\b[CI]\(`.*?`\)", message_of(frame, "`study site`"))
    assert [design_of(frame, term).matrix.shape[1] - 1 for term in offered] == columns


@pytest.mark.parametrize(
    ("content", "key", "value"),
    [
        (b"id;x\na;1.500\nb;2.250\nc;4.125\n", "decimal", "."),
        ("имя,x\nа,1.5\nб,2.25\nв,4.125\n".encode("cp1251"), "encoding", "cp1251"),
        (b"group,measure\nid,x\na,1.5\nb,2.25\nc,4.125\n", "header_row", 2),
        (b"id:x\na:1.5\nb:2.25\nc:4.125\n", "separator", ":"),
    ],
)
def test_offered_table_keys_give_the_numbers(tmp_path, content, key, value):
    (path := tmp_path / "t.csv").write_bytes(content)
    try:
        message = message_of(read_table(path), "x")
    except InputError as error:
        message = str(error)
    assert f"table.{key}" in message
    assert design_of(read_table(path, **{key: value}), "x").matrix[:, 1].tolist() == [
        1.5,
        2.25,
        4.125,
    ]


@pytest.mark.parametrize(
    ("response", "family", "mean"),
    [("dead", "binomial", 0.25), ("outcome", "binomial", 0.25), ("left + right", "beta", 0.5)],
)
def test_offered_responses(response, family, mean):
    columns = {"dead": [1, 1, 1, 2], "outcome": [*["good"] * 3, "poor"], "left": [10, 20, 40, 50]}
    frame = pd.DataFrame(columns).assign(right=20)
    with pytest.raises(InputError) as caught:
        fit_model(frame, f"{response} ~ 1", family=family)
    offered = re.search(r"write (I\(.*?\))[.;]", str(caught.value))[1]
    logit = fit_model(frame, f"{offered} ~ 1", family=family, estimator="ml").estimate[0]
    assert 1 / (1 + np.exp(-logit)) == pytest.approx(mean)


def test_a_person_in_several_rows_leads_to_repeated():
    frame = pd.DataFrame({"record_id": np.arange(80) // 2, "x": np.arange(80.0)})
    cohort = cohort_of(frame, "x", **offered_settings(message_of(frame, "x")))
    assert (cohort.problems + cohort.warnings, cohort.people.tolist()) == ([], [*frame.record_id])


def test_the_offered_sheet_and_decimal_mark(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "t.xlsx") as book:
        for name, cells in {"old": ["0"] * 4, "new": ["1,2", "1,3", "2", "3"]}.items():
            pd.DataFrame({"id": list("abcd"), "x": cells}).to_excel(book, sheet_name=name)
    with pytest.raises(InputError, match=r"'old', 'new'.*table\.sheet"):
        read_table(path)
    assert "table.decimal" in message_of(read_table(path, sheet="new"), "x")
    design = design_of(read_table(path, sheet="new", decimal=","), "x")
    assert design.matrix[:, 1].tolist() == [1.2, 1.3, 2, 3]


def test_offered_changes_to_a_term():
    frame = pd.DataFrame({"a": AGES, "b": np.arange(18) % 5})
    argument = re.search(r"the spline (\S+),", message_of(frame, "cr(a, df=3)"))[1]
    assert np.linalg.matrix_rank(design_of(frame, f"cr(a, df=3, {argument})").matrix) == 4
    difference = re.search(r"write (.*)\.", message_of(frame, "a - b"))[1]
    np.testing.assert_array_equal(design_of(frame, difference).matrix[:, 1], frame.a - frame.b)


def test_the_estimator_that_is_offered_for_separation():
    frame = pd.DataFrame({"y": [0, 0, 0, 1, 1], "x": [0, 0, 0, 1, 1]})
    with pytest.warns(InputWarning) as caught:
        fit_model(frame, "y ~ x", family="binomial", estimator="ml")
    keys = offered_settings(str(caught[0].message))
    # Firth's estimate in a 2×2 table adds a half to each cell.
    expected = np.log(3.5 / 0.5 * 2.5 / 0.5)
    assert fit_model(frame, "y ~ x", family="binomial", **keys).estimate[1] == pytest.approx(
        expected
    )


def clinical_columns(rng, size):
    """Most people do well on most scales, and the last one or two do very badly."""

    def below(best, mean, step=1):
        return np.maximum(best - step * np.floor(rng.exponential(mean, size)), 0)

    def skewed(median, sigma, digits=0):
        return rng.lognormal(np.log(median), sigma, size).round(digits)

    def levels(names):
        return rng.choice(names.split("|"), size)

    worst = {
        "Barthel": (rng.choice(range(65, 101, 5), size), 0),
        "adl": (np.r_[100, below(100, 2, 5)[1:]], 0),
        "MMSE": (below(30, 3), 0),
        "moca_3m": (below(30, 4), 0),
        "GCS": (below(15, 0.7), 9),
        "ASPECTS": (below(10, 1), 0),
        "nihss24h": (rng.poisson(1.2, size), 9),
        "NIHSS change": (rng.poisson(4, size), -2),
        "FMA_UE": (rng.integers(4, 28, size), 66),
        "ARAT": (below(57, 3), 0),
        "EQ-5D": (rng.uniform(0.6, 1, size).round(3), -0.594),
        "6MWT": (rng.normal(400, 50, size).round(), 0),
        "EDSS": (rng.choice([0, 1, 1.5, 2, 2.5, 3, 3.5, 4], size), 9),
        "T25FW": (skewed(5, 0.3, 1), 180),
        "9HPT": (skewed(22, 0.2, 1), 300),
        "PASAT3": (below(60, 7), 0),
        "SDMT": (rng.normal(50, 8, size).round(), 0),
    }
    count = rng.integers(1, 3)
    return {
        name: np.r_[cells[:-count], [last] * count] for name, (cells, last) in worst.items()
    } | {
        "NIHSS": np.minimum(skewed(4, 0.9), 42),
        "mRS90": rng.choice(7, size),
        "motor_arm": rng.choice(5, size),
        "relapses": rng.negative_binomial(1, 0.5, size),
        "days": skewed(200, 1.3),
        "volume": skewed(8, 1.7, 2),
        "toast": levels("LAA|CE|SVO|ODE|UDE"),
        "ocsp": levels("TACI|PACI|LACI|POCI"),
        "course": levels("CIS|RRMS|SPMS|PPMS"),
        "treatment": levels("IVT|EVT|IVT+EVT|none"),
    }


@pytest.mark.parametrize("seed", range(12))
def test_clean_clinical_tables_draw_no_message(seed):
    frame = pd.DataFrame(clinical_columns(np.random.default_rng(seed), [60, 120, 400][seed % 3]))
    assert len(design_of(frame, " + ".join(map(written, frame))).matrix) == len(frame)


@pytest.mark.parametrize(
    ("name", "cells", "code"),
    [
        ("mRS", range(7), 9),
        ("NIHSS", range(25), 99),
        ("NIHSS", range(25), -1),
        ("barthel", range(21), 99),
        ("EDSS", range(8), 99),
        ("age", [*range(70, 89), *[89] * 9], 0),
    ],
)
def test_a_value_off_its_scale_is_still_doubted(name, cells, code):
    message = message_of(pd.DataFrame({name: [*cells, code] * 2}), name)
    assert offered_settings(message)["recode"] == {name: {code: None}}
