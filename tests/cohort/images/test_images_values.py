"""Which values are lesion."""

import nibabel as nib
import numpy as np
import pytest

from image_cohort import AFFINE, SHAPE, assert_holds, masks, nifti, patch_header, problems, write
from waldmap.cohort.patterns.reading import read_lesions

TRUTH = masks()
LAST = TRUTH[-1]
NOISE = np.random.default_rng(1).uniform(-1e-14, 1e-14, SHAPE)
RAMP = np.random.default_rng(2).random(SHAPE)


def with_last(folder, values):
    return write(folder, [*TRUTH[:-1], values], ".nii")


def with_last_truth(mask):
    return np.concatenate([TRUTH[:-1], mask[None]])


@pytest.mark.parametrize(
    "values",
    [
        LAST * np.uint8(255),
        LAST * np.int16(32767),
        LAST * 0.003,
        LAST * 1e30,
        LAST + NOISE,
        (LAST + NOISE * 1e7) * 255,
        np.where(LAST, np.where(RAMP > 0.5, 1, 0.99999994), -0.0).astype(np.float32),
        nib.Nifti1Image(LAST * 1.0, AFFINE, dtype=np.int16),  # nibabel picks slope and intercept
        nib.Nifti1Image(LAST * 7.0, AFFINE, dtype=np.uint8),
    ],
)
def test_zero_and_one_other_value_is_binary(values, tmp_path):
    lesions = read_lesions(with_last(tmp_path, values))
    assert_holds(lesions, TRUTH)
    assert lesions.warnings == []


@pytest.mark.parametrize(
    ("stored", "slope", "intercept"),
    [(LAST * 255, 1 / 255, 0), (LAST + 1, 1, -1), (~LAST, -1, 1), (LAST, 0, 5), (LAST, np.nan, 5)],
)
@pytest.mark.parametrize("threshold", [None, 0.5])
def test_scaling_comes_first(stored, slope, intercept, threshold, tmp_path):
    sources = with_last(tmp_path, stored.astype(np.uint8))
    patch_header(sources[-1].path, scl_slope=slope, scl_inter=intercept)
    assert_holds(read_lesions(sources, threshold=threshold), TRUTH)


@pytest.mark.parametrize("share", [0.3, 1])
@pytest.mark.parametrize("threshold", [None, 0.5])
def test_nan_is_no_lesion_and_is_counted(share, threshold, tmp_path):
    nan = ~LAST & (share > RAMP)
    lesions = read_lesions(with_last(tmp_path, np.where(nan, np.nan, LAST)), threshold=threshold)
    assert_holds(lesions, TRUTH)
    assert lesions.nan_voxels == nan.sum()


@pytest.mark.parametrize(
    ("values", "threshold", "lesion", "warning"),
    [
        (np.zeros(SHAPE), None, False, None),
        (np.zeros(SHAPE), 0.5, False, None),
        (NOISE, None, False, "Read as empty"),
        (np.where(LAST, np.nan, 0), None, False, "NaN but no lesion value"),
        (np.full(SHAPE, np.nan), None, False, "NaN but no lesion value"),
        (LAST * np.int8(-128), None, LAST, "negative"),
        (RAMP > 0.05, None, RAMP > 0.05, "inverted"),
        (LAST * 0.2, 0.5, False, "no value is above `threshold`"),
        (LAST + np.abs(NOISE) * (RAMP > 0.9), 0, LAST | (RAMP > 0.9), "rounding noise"),
    ],
)
def test_doubtful_images_are_pointed_out(values, threshold, lesion, warning, tmp_path):
    lesions = read_lesions(with_last(tmp_path, values), threshold=threshold)
    assert_holds(lesions, with_last_truth(np.broadcast_to(lesion, SHAPE)))
    assert [warning in text and "s5.nii" in text for text in lesions.warnings] == [True] * bool(
        warning
    )


@pytest.mark.parametrize(
    ("values", "detail"),
    [
        (RAMP, "378 values from"),
        (LAST * (1 + (RAMP > 0.5)).astype(np.uint8), "values 0, 1, 2"),
        (LAST * (1e6 + (RAMP > 0.5)), "values 0, 1000000, 1000001"),
        (LAST * np.where(RAMP > 0.5, 1e6, 1), "values 0, 1, 1000000"),
        (LAST * np.where(RAMP > 0.1, 1, 0.999), "values 0, 0.999, 1"),
        (LAST + np.uint8(1), "values 1, 2"),
        (np.where(LAST, 1.0, -1.0), "values -1, 1"),
        (np.ones(SHAPE), "every voxel is 1"),
        (np.where(LAST, np.inf, 0), "infinite"),
        (np.where(LAST, 1, -np.inf), "infinite"),
    ],
)
def test_other_values_need_a_threshold_in_any_subject(values, detail, tmp_path):
    sources = with_last(tmp_path, values)
    [problem] = problems(sources)
    assert "s5.nii" in problem
    assert detail in problem
    assert "`threshold`" in problem
    assert_holds(read_lesions(sources, threshold=0.5), with_last_truth(values > 0.5))


def test_a_value_equal_to_the_threshold_is_no_lesion_in_any_type(tmp_path):
    percent = np.where(TRUTH, 31, 30)
    types = ["f4", "f8", "f4", "f8"]
    images = [nifti(p / 100, dtype=t) for p, t in zip(percent, types, strict=False)]
    sources = write(tmp_path, [*images, *percent[4:].astype(np.uint8)], ".nii")
    for source in sources[4:]:
        patch_header(source.path, scl_slope=0.01, scl_inter=0)
    assert_holds(read_lesions(sources, threshold=0.3), TRUTH)


def test_a_negative_threshold_makes_zero_a_lesion(tmp_path):
    assert_holds(read_lesions(write(tmp_path, TRUTH - 1.0), threshold=-0.5), TRUTH)
