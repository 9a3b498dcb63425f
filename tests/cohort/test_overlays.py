import nibabel as nib
import numpy as np
import pytest

from image_cohort import AFFINE, SHAPE, flipped, masks, moved, nifti, save
from waldmap.cohort.findings import Findings
from waldmap.cohort.grid import Grid
from waldmap.cohort.labels import read_labels
from waldmap.cohort.overlays import read_atlas, read_background, read_mask
from waldmap.errors import InputError

GRID = Grid.of(nifti(np.zeros(SHAPE)))
INSIDE = masks(1)[0]
LABELS = np.random.default_rng(0).choice([0, 1, 2, 2001], SHAPE).astype(np.int16)
NAMES = {1: "area 4", 2: "Précunéus left"}


def padded(data):
    return nifti(np.pad(data, 2), AFFINE @ nib.affines.from_matvec(np.eye(3), [-2] * 3))


@pytest.mark.parametrize(
    ("image", "warning"),
    [
        (nifti(INSIDE * np.random.default_rng(0).normal(size=SHAPE)), None),
        (nifti(np.where(INSIDE, 1, np.nan)), None),
        (nifti(INSIDE[..., None]), None),
        (nib.Nifti1Image(INSIDE * 0.7, AFFINE, dtype=np.int16), None),
        (nifti(INSIDE).as_reoriented([[2, -1], [0, 1], [1, -1]]), None),
        (nifti(INSIDE, None), "voxel for voxel"),
        (flipped(padded(INSIDE)), "Resampled"),
        (nifti(INSIDE * np.where(LABELS, 1, 1e-14)), "rounding noise"),
    ],
)
def test_any_non_zero_value_is_inside_a_mask(image, warning, tmp_path):
    path = tmp_path / "mask.nii.gz"
    warnings = []
    for source in (save(image, path), path):
        mask = read_mask(source, GRID, warnings)
        assert mask.dtype == bool
        np.testing.assert_array_equal(mask, INSIDE)
    assert [warning in text for text in warnings] == [True] * bool(warning)


def test_a_background_is_interpolated_and_made_finite():
    ramp = np.indices(SHAPE)[0].astype(float)
    shifted = read_background(nifti(ramp, moved(by=(1, 0, 0))), GRID, [])
    assert shifted.dtype == np.float32
    np.testing.assert_allclose(shifted[:-1], ramp[:-1] + 0.5)
    holed = nifti(np.where(INSIDE, np.nan, ramp))
    np.testing.assert_array_equal(read_background(holed, GRID, []), ramp * ~INSIDE)


@pytest.mark.parametrize(
    "read", [read_mask, read_background, lambda i, g, w: read_atlas(i, None, g, w)]
)
@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (nifti(np.zeros(SHAPE)), "is empty"),
        (nifti(np.ones((*SHAPE, 2))), "2 volumes"),
        (nifti(INSIDE, moved(by=(500, 0, 0))), "wholly outside"),
        (nifti(INSIDE[1:], None), "another shape"),
    ],
)
def test_a_useless_overlay_is_refused(read, image, cause):
    with pytest.raises(InputError, match=cause):
        read(image, GRID, [])


@pytest.mark.parametrize("image", [nifti(LABELS + 1e-7), flipped(padded(LABELS))])
def test_an_atlas_keeps_its_labels(image, tmp_path):
    (path := tmp_path / "labels.txt").write_text("0 none\n1 same\n2 same\n7 absent\n")
    warnings = []
    atlas = read_atlas(image, path, GRID, warnings)
    assert atlas.volume.dtype == np.int32
    np.testing.assert_array_equal(atlas.volume, LABELS)
    assert atlas.names == {1: "same (1)", 2: "same (2)", 2001: "region 2001"}
    assert atlas.sizes.tolist() == [np.sum(label == LABELS) for label in (1, 2, 2001)]
    assert "labels.txt (2001)" in warnings[-1]


@pytest.mark.parametrize(
    "values",
    [LABELS / 3, LABELS - 1, np.where(INSIDE, np.inf, 1), np.arange(8000.0).reshape(20, 20, 20)],
)
def test_other_images_are_not_atlases(values):
    with pytest.raises(InputError, match="not a label image"):
        read_atlas(nifti(values), None, GRID, [])


def test_the_labels_of_another_atlas_are_refused(tmp_path):
    (path := tmp_path / "labels.txt").write_text("7 seven\n")
    with pytest.raises(InputError, match="names none of the atlas's labels"):
        read_atlas(nifti(LABELS), path, GRID, [])


@pytest.mark.parametrize(
    "text",
    [
        "1|A4|area 4|1\n2|PL|Précunéus left|2",
        "index\tabbreviation\tname\n1\tA4\tarea 4\n2\tPL\tPrécunéus left\n3\tX\tn/a\n",
        'My atlas\r\n\r\nName,Label\r\n"area 4",1\r\nPrécunéus left , 2.0\r\n,\r\n',
        ",id,label\n0,1,area 4\n1,2,Précunéus left\n",
        "1;area 4\r2;Précunéus left\r",
        "index name\n1 area 4\n2 Précunéus left\n",
        "  1  area 4\n2\tPrécunéus left\n",
        "#No. Name R G B A\n1  area 4  1 2 3 0\n2\tPrécunéus left 4 5 6 0  # a note\n",
        '1 255 0 0 1 1 1 "area 4"\n2 0 255 0 0.5 1 1 "Précunéus left"\n',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_label_lists_are_read_as_atlases_ship_them(text, encoding, tmp_path):
    (path := tmp_path / "labels").write_bytes(text.encode(encoding))
    warnings = Findings()
    assert read_labels(path, warnings) == NAMES
    assert bool(warnings) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("1 Precentral_L 2001\n2 Precentral_R 2002", ["Precentral_L", "Precentral_R"]),
        ("1 area 4\n2 area 6", ["area 4", "area 6"]),
        ("1 frontal, left\n2 pons", ["frontal, left", "pons"]),
        ("1 region\n2 name", ["region", "name"]),
    ],
)
def test_names_keep_the_words_that_belong_to_them(text, names, tmp_path):
    (path := tmp_path / "labels").write_text(text)
    assert read_labels(path, Findings()) == dict(enumerate(names, 1))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "names no region"),
        (b"frontal\nparietal\n", "names no region"),
        (b"1 a\nb 2\n", "line 2: 'b' is not a label"),
        (b"1 a\n1 b\n", "line 2: label 1 is both 'a' and 'b'"),
        (b"index,name\n1,frontal, left\n", "line 2: 3 cells"),
        (b"1,pons\n2,frontal, left\n", "line 2: 3 cells"),
        ("1 лобная".encode("cp1251"), "as UTF-8"),
        (None, "`atlas_labels`.*does not exist"),
    ],
)
def test_an_unclear_label_list_is_refused(content, cause, tmp_path):
    path = tmp_path / "labels"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_labels(path, Findings())
