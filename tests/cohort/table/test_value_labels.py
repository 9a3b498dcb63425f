"""Whatever is done to a labelled column, each person keeps their label."""

from itertools import permutations

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from tables import cohort_of, design_of, message_of, offered_settings
from waldmap.cohort.table.reader import read_table
from waldmap.model.api import fit_model

LABELS = {0: "mild", 1: "moderate", 2: "severe"}
RNG = np.random.default_rng(0)
CODES = RNG.choice(3, 40, p=[0.5, 0.3, 0.2])
WORDS = np.array([LABELS[code] for code in CODES])
FRAME = pd.DataFrame({"grade": CODES, "age": RNG.uniform(40, 80, 40), "y": RNG.normal(CODES)})


@pytest.fixture(params=[pyreadstat.write_sav, pyreadstat.write_dta])
def labelled(request, tmp_path):
    def write(labels=LABELS, codes=CODES):
        path = str(tmp_path / "table")
        request.param(FRAME.assign(grade=codes), path, variable_value_labels={"grade": labels})
        return read_table(path)

    return write


@pytest.mark.parametrize("keys", [list(LABELS), list(LABELS.values())])
def test_new_codes_change_the_order_and_nobodys_label(labelled, keys):
    table = labelled()
    for codes in permutations(range(3)):
        recode = {"grade": dict(zip(keys, codes, strict=True))}
        design = design_of(table, "grade", recode=recode)
        order = [LABELS[old] for old in np.argsort(codes)]
        assert design.labels[1:] == [f"grade{word}" for word in order[1:]]
        np.testing.assert_array_equal(design.matrix[:, 1:], WORDS[:, None] == order[1:])
        severe = design.matrix[WORDS == "severe"][0]
        assert (design.at({"grade": "severe"}, "here") == severe).all()
        slope = design_of(table, "I(grade)", recode=recode).matrix[:, 1]
        np.testing.assert_array_equal(slope, np.take(codes, CODES))


def test_no_recoding_gives_a_person_a_label_that_was_not_asked_for(labelled):
    table, rng = labelled(LABELS | {3: "unused"}), np.random.default_rng(1)
    for _ in range(60):
        mapping = {old: int(rng.integers(4)) for old in LABELS if rng.random() < 0.7}
        cohort = cohort_of(table, "age + C(grade)", recode={"grade": mapping})
        for code, level in zip(CODES, cohort.covariates.grade, strict=True):
            new = mapping.get(code, code)
            merged_into = new in LABELS and new not in mapping
            assert LABELS[new if merged_into else code] in level.split(" or "), mapping


def test_codes_that_the_file_does_not_have_are_plain_numbers(labelled):
    design = design_of(labelled(), "grade", recode={"grade": {"mild": -1, "moderate": 0, 2: 1}})
    np.testing.assert_array_equal(design.matrix[:, 1], CODES - 1)


def test_a_renamed_level_keeps_its_place_in_a_trend(labelled):
    design = design_of(labelled(), "C(grade, contr.poly)", recode={"grade": {"mild": "slight"}})
    np.testing.assert_allclose(design.matrix[:, 1], (CODES - 1) / np.sqrt(2), atol=1e-14)


def test_a_level_merged_by_its_label_is_one_block_and_one_number(labelled):
    keys = {"recode": {"grade": {"severe": "moderate"}}, "inference": {"blocks": "grade"}}
    blocks = cohort_of(labelled(), "age", **keys).blocks
    np.testing.assert_array_equal(blocks == blocks[CODES == 0][0], CODES == 0)
    assert len(set(blocks)) == 2
    np.testing.assert_array_equal(design_of(labelled(), "I(grade)", **keys).matrix[:, 1], CODES > 0)


@pytest.mark.parametrize("label", ["Unknown", "N/A"])
def test_a_label_for_missing_follows_its_cells(labelled, label):
    table = labelled(LABELS | {2: label})
    swapped = cohort_of(table, "I(grade)", recode={"grade": {0: 2, 2: 0}})
    assert f"0 (rows {np.argmax(CODES == 2) + 1}," in swapped.warnings[0]
    design = design_of(table, "grade", **offered_settings(message_of(table, "grade")))
    np.testing.assert_array_equal(design.matrix[:, 1], CODES[CODES < 2])


def test_a_numeral_that_is_both_a_code_and_a_label_is_not_guessed(labelled):
    table = labelled({1: "0", 2: "1", 3: "2"}, CODES + 1)
    assert cohort_of(table, "grade").covariates.grade.tolist() == list(map(str, CODES))
    (problem,) = cohort_of(table, "age", recode={"grade": {2: None}}).problems
    assert "one value's code and another's label" in problem


def test_labels_and_codes_in_comparisons(labelled):
    table = labelled()
    design = design_of(table, "I((grade == 'severe') | (age > 70))")
    np.testing.assert_array_equal(design.matrix[:, 1], (CODES == 2) | (FRAME.age > 70))
    design = design_of(table, "C(grade, contr.treatment('severe'))", recode={"grade": {0: 2, 2: 0}})
    np.testing.assert_array_equal(design.matrix[:, -1], CODES == 0)
    assert "read as numbers" in message_of(table, "I((grade == 'severe') | (grade < 1))")


def test_single_models_keep_the_labels_too(labelled):
    recode = {"grade": {"mild": 2, "severe": 0}}
    fitted = fit_model(labelled(), "y ~ grade", family="gaussian", recode=recode)
    means = FRAME.y.groupby(WORDS).mean()
    assert fitted.term[2] == "grade[T.mild]"
    assert fitted.estimate[2] == pytest.approx(means["mild"] - means["severe"])
    options = {"family": "binomial", "estimator": "ml", "recode": recode}
    odds = np.exp(fit_model(labelled(), "I(grade == 'mild') ~ 1", **options).estimate[0])
    assert odds == pytest.approx(sum(CODES == 0) / sum(CODES > 0))


def test_a_categorical_column_names_its_levels_by_their_new_values():
    frame = FRAME.assign(grade=pd.Categorical(WORDS, ["severe", "mild", "moderate"]))
    design = design_of(frame, "grade", recode={"grade": {"severe": 2, "mild": 0, "moderate": 1}})
    assert design.labels[1:] == ["grade0", "grade1"]
    np.testing.assert_array_equal(design.matrix[:, 1:], CODES[:, None] == [0, 1])
