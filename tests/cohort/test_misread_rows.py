"""Rows that are not what they seem, and what the images add to them."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from image_cohort import assert_holds
from studies import CONFIG
from waldmap.analysis.subject_tables import subjects_table
from waldmap.base.errors import InputError
from waldmap.cohort.in_memory import match_images
from waldmap.cohort.pairing import unused_parts
from waldmap.cohort.table.reader import table_from_frame
from waldmap.config.schema import resolve


def test_a_clean_study_draws_no_warning_and_shows_how_it_was_read(clinic):
    read = clinic.read(clinic.table.assign(sex=list("FMM") * 4), formula="age + sex")
    assert read.warnings == []
    assert read.study.readings == {
        "Subjects": "12 of 12 rows, named by participant_id",
        "Column age": "numbers from 45 to 78, median 61.5",
        "Column sex": "categories 'F' (4), 'M' (8)",
    }
    shown = read.lesions.readings
    assert shown["Grid"] == "16×18×16 voxels of 3×3×3 mm"
    assert shown["Orientation"].startswith("LAS (right to left")
    assert f"to {clinic.truth.sum(axis=(1, 2, 3)).max() * 0.027:.3g} ml" in shown["Lesion volumes"]
    read.lesions.save(".")
    assert type(read.lesions).load(".").readings == shown


@pytest.mark.parametrize("missing", ["error", "drop"])
@pytest.mark.parametrize("name", ["record_id", "participant_id"])
def test_an_exports_empty_repeat_rows_are_no_subjects(clinic, name, missing):
    forms = pd.DataFrame({"participant_id": ["p2", "p2", "p7"], "form": "drugs"})
    table = pd.concat([forms[:1], clinic.table, forms[1:]]).rename(columns={"participant_id": name})
    read = clinic.read(table, images=f"masks/{{{name}}}.nii", missing=missing)
    assert read.study.subjects == clinic.ids
    assert read.warnings == [read.warning("skipped rows 2, 15, 16")]
    assert_holds(read.lesions, clinic.truth)


def pairing_warnings(images, table):
    return match_images(images, table_from_frame(table), resolve(CONFIG))[0].warnings


@pytest.mark.parametrize(
    ("column", "id_", "file"),
    [
        ("participant_id", "sub-{}", "/data/2024/sub-{}_T1_lesion.nii.gz"),
        ("participant_id", "sub-{}", "/data/lesion{}.nii"),
        ("ID", "{}", "/data/s{}/run1/mask.nii"),
        ("Akte", "K{:03}", "/data/k{}.nii"),
    ],
)
def test_paths_that_belong_to_other_rows(column, id_, file):
    table = pd.DataFrame({column: map(id_.format, range(1, 13)), "age": np.arange(12) % 7})
    paths = [file.format(number) for number in range(1, 13)]
    assert pairing_warnings(paths, table) == []
    for wrong in (sorted(paths), [paths[1], paths[0], *paths[2:]]):
        (warning,) = pairing_warnings(wrong, table)
        assert f"other rows' IDs (column '{column}')" in warning
    (warning,) = pairing_warnings(sorted(paths), table[["age"]])
    assert "sorted as text" in warning


def test_loaded_images_and_a_column_of_files_are_checked_too(clinic):
    files = sorted(f"masks/{id_}.nii" for id_ in clinic.ids)
    assert "other rows' IDs" in pairing_warnings(list(map(nib.load, files)), clinic.table)[0]
    clinic.read(clinic.table.assign(file=files), images="{file}").warning("row 3 is 'p2'")


def test_files_may_be_numbered_by_another_column():
    scans = [5, 3, 1, 2, 6, 4]
    table = pd.DataFrame({"subject": range(1, 7), "scan": scans, "age": [1, 2, 4] * 2})
    assert pairing_warnings([f"{scan}.nii" for scan in scans], table) == []


@pytest.mark.parametrize(
    ("used", "other", "is_part"),
    [
        ("{}_lesion_1.nii.gz", "{}_lesion_2.nii.gz", True),
        ("{}_lesion.nii", "{}_lesion2.nii.gz", True),
        ("{}_lesion.nii", "{}_lesion_part2.nii", True),
        ("{}_desc-lesionL_mask.nii", "{}_desc-lesionR_mask.nii", True),
        ("{}/roi_a.nii", "{}/roi_b.nii", True),
        ("lesion1_{}.nii", "lesion2_{}.nii", True),
        ("{}_lesion.nii", "{}_T1w.nii", False),
        ("{}_T1_mask.nii", "{}_T2_mask.nii", False),
        ("{}_ses-1_mask.nii", "{}_ses-2_mask.nii", False),
        ("{}_lesion.nii", "{}9_lesion.nii", False),
        ("{}_lesion.nii", "{}_lesion.nii.gz", False),
        ("P{}.nii", "C{}.nii", False),
    ],
)
def test_files_that_look_like_further_parts_of_a_lesion(tmp_path, used, other, is_part):
    paths = [tmp_path / used.format(f"sub-{number}") for number in (1, 2, 3)]
    for path in (*paths, left := tmp_path / other.format("sub-1")):
        path.parent.mkdir(exist_ok=True)
        path.touch()
    assert [str(left) in text for text in unused_parts(list(map(str, paths)))] == [True] * is_part


def test_a_lesion_in_parts_is_never_cut_in_silence(clinic):
    clinic.save(clinic.truth[:2], "masks/{}_2.nii")
    with pytest.raises(InputError, match="merge them into one image"):
        clinic.read(images="masks/{participant_id}*.nii")
    clinic.read().warning("leaves out 2 files", "p1_2.nii")
    listed = [f"masks/{id_}.nii" for id_ in clinic.ids]
    assert "leaves out 2 files" in pairing_warnings(listed, clinic.table)[0]


@pytest.mark.parametrize("images", ["{path}", "masks\\{participant_id}.*"])
def test_paths_written_on_windows(clinic, images):
    table = clinic.table.assign(path=[f".\\masks\\{id_}.nii" for id_ in clinic.ids])
    assert_holds(clinic.read(table, images=images).lesions, clinic.truth)
    for key in ("subjects", "mask"):
        with pytest.raises(InputError, match="for the backslashes"):
            clinic.read(**{key: "masks\\p1.nii"})
    with pytest.raises(InputError, match="Windows drive"):
        clinic.read(images="C:\\masks\\{participant_id}.nii")


def test_a_formula_may_use_the_lesion_volume_of_the_included_subjects(clinic):
    Path("masks/p1.nii").unlink()
    read = clinic.read(formula="log(lesion_mm3) + center(lesion_voxels)", missing="drop")
    sizes = clinic.truth[1:].sum(axis=(1, 2, 3))
    expected = np.c_[np.ones(11), np.log(27 * sizes), sizes - sizes.mean()]
    np.testing.assert_allclose(read.study.design, expected)
    columns = ["participant_id", "age", "lesion_voxels", "lesion_mm3", "outside_mask_fraction"]
    assert list(subjects_table(read.study, read.lesions)) == columns
    own = clinic.read(
        clinic.table.assign(lesion_mm3=range(12)), formula="lesion_mm3", missing="drop"
    )
    assert [row[1] for row in own.study.design] == list(range(1, 12))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"formula": "log(lesion_mm3)"}, r"(?s)in row 2.*log1p"),
        ({"formula": "lesion_mm3 + lesion_voxels"}, "rank-deficient"),
        ({"formula": "lesion_mm3", "inference": {"terms": ["age"]}}, "no term 'age'"),
        ({"formula": "lesion_mm3", "inference": {"permutations": 9, "blocks": "age"}}, "blocks"),
    ],
)
def test_problems_that_show_only_once_the_volumes_are_known(clinic, keys, message):
    clinic.save([np.zeros(clinic.shape)])
    with pytest.raises(InputError, match=message):
        clinic.read(**keys)
