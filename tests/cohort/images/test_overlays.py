import nibabel as nib
import numpy as np
import pytest

from image_cohort import AFFINE, SHAPE, flipped, masks, moved, nifti, save
from waldmap.base.errors import InputError
from waldmap.base.status import Status
from waldmap.cohort.images.complaints import Complaints
from waldmap.cohort.images.grid import Grid
from waldmap.cohort.images.overlays import read_background
from waldmap.cohort.images.region_names import read_labels
from waldmap.cohort.images.scan import LoadedSource
from waldmap.cohort.patterns.reading import read_lesions

GRID = Grid.of(nifti(np.zeros(SHAPE)))
INSIDE = masks(1)[0]
LABELS = np.random.default_rng(0).choice([0, 1, 2, 2001], SHAPE).astype(np.int16)
NAMES = {1: "area 4", 2: "Précunéus left"}


def read(**overlays):
    """Two subjects whose lesions fill the grid between them."""
    half = np.indices(SHAPE)[1] < 4
    return read_lesions(
        [LoadedSource("a", nifti(half)), LoadedSource("b", nifti(~half))], **overlays
    )


def padded(data):
    return nifti(np.pad(data, 2), AFFINE @ nib.affines.from_matvec(np.eye(3), [-2] * 3))


@pytest.mark.parametrize(
    ("image", "warning"),
    [
        (nifti(INSIDE * np.random.default_rng(0).normal(size=SHAPE)), "not binary"),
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
    for source in (save(image, path), path):
        lesions = read(mask=source)
        np.testing.assert_array_equal(lesions.status == Status.FITTED, INSIDE)
        found = [text for text in lesions.warnings if not text.startswith("Of all lesion")]
        assert [warning in text for text in found] == [True] * bool(warning)


def test_a_background_is_interpolated_and_made_finite():
    ramp = np.indices(SHAPE)[0].astype(float)
    shifted = read_background(nifti(ramp, moved(by=(1, 0, 0))), GRID, [])
    assert shifted.dtype == np.float32
    np.testing.assert_allclose(shifted[:-1], ramp[:-1] + 0.5)
    holed = nifti(np.where(INSIDE, np.nan, ramp))
    np.testing.assert_array_equal(read_background(holed, GRID, []), ramp * ~INSIDE)


@pytest.mark.parametrize("key", ["mask", "background", "atlas"])
@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (nifti(np.zeros(SHAPE)), "is empty"),
        (nifti(np.ones((*SHAPE, 2))), "2 volumes"),
        (nifti(INSIDE, moved(by=(500, 0, 0))), "wholly outside"),
        (nifti(INSIDE[1:], None), "another shape"),
    ],
)
def test_a_useless_overlay_is_refused(key, image, cause):
    with pytest.raises(InputError, match=cause):
        read(**{key: image})


@pytest.mark.parametrize("image", [nifti(LABELS + 1e-7), flipped(padded(LABELS))])
def test_an_atlas_keeps_its_labels(image, tmp_path):
    (path := tmp_path / "labels.txt").write_text("0 none\n1 same\n2 same\n7 absent\n")
    lesions = read(atlas=image, atlas_labels=path)
    atlas, warnings = lesions.atlas, lesions.warnings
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
        read(atlas=nifti(values))


def test_the_labels_of_another_atlas_are_refused(tmp_path):
    (path := tmp_path / "labels.txt").write_text("7 seven\n")
    with pytest.raises(InputError, match="names none of the atlas's labels"):
        read(atlas=nifti(LABELS), atlas_labels=path)


@pytest.mark.parametrize(
    "text",
    [
        "1|A4|area 4|1\n2|PL|Précunéus left|2",
        "1,A4,area 4,1\n2,PL,Précunéus left,2",
        "1\tA4\tarea 4\n2\tPL\tPrécunéus left",
        "1|area 4|frontal lobe of the brain\n2|Précunéus left|parietal lobe",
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
    warnings = Complaints()
    assert read_labels(path, warnings) == read_labels(path, warnings, [1, 2]) == NAMES
    assert bool(warnings) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("1 Precentral_L 2001\n2 Precentral_R 2002", ["Precentral_L", "Precentral_R"]),
        ("1 area 4\n2 area 6", ["area 4", "area 6"]),
        ("1 frontal, left\n2 pons", ["frontal, left", "pons"]),
        ("1|V1|occipital\n2|V2|occipital", ["V1", "V2"]),
        ("1,V1,#ff0000\n2,V2,#00ff00", ["V1", "V2"]),
        ("1 region\n2 name", ["region", "name"]),
    ],
)
def test_names_keep_the_words_that_belong_to_them(text, names, tmp_path):
    (path := tmp_path / "labels").write_text(text)
    for labels in ((), (1, 2)):
        assert read_labels(path, Complaints(), labels) == dict(enumerate(names, 1))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "names no region"),
        (b"frontal\nparietal\n", "names no region"),
        (b"1 a\nb 2\n", "line 2: 'b' is not a label"),
        (b"1|a\n2|b\n1,001|c\n", "line 3: '1,001' is not a label"),
        ("1 Précunéus".encode() + b" \xeb\n", "as UTF-8"),
        (b"N/A|a|1\n2|b|2\n3|c|2\n", "line 1: 'N/A' is not a label"),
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
        read_labels(path, Complaints())
