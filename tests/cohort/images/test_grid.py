import shutil
import subprocess

import msgspec
import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from image_cohort import AFFINE, SHAPE, moved, nifti, save
from waldmap.base.files import plain
from waldmap.cohort.images.grid import Grid

SPATIAL = "sform_code qform_code quatern_b quatern_c quatern_d qoffset_x qoffset_y qoffset_z"
CODES = [(4, 1), (2, 0), (0, 1), (0, 0)]


def source(sform_code, qform_code, units="mm"):
    image = nib.Nifti1Image(np.zeros(SHAPE, np.int16), None)
    turn = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.1, 0.2, 0.3))
    image.header.set_zooms((2, 2.5, 3))
    if qform_code:
        image.header.set_qform(turn @ AFFINE, qform_code)
    if sform_code:
        image.header.set_sform(moved(by=(1, 2, 3)), sform_code)
    image.header.set_xyzt_units(units)
    return nib.Nifti1Image.from_bytes(image.to_bytes())


@pytest.mark.parametrize("codes", CODES)
@pytest.mark.parametrize(
    ("intent", "code"), [("z score", 5), (24, 24), (1001, 1001), ("label", 1002)]
)
@pytest.mark.parametrize("dtype", [np.float32, np.uint8, np.int32])
def test_outputs_repeat_the_inputs_geometry(codes, intent, code, dtype):
    original = source(*codes)
    grid = msgspec.convert(plain(Grid.of(original)), Grid)
    data = np.arange(grid.size).reshape(SHAPE).astype(dtype)
    stored = grid.image(data, intent).to_bytes()
    header = nib.Nifti1Header(stored[:348])
    for field in [*SPATIAL.split(), "srow_x", "srow_y", "srow_z", "xyzt_units", "pixdim"]:
        np.testing.assert_array_equal(header[field], original.header[field], field)
    assert (header["scl_slope"], header["scl_inter"], header["intent_code"]) == (1, 0, code)
    assert header.get_data_dtype() == dtype
    np.testing.assert_array_equal(nib.Nifti1Image.from_bytes(stored).dataobj, data)
    assert grid == Grid.of(original) == Grid.of(grid.image(data))
    assert grid.oriented == any(codes)


@pytest.mark.skipif(not shutil.which("nifti_tool"), reason="needs nifti_tool")
@pytest.mark.parametrize("codes", CODES)
def test_outputs_pass_nifti_tool(codes, tmp_path):
    image = Grid.of(source(*codes)).image(np.ones(SHAPE, np.float32), 5)
    command = [
        "nifti_tool",
        "-check_hdr",
        "-check_nim",
        "-infiles",
        save(image, tmp_path / "a.nii"),
    ]
    assert subprocess.check_output(command, text=True).count("IS GOOD") == 2


@given(st.tuples(*[st.floats(-3, 3)] * 3), st.sampled_from([-1, 1]))
def test_a_qform_is_read_as_nibabel_reads_it(angles, handedness):
    rotation = nib.eulerangles.euler2mat(*angles) * [1, 2, 3 * handedness]
    header = nib.Nifti1Header()
    header.set_qform(nib.affines.from_matvec(rotation, [4, 5, 6]), 1)
    np.testing.assert_allclose(
        Grid.from_header(header, SHAPE).affine, header.get_qform(), atol=1e-5
    )


def test_a_missing_orientation_is_not_made_up():
    np.testing.assert_array_equal(Grid.of(source(0, 0)).affine, np.diag([2, 2.5, 3, 1]))


@pytest.mark.parametrize(
    ("units", "volume"), [("mm", 15), ("unknown", 15), ("meter", 15e9), ("micron", 15e-9)]
)
def test_voxel_volume_heeds_the_units(units, volume):
    assert Grid.of(source(2, 0, units)).voxel_mm3 == pytest.approx(volume)


def test_an_affine_that_is_not_in_the_header_wins():
    edited = nifti(np.zeros(SHAPE))
    edited.affine[0, 3] += 5
    data = np.zeros(SHAPE, np.uint8)
    for image in (edited, nib.AnalyzeImage(data, AFFINE), nib.MGHImage(data, AFFINE)):
        assert Grid.of(image).oriented
        np.testing.assert_array_equal(Grid.of(image).affine, image.affine)


def test_data_of_another_shape_are_refused():
    with pytest.raises(ValueError, match="do not fit"):
        Grid.of(source(2, 2)).image(np.zeros((2, 2, 2)))
