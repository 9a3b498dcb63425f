"""The Python interface, on arrays and on images."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.maskers import NiftiMasker

import naive
import waldmap
from image_cohort import nifti
from studies import SUBJECTS, cohort, values, write_cohort
from waldmap.base.tsv import read_tsv, tsv_text

TABLE, LESIONS = cohort()
DESIGN = np.column_stack([np.ones(SUBJECTS), TABLE["age"], TABLE["sex"] == "M"])
RESPONSES = LESIONS.reshape(SUBJECTS, -1)


@pytest.fixture(scope="module")
def results():
    return waldmap.fit_images([nifti(volume) for volume in LESIONS], TABLE, "age + sex")


def test_arrays_agree_with_the_naive_twin_and_constant_voxels_have_no_number():
    varying = LESIONS[:, 2, 2, 2]
    responses = np.column_stack([varying, np.zeros(SUBJECTS), varying, np.ones(SUBJECTS)])
    weights = np.array([[0, 10, -1]])
    found = waldmap.fit_arrays(responses, DESIGN, contrasts=weights, link="logit")
    beta = naive.fit(DESIGN, varying, "logit", "mean")
    expected = naive.statistics(DESIGN, beta, weights, "logit", "mean")
    statistics = np.stack([found.effect, found.se, found.t, found.tstar])
    for voxel in (0, 2):
        np.testing.assert_allclose(statistics[..., voxel], expected, atol=1e-6)
    assert np.isnan(statistics[..., [1, 3]]).all()
    assert list(found.status) == [1, 0, 1, 4]


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("kind", [bool, np.uint8, np.float32])
def test_arrays_are_read_alike_in_any_type_order_and_blocks(kind, order, monkeypatch):
    expected = waldmap.fit_arrays(RESPONSES, DESIGN)
    monkeypatch.setattr("waldmap.api.arrays._CELLS_AT_ONCE", 1)
    given = np.array(RESPONSES, kind, order=order)
    np.testing.assert_array_equal(waldmap.fit_arrays(given, DESIGN).tstar, expected.tstar)
    if kind is not bool:
        given[3, -1] = 2
        with pytest.raises(waldmap.InputError, match=rf"\[3, {given.shape[1] - 1}\] is 2"):
            waldmap.fit_arrays(given, DESIGN)


def test_arrays_without_any_lesion():
    found = waldmap.fit_arrays(np.zeros((SUBJECTS, 2)), DESIGN)
    assert np.isnan(found.tstar).all()
    assert list(found.status) == [0, 0]


def test_a_separated_voxel_has_no_ml_statistic():
    found = waldmap.fit_arrays(TABLE["age"] > 50, DESIGN, estimator="ml")
    assert list(found.status) == [6]
    assert np.isnan([found.effect, found.t, found.tstar]).all()


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"responses": RESPONSES.T}, "Give .subjects, voxels."),
        ({"responses": RESPONSES * 0.7}, "is 0.7. Give 0 or 1"),
        ({"responses": np.where(RESPONSES, np.nan, 0)}, "is nan"),
        ({"design": DESIGN[:, [0, 1, 1]]}, "Column 2"),
        ({"design": np.where(DESIGN == 0, np.nan, DESIGN)}, "not a finite number"),
        ({"design": TABLE}, "real numbers only"),
        ({"contrasts": [1, 0]}, "rows of 3 weights"),
        ({"link": "logistic"}, "Did you mean 'logit'"),
        ({"n_jobs": 0}, "`n_jobs` is 0"),
    ],
)
def test_wrong_arrays_are_explained(changes, expected):
    with pytest.raises(waldmap.InputError, match=expected):
        waldmap.fit_arrays(**{"responses": RESPONSES, "design": DESIGN, **changes})


def test_images_agree_with_arrays_through_a_nilearn_masker(results):
    masker = NiftiMasker(results.mask, standardize=None).fit()
    responses = masker.transform([nifti(volume) for volume in LESIONS])
    found = waldmap.fit_arrays(responses, DESIGN)
    assert results.terms == ["Intercept", "age", "sexM"]
    for row, term in enumerate(results.terms):
        for stat in ("effect", "se", "t", "tstar"):
            mapped = masker.transform(results.image(term, stat)).ravel()
            np.testing.assert_allclose(mapped, getattr(found, stat)[row], rtol=1e-6)
    np.testing.assert_array_equal(values(results.lesion_count), LESIONS.sum(axis=0))


@pytest.mark.parametrize("form", ["pattern", "paths", "4D image", "4D file"])
def test_every_way_to_give_images_keeps_them_with_their_rows(tmp_path, form):
    table = TABLE.assign(age=TABLE["age"].mask(TABLE.index == 2))
    table.index = table.index[::-1]
    kept = np.arange(SUBJECTS) != 2
    expected = waldmap.fit_arrays(RESPONSES[kept], DESIGN[kept]).tstar[1]
    masks = write_cohort(tmp_path) / "masks"
    stacked = nifti(np.moveaxis(LESIONS, 0, -1))
    nib.save(stacked, tmp_path / "all.nii")
    images = {
        "pattern": masks / "{participant_id}.nii.gz",
        "paths": sorted(masks.iterdir()),
        "4D image": stacked,
        "4D file": tmp_path / "all.nii",
    }[form]
    found = waldmap.fit_images(images, table, "age + sex", missing="drop")
    np.testing.assert_allclose(values(found.image("age")).ravel(), np.nan_to_num(expected), 1e-6)
    assert list(found.table("excluded")["subject"]) == ["002"]


def test_wrong_images_and_names_are_explained(results):
    with pytest.raises(waldmap.InputError, match="3 `images` for 40 rows"):
        waldmap.fit_images([nifti(volume) for volume in LESIONS[:3]], TABLE, "age")
    with pytest.raises(waldmap.InputError, match="index differs"):
        waldmap.fit_images(TABLE["participant_id"] + ".nii", TABLE.sort_values("age"), "age")
    with pytest.raises(waldmap.InputError, match="use `fit_arrays`"):
        waldmap.fit_images(LESIONS, TABLE, "age")
    with pytest.raises(waldmap.InputError, match="Did you mean 'sexM'"):
        results.image("sex")
    with pytest.raises(waldmap.InputError, match="no 'logpFWE' map"):
        results.image("age", "logpFWE")


def test_a_table_comes_back_exactly_and_no_cell_is_a_formula(tmp_path):
    table = pd.DataFrame(
        {
            "=id": ["007", "=1+1", "'=x", 'a\t"b"\nc', "NA", "-3"],
            "value": [*np.random.default_rng(0).normal(size=4), 1e-300, np.nan],
            "count": [-2, 0, 1, 2, 3, 2**60 + 1],
        }
    )
    (tmp_path / "table.tsv").write_text(tsv_text(table), newline="")
    pd.testing.assert_frame_equal(
        read_tsv(tmp_path / "table.tsv", ["=id"]), table, check_exact=True
    )
    assert not any(line.startswith("=") for line in tsv_text(table).splitlines())
