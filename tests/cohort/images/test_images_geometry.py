"""Images that are stored differently, on other grids, or without an orientation."""

import itertools

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from image_cohort import (
    AFFINE,
    SHAPE,
    assert_holds,
    flipped,
    masks,
    moved,
    nifti,
    patch_header,
    problems,
    write,
)
from waldmap.cohort.images.alignment import reordering, resample_voxels
from waldmap.cohort.images.grid import Grid
from waldmap.cohort.patterns.reading import read_lesions

TRUTH = masks()
ORDERS = [
    np.column_stack([axes, signs])
    for axes in itertools.permutations(range(3))
    for signs in itertools.product([1, -1], repeat=3)
]
OBLIQUE = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.7, 0.2, -0.3)) @ AFFINE


def with_first(folder, image):
    return write(folder, [image, *TRUTH[1:]], ".nii")


@pytest.mark.parametrize("affine", [AFFINE, OBLIQUE])
def test_all_48_axis_orders_are_reoriented_without_loss(affine, tmp_path):
    truth = masks(49)
    orders = [*ORDERS, ORDERS[0]]
    images = [nifti(m, affine).as_reoriented(o) for m, o in zip(truth, orders, strict=True)]
    lesions = read_lesions(write(tmp_path, images))
    assert_holds(lesions, truth)
    assert lesions.warnings == []


@pytest.mark.parametrize("affine", [moved(by=(1e-3, -1e-3, 1e-3)), AFFINE + np.eye(4, k=1) * 1e-4])
def test_rounding_in_an_affine_is_the_same_grid(affine, tmp_path):
    lesions = read_lesions(with_first(tmp_path, nifti(TRUTH[0], affine)))
    assert_holds(lesions, TRUTH)
    np.testing.assert_array_equal(lesions.grid.affine, AFFINE)


def test_a_small_difference_that_adds_up_over_the_volume_is_another_grid():
    stretched = np.diag([1.0009, 1, 1, 1])
    for length, same in [(10, True), (400, False)]:
        grids = [Grid.from_affine((length, 9, 9), affine) for affine in (stretched, np.eye(4))]
        assert bool(reordering(*grids)) == same


def test_units_count_when_grids_are_compared(tmp_path):
    image = nifti(TRUTH[0], np.diag([1e-3, 1e-3, 1e-3, 1]) @ AFFINE)
    image.header.set_xyzt_units("meter")
    assert_holds(read_lesions(with_first(tmp_path, image)), TRUTH)


@pytest.mark.parametrize(
    ("image", "shown"),
    [
        (nifti(TRUTH[0], moved(by=(0.01, 0, 0))), "[-2 0 0 8.01;"),
        (nifti(TRUTH[0], moved(scale=2)), "4×5×6 mm"),
        (nifti(TRUTH[0], AFFINE * [-1, 1, 1, 1]), "RAS"),
        (nifti(TRUTH[0, :-1]), "6×9×6 voxels"),
    ],
)
def test_the_odd_image_is_blamed_and_both_geometries_are_shown(image, shown, tmp_path):
    [problem] = problems(with_first(tmp_path, image))
    odd, usual = problem.split("The study's grid is")
    assert "s0.nii" in odd
    assert shown in odd
    assert "7×9×6 voxels of 2×2.5×3 mm, LAS, affine [-2 0 0 8; 0 2.5 0 -11; 0 0 3 -7]" in usual
    assert "`resample: nearest`" in usual


def test_the_majority_counts_images_whose_affines_differ_by_rounding(tmp_path):
    shifts = [5, 5, 0, 1e-4, 2e-4, 3e-4]
    images = [nifti(m, moved(by=(x, 0, 0))) for m, x in zip(TRUTH, shifts, strict=True)]
    assert "(2 images)" in problems(write(tmp_path, images))[0]


def test_resampling_recovers_a_finer_or_padded_copy(tmp_path):
    fine = np.kron(TRUTH[0], np.ones((3, 3, 3), bool))
    fine_affine = AFFINE @ nib.affines.from_matvec(np.eye(3) / 3, [-1 / 3] * 3)
    padded = nifti(np.pad(TRUTH[1], 2), AFFINE @ nib.affines.from_matvec(np.eye(3), [-2] * 3))
    sources = write(tmp_path, [nifti(fine, fine_affine), flipped(padded), *TRUTH[2:]])
    lesions = read_lesions(sources, resample="nearest")
    assert_holds(lesions, TRUTH)
    [warning] = lesions.warnings
    assert "resampled" in warning


def test_a_lesion_lost_in_resampling_is_reported(tmp_path):
    sources = with_first(tmp_path, nifti(TRUTH[0], moved(by=(500, 0, 0))))
    warnings = "\n".join(read_lesions(sources, resample="nearest").warnings)
    assert "beyond the study's grid" in warnings
    assert "left nothing of the lesion" in warnings


def test_ties_in_resampling_do_not_depend_on_the_storage_order(tmp_path):
    halfway = nifti(TRUTH[0], moved(by=(1, 1.25, 1.5)))
    counts = [
        read_lesions(with_first(tmp_path, halfway.as_reoriented(order)), resample="nearest").counts
        for order in ORDERS[::7]
    ]
    assert (np.array(counts) == counts[0]).all()


@given(st.integers(0, 2**32))
def test_resampling_agrees_with_rounding_each_voxels_position(seed):
    rng = np.random.default_rng(seed)
    matrix = nib.eulerangles.euler2mat(*rng.uniform(-3, 3, 3)) * rng.uniform(1, 7, 3)
    affine = nib.affines.from_matvec(matrix, -matrix @ [2, 2, 2])
    lesion = rng.random((5, 4, 6)) < rng.choice([0.02, 0.5])
    centres = np.argwhere(np.ones(SHAPE))
    exact = nib.affines.apply_affine(np.linalg.inv(affine) @ AFFINE, centres)
    nearest = np.clip(np.rint(exact).astype(int) + 1, 0, np.add(lesion.shape, 1))
    found = np.zeros(np.prod(SHAPE), bool)
    grids = Grid.from_affine(lesion.shape, affine), Grid.from_affine(SHAPE, AFFINE)
    found[resample_voxels(np.flatnonzero(lesion.ravel("F")), *grids)[0]] = True
    no_tie = (np.abs(exact % 1 - 0.5) > 2e-3).all(axis=1)
    expected = np.pad(lesion, 1)[tuple(nearest.T)]
    np.testing.assert_array_equal(found.reshape(SHAPE, order="F").ravel()[no_tie], expected[no_tie])


def test_the_sform_wins_over_a_disagreeing_qform_with_a_warning(tmp_path):
    image = nifti(TRUTH[0])
    image.set_qform(AFFINE * [-1, 1, 1, 1], 1)
    lesions = read_lesions(with_first(tmp_path, image))
    assert_holds(lesions, TRUTH)
    [warning] = lesions.warnings
    assert "s0.nii (by up to 24 mm, mirrored)" in warning


def test_a_qform_alone_orients_an_image(tmp_path):
    image = flipped(nifti(TRUTH[0]))
    image.set_qform(image.affine, 1)
    sources = with_first(tmp_path, image)
    patch_header(sources[0].path, sform_code=0, srow_x=[9, 9, 9, 9])
    assert_holds(read_lesions(sources), TRUTH)


@pytest.mark.parametrize("affine", [AFFINE, AFFINE * [-1, 1, 1, 1]])
def test_unoriented_images_are_taken_voxel_for_voxel_with_one_warning(affine, tmp_path):
    images = [*(nifti(m, None) for m in TRUTH[:-1]), nifti(TRUTH[-1], affine)]
    inside = masks(1, seed=5)[0]
    lesions = read_lesions(
        write(tmp_path, images), mask=nifti(inside, None), background=nifti(inside, None)
    )
    assert_holds(lesions, TRUTH, inside)
    np.testing.assert_array_equal(lesions.grid.affine, affine)
    [warning] = lesions.warnings
    assert "voxel for voxel (7 images)" in warning


@pytest.mark.parametrize("key", ["mask", "atlas", "background", None])
def test_plain_analyze_takes_its_geometry_from_any_input_that_has_one(key, tmp_path):
    sources = write(tmp_path, [nifti(m, None, kind=nib.AnalyzeImage) for m in TRUTH], ".img")
    overlay = nifti(np.ones(SHAPE))
    lesions = read_lesions(sources, **({key: overlay} if key else {}))
    assert_holds(lesions, TRUTH)
    [warning] = lesions.warnings
    if key:
        assert lesions.grid == Grid.of(overlay)
    else:
        assert not lesions.grid.oriented
        assert "left and right are unknown" in warning


def test_an_unoriented_image_of_another_shape_is_never_resampled(tmp_path):
    [problem] = problems(with_first(tmp_path, nifti(TRUTH[0, 1:], None)), resample="nearest")
    assert "s0.nii (6×9×6 voxels of 1×1×1 mm, no orientation)" in problem
    sources = write(tmp_path, [nifti(m, None) for m in TRUTH])
    assert "no orientation to resample" in problems(sources, mask=nifti(TRUTH[0, 1:]))[0]


def test_an_unoriented_image_among_differing_axis_orders_is_ambiguous(tmp_path):
    whole = np.ones(SHAPE)
    [problem] = problems(with_first(tmp_path, flipped(nifti(TRUTH[0]))), mask=nifti(whole, None))
    assert "s1.nii (LAS) or with" in problem
    assert "s0.nii (RAS)" in problem
    sources = write(tmp_path, [nifti(m, None) for m in TRUTH])
    [problem] = problems(sources, mask=nifti(whole), background=flipped(nifti(whole)))
    assert "differing axis orders" in problem
