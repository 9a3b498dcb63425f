import glob
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from studies import CONFIG
from waldmap.base.tsv import tsv_text
from waldmap.cohort.design.variables import read_variables
from waldmap.cohort.included import assemble_cohort, assemble_subjects
from waldmap.cohort.table.reader import read_table, table_from_frame
from waldmap.config.schema import resolve

IDS = ["10", "007", "1", "2", "30"]
TABLE = {"id": IDS, "age": [50, 61, 72, 43, 55], "site": list("abbab")}


def touch(*paths):
    for path in map(Path, paths):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()


def assemble(columns=None, **settings):
    pd.DataFrame(TABLE | (columns or {})).to_csv("t.tsv", sep="\t", index=False)
    study = {"subjects": "t.tsv", "images": "m/{id}.nii", "formula": "age", "output": "out"}
    return assemble_cohort(resolve(study | settings))


def files(cohort):
    return [os.path.relpath(source.path) for source in cohort.sources]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    folder = tmp_path / "my 'study' [1] $HOME {id} é*"
    folder.mkdir()
    monkeypatch.chdir(folder)
    touch(*(f"m/{name}.nii" for name in IDS))
    return folder


def test_subjects_meet_their_images_by_path(folder):
    cohort = assemble()
    assert (cohort.problems, cohort.warnings) == ([], [])
    assert (cohort.id_column, cohort.subjects) == ("id", IDS)
    paths = [str(folder / f"m/{name}.nii") for name in IDS]
    assert [(s.subject, s.path) for s in cohort.sources] == list(zip(IDS, paths, strict=True))
    assert cohort.watched_paths == [str(folder / "t.tsv"), str(folder / "t.json"), *paths]


def test_the_pattern_may_spell_a_column_in_another_case():
    cohort = assemble(images="m/{ID}.nii")
    assert (cohort.problems, files(cohort)) == ([], [f"m/{name}.nii" for name in IDS])
    assert cohort.readings["Name ID"] == "read as the column 'id'"


def test_problems_come_together_and_found_images_are_kept():
    Path("m/2.nii").unlink()
    cohort = assemble({"age": [50, "89+", "n/a", 43, 55]}, formula="age + stie")
    expected = ["2 (row 5): no image", "Did you mean 'site'", "'89+' (row 3)", "in row 4"]
    for words, problem in zip(expected, cohort.problems, strict=True):
        assert words in problem
    assert [source.subject for source in cohort.sources] == ["10", "007", "1", "30"]
    assert str(Path("m/2.nii").absolute()) in cohort.watched_paths


def test_drop_keeps_everything_aligned():
    Path("m/007.nii").unlink()
    site = ["a", "b", "", "c", "a"]
    cohort = assemble({"site": site}, missing="drop", inference={"blocks": "site"})
    assert cohort.problems == []
    assert files(cohort) == ["m/10.nii", "m/2.nii", "m/30.nii"]
    assert cohort.design.matrix[:, 1].tolist() == [50, 43, 55]
    assert cohort.blocks.tolist() == [0, 1, 0]
    expected = [["007", 3, "no image at m/007.nii"], ["1", 4, "missing site"]]
    assert cohort.excluded.to_numpy().tolist() == expected


def test_a_4d_file_is_indexed_by_the_full_table():
    touch("all.nii")
    cohort = assemble({"age": [50, "", 72, 43, 55]}, images="al*.nii", missing="drop")
    assert [source.volume for source in cohort.sources] == [0, 2, 3, 4]
    assert (cohort.table_rows, cohort.problems, set(files(cohort))) == (5, [], {"all.nii"})


def test_a_star_matches_one_file_and_never_continues_a_number():
    names = [f"s/sub-{name}_v{i}.nii" for i, name in enumerate(IDS)]
    touch(*names)
    cohort = assemble(images="s/sub-{id}*.nii")
    assert files(cohort) == files(assemble(images="./s//*{id}_v*")) == names
    assert glob.glob(cohort.watched_globs[0]) == [cohort.sources[0].path]  # noqa: PTH207
    Path(names[2]).unlink()
    touch("s/sub-11_v0.nii", "s/sub-2_again.nii")
    several, absent = assemble(images="s/sub-{id}*.nii").problems
    assert "several files" in several and "sub-2_again.nii" in several
    assert "1 (row 4): no image" in absent


def test_a_star_takes_an_analyze_pair_for_one_image():
    touch(*(f"p/{name}.{end}" for name in IDS for end in ("hdr", "img")))
    assert files(assemble(images="p/{id}.*")) == [f"p/{name}.hdr" for name in IDS]


@pytest.mark.parametrize(
    ("pattern", "parent"),
    [("{raw}/{the file}", "{raw}"), ("{{id}}/{the file}*", "{id}"), ("[a]?/{the file}*", "[a]?")],
)
def test_cells_and_folders_are_literal(pattern, parent):
    cells = ["a*", "[ab]", "{id}", "$HOME 'é'", "?"]
    touch(*(f"{parent}/{cell}" for cell in [*cells, "ab", "b"]))
    cohort = assemble({"the file": cells}, images=pattern)
    assert files(cohort) == [f"{parent}/{cell}" for cell in cells]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"images": "m/{idd}.nii"}, "Did you mean 'id'"),
        ({"images": "m/{id.__class__}.nii"}, "no column 'id.__class__'"),
        ({"images": "x/{id}.nii"}, "no subject has an image"),
        ({"images": "none.nii"}, "no image at none.nii"),
        ({"images": "m"}, "not a readable file"),
        ({"images": "m/*.nii"}, "several files"),
        ({"subjects": "none.tsv"}, "does not exist"),
        ({"formula": "site ~ age"}, "left-hand side"),
        ({"inference": {"terms": ["aeg"]}}, "Did you mean 'age'"),
        ({"inference": {"blocks": "stie"}}, "inference.blocks"),
    ],
)
def test_problems_that_drop_does_not_hide(settings, message):
    (problem,) = assemble(missing="drop", **settings).problems
    assert message in problem


def test_an_unfetched_image_is_not_dropped():
    Path("m/2.nii").unlink()
    Path("m/2.nii").symlink_to("../.git/annex/objects/key")
    for pattern in ("m/{id}.nii", "m/{id}.*"):
        cohort = assemble(missing="drop", images=pattern)
        assert "unfetched" in cohort.problems[0] and "m/2.nii" in cohort.problems[0]
        assert cohort.excluded.empty


@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to])
def test_a_shared_file_is_named(link):
    Path("m/2.nii").unlink()
    link(Path("m/2.nii"), Path("m/1.nii").absolute())
    (problem,) = assemble().problems
    assert "share a file" in problem and "1 (row 4), 2 (row 5)" in problem


def test_equal_contents_in_an_annex_are_not_a_shared_file():
    touch(".git/annex/objects/key")
    for name in ("m/1.nii", "m/2.nii"):
        Path(name).unlink()
        Path(name).symlink_to("../.git/annex/objects/key")
    assert assemble().problems == []


def test_duplicate_ids():
    columns = {"id": ["a", "b", "a", "c", "d"], "scan_id": IDS}
    (problem,) = assemble(columns, images="m/{scan_id}.nii").problems
    assert "duplicate IDs: 'a' (rows 2, 4)" in problem


def test_ids_may_repeat_across_sites_that_the_pattern_tells_apart():
    touch("a/1", "b/1", "b/2", "a/2", "b/3")
    cohort = assemble({"id": [1, 1, 2, 2, 3]}, images="{site}/{id}")
    assert (cohort.problems, cohort.subjects) == ([], ["a_1", "b_1", "b_2", "a_2", "b_3"])
    assert "independent subject" in cohort.warnings[0]


def test_lost_leading_zeros_are_pointed_out():
    cohort = assemble({"id": [10, 7, 1, 2, 30]}, missing="drop")
    assert "asks for 7.nii, and there is 007.nii" in cohort.warnings[0]


def test_covariates_read_back_without_the_studys_settings():
    columns = {"bmi": ["22,5", "1.234", "", "x", "3"], "code": ["01", "02", "03", "04", "05"]}
    cohort = assemble(columns, table={"decimal": ","}, recode={"bmi": {"x": 2.5}})
    assert list(cohort.covariates) == ["id", "age", "site", "bmi", "code"]
    assert cohort.covariates["bmi"].tolist() == ["22.5", "1234", None, "2.5", "3"]
    Path("back.tsv").write_text(tsv_text(cohort.covariates))
    back = read_table("back.tsv")
    assert (back.columns["id"], back.columns["code"]) == (IDS, columns["code"])
    assert read_variables(back, ["bmi"], missing="drop").frame["bmi"].sum() == 1262


def test_subjects_without_images():
    frame = pd.DataFrame({"x": [1, np.nan, 3, 4, 6], "g": list("azbab")})
    settings = CONFIG | {"formula": "x + g", "missing": "drop", "inference": {"blocks": "g"}}
    cohort = assemble_subjects(resolve(settings), table_from_frame(frame))
    assert (cohort.positions, cohort.subjects) == ([0, 2, 3, 4], ["1", "3", "4", "5"])
    assert cohort.design.labels == ["Intercept", "x", "gb"]
    assert cohort.blocks.tolist() == [0, 1, 0, 1]


def test_the_stroke_cohort(shared_data):
    folder = shared_data / "stroke"
    study = {
        "subjects": str(folder / "participants.tsv"),
        "images": str(folder / "masks/bwsr{participant_id}_lesion.nii.gz"),
        "formula": "age + sex + nihss",
    }
    absent, stray, gaps = assemble(**study).problems
    assert "240 of the 1,505" in absent and absent.count("\n") < 12
    assert "'89+'" in stray and "399" in gaps

    cohort = assemble(**study, missing="drop", recode={"age": {"89+": 89}})
    table = pd.read_csv(study["subjects"], sep="\t").dropna(subset=["age", "sex", "nihss"])
    table = table[[Path(study["images"].format(**row)).exists() for _, row in table.iterrows()]]
    expected = np.c_[table.age.str.rstrip("+").astype(float), table.sex == "M", table.nihss]
    assert (len(cohort.subjects), len(cohort.excluded), cohort.problems) == (944, 561, [])
    assert cohort.subjects == table.participant_id.tolist()
    np.testing.assert_array_equal(cohort.design.matrix[:, 1:], expected)


def test_the_ms_cohort(shared_data):
    folder = shared_data / "ms50"
    study = {"subjects": str(folder / "data_demo.dat"), "images": f"{folder}/images/{{image_file}}"}
    cohort = assemble(**study, formula="type2 + age + sex + DD + EDSS + PASAT")
    assert (cohort.id_column, cohort.subjects[0], len(cohort.sources)) == ("ID", "1001", 50)
    expected = np.loadtxt(study["subjects"], skiprows=1, usecols=[2, 4, 3, 5, 6, 7])
    np.testing.assert_array_equal(cohort.design.matrix[:, 1:], expected)
    (problem,) = assemble(**study, formula="type1 + type2 + age").problems
    assert "type2 is a linear combination of Intercept, type1" in problem


@pytest.mark.parametrize("images", ["w/{id}*.nii", "w/*{id}.nii"])
def test_a_star_does_not_lend_a_subject_a_longer_words_image(images):
    touch("w/ABAB.nii", *(f"w/{name}.nii" for name in "CDEF"))
    cohort = assemble({"id": ["AB", *"CDEF"]}, images=images, missing="drop")
    assert cohort.subjects == list("CDEF")
