"""Every way of storing a lesion gives the clean result, and every broken file is named."""

import gzip
import hashlib
import os
import tracemalloc
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from image_cohort import (
    AFFINE,
    SHAPE,
    assert_holds,
    masks,
    nifti,
    patch_header,
    problems,
    save,
    write,
)
from waldmap.cohort.images.image import open_image
from waldmap.cohort.images.scan import LoadedSource
from waldmap.cohort.images.sources import ImageSource
from waldmap.cohort.patterns.reading import read_lesions

TRUTH = masks()


def big_endian(mask, kind=nib.Nifti1Image):
    return kind(mask.astype(">f4"), AFFINE, kind.header_class(endianness=">"))


def with_extension(mask):
    image = nifti(mask)
    image.header.extensions.append(nib.nifti1.Nifti1Extension("comment", b"x" * 999))
    return image


FORMS = {
    "plain": (".nii", nifti),
    "nifti2": (".nii.gz", lambda m: nifti(m, kind=nib.Nifti2Image)),
    "pair by hdr": (".hdr", lambda m: nifti(m, kind=nib.Nifti1Pair)),
    "pair by img": (".img", lambda m: nifti(m, kind=nib.Nifti1Pair)),
    "packed pair": (".img.gz", lambda m: nifti(m, kind=nib.Nifti1Pair)),
    "upper-case pair": (".HDR", lambda m: nifti(m, kind=nib.Nifti1Pair)),
    "nifti2 pair": (".hdr", lambda m: nifti(m, kind=nib.Nifti2Pair)),
    "analyze with mat": (".img", lambda m: nifti(m, kind=nib.Spm2AnalyzeImage)),
    "mgz": (".mgz", lambda m: nib.MGHImage(m.astype(np.float32), AFFINE)),
    "mgh": (".mgh", lambda m: nib.MGHImage(m.astype(np.int16), AFFINE)),
    "big endian": (".nii.gz", big_endian),
    "big-endian nifti2": (".nii", lambda m: big_endian(m, nib.Nifti2Image)),
    "big-endian pair": (".img", lambda m: big_endian(m, nib.Nifti1Pair)),
    "extension": (".nii.gz", with_extension),
    "singleton": (".nii.gz", lambda m: nifti(m[..., None])),
    "two singletons": (".nii", lambda m: nifti(m[..., None, None])),
    "odd name": (" 'a\" $b {c} é脳.nii.gz", nifti),
    **{
        dtype: (".nii.gz", lambda m, dtype=dtype: nifti(m, dtype=dtype))
        for dtype in ("i1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_a_stored_form_gives_the_clean_result(form, tmp_path):
    ending, make = FORMS[form]
    sources = write(tmp_path, map(make, TRUTH), ending)
    lesions = read_lesions(sources)
    assert_holds(lesions, TRUTH)
    np.testing.assert_allclose(lesions.grid.affine, AFFINE)
    assert lesions.warnings == []
    assert lesions.checksums == {
        str(path): hashlib.sha256(path.read_bytes()).hexdigest() for path in tmp_path.iterdir()
    }
    for images in ([nib.load(source.path) for source in sources], map(make, TRUTH)):
        loaded = read_lesions([LoadedSource("s", image) for image in images])
        assert_holds(loaded, TRUTH)
        np.testing.assert_allclose(loaded.grid.affine, AFFINE)


def test_forms_mix_within_a_cohort(tmp_path):
    truth = masks(len(FORMS))
    sources = [
        ImageSource(form, save(make(mask), tmp_path / f"{form}{ending}"))
        for mask, (form, (ending, make)) in zip(truth, FORMS.items(), strict=True)
    ]
    assert_holds(read_lesions(sources, n_jobs=2), truth)


@pytest.mark.parametrize(
    "repack",
    [gzip.compress, lambda b: gzip.compress(b[:400]) + gzip.compress(b[400:]), lambda b: b + b"\0"],
)
def test_compression_is_told_from_the_content(repack, tmp_path):
    sources = write(tmp_path, TRUTH, ".nii")
    path = Path(sources[0].path)
    path.write_bytes(repack(path.read_bytes()))
    assert_holds(read_lesions(sources), TRUTH)


def test_a_zero_offset_in_a_single_file_means_after_the_header(tmp_path):
    sources = write(tmp_path, TRUTH, ".nii")
    patch_header(sources[0].path, vox_offset=0)
    assert_holds(read_lesions(sources), TRUTH)


def test_volumes_larger_than_a_block(tmp_path):
    truth = np.random.default_rng(1).random((3, 70, 60, 50)) < 0.1
    assert_holds(read_lesions(write(tmp_path, [nifti(m, dtype="f8") for m in truth])), truth)


@pytest.mark.parametrize("ending", [".nii", ".nii.gz", ".mgz", None])
@pytest.mark.parametrize("step", [1, 2, -3])
def test_subjects_take_their_volumes_of_a_4d_image(ending, step, tmp_path):
    truth = masks(210)
    stack, used = nifti(np.moveaxis(truth, 0, -1)), range(210)[::step]
    if ending:
        path = save(stack, tmp_path / f"all{ending}")
        sources = [ImageSource(str(i), path, i) for i in used]
    else:
        sources = [LoadedSource(str(i), stack, i) for i in used]
    assert_holds(read_lesions(sources, table_rows=210), truth[::step])


def test_a_4d_image_must_match_the_table(tmp_path):
    path = save(nifti(np.moveaxis(TRUTH, 0, -1)), tmp_path / "all.nii.gz")
    for rows in (5, 7):
        [problem] = problems([ImageSource(str(i), path, i) for i in range(rows)], table_rows=rows)
        assert f"{path} (6 volumes for {rows} rows)" in problem
    assert "ends with volume 6" in problems([ImageSource("a", path, 6)])[0]
    assert "several volumes" in problems([ImageSource("a", path)])[0]


def test_a_4d_file_is_never_held_whole(tmp_path):
    stack = np.zeros((64, 64, 64, 150), np.uint8)
    stack[3, 4, 5, ::2] = 1
    path = save(nifti(stack), tmp_path / "all.nii.gz")
    for sources in (
        [ImageSource(str(i), path, i) for i in range(150)],
        [LoadedSource(str(i), image, i) for image in [nib.load(path)] for i in range(150)],
    ):
        tracemalloc.start()
        counts = read_lesions(sources).counts
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert counts.sum() == 75
        assert peak < stack.nbytes / 2


def spoil(position):
    return lambda data: data[:position] + bytes([data[position] ^ 16]) + data[position + 1 :]


@pytest.mark.parametrize(
    ("ending", "damage", "cause"),
    [
        (".nii", lambda data: data[:-1], "more than the file can hold"),
        (".nii", lambda data: data[:100], "ends within the header"),
        (".nii", lambda data: data + bytes(5000), "holds more than its header says"),
        (".nii", lambda data: b"", "is empty"),
        (".nii", spoil(345), "lacks the NIfTI signature"),
        (".nii.gz", lambda data: data[:-30], "ends early"),
        (".nii.gz", lambda data: data[:-3], "ends early"),
        (".nii.gz", lambda data: gzip.compress(gzip.decompress(data)[:-1]), "ends early"),
        (".nii.gz", spoil(-6), "fail their check"),
        (".nii.gz", spoil(-2), "fail their check"),
        (".mgz", lambda data: data[:-30], "ends early"),
        (".nii.gz", lambda data: b"<html>404</html>", "Not an image"),
        (".nii.gz", lambda data: b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        (".nii.gz", lambda data: b"/annex/objects/MD5E-s1--0.nii.gz\n", "git-annex"),
        (".nii.gz", lambda data: b"../../.git/annex/objects/a/b/MD5E-s1--0", "git-annex"),
    ],
)
def test_a_damaged_file_is_named(ending, damage, cause, tmp_path):
    sources = write(tmp_path, TRUTH, ending)
    path = Path(sources[4].path)
    path.write_bytes(damage(path.read_bytes()))
    [problem] = problems(sources)
    assert str(path) in problem
    assert cause in problem


def test_no_damaged_byte_of_a_gzip_stream_changes_the_result(tmp_path):
    sources = write(tmp_path, TRUTH[:2])
    path = Path(sources[1].path)
    whole = path.read_bytes()
    # The first ten bytes are gzip's header, and the last of the stream has unused bits.
    for position in [*range(10, len(whole) - 9), *range(len(whole) - 8, len(whole))]:
        path.write_bytes(spoil(position)(whole))
        try:
            unharmed = gzip.decompress(path.read_bytes()) == gzip.decompress(whole)
        except Exception:
            unharmed = False
        if not unharmed:
            assert str(path) in problems(sources)[0]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"dim": [3, 30000, 30000, 30000, 1, 1, 1, 1]}, "limit is 200,000,000 voxels"),
        ({"dim": [3, 500, 500, 500, 1, 1, 1, 1]}, "more than the file can hold"),
        ({"dim": [3, -7, 9, 6, 1, 1, 1, 1]}, "shape -7×9×6"),
        ({"dim": [9, 7, 9, 6, 1, 1, 1, 1]}, "header is invalid"),
        ({"dim": [5, 7, 3, 3, 2, 3, 1, 1]}, "too many dimensions"),
        ({"datatype": 77}, "header is invalid"),
        ({"datatype": 32}, "complex64"),
        ({"datatype": 128}, "RGB"),
        ({"vox_offset": np.nan}, "header is invalid"),
        ({"vox_offset": 1e30}, "more than the file can hold"),
        ({"scl_slope": 1, "scl_inter": np.inf}, "header is invalid"),
        ({"srow_x": [0, 0, 0, 0]}, "singular or not finite"),
        ({"srow_y": [0, 1, 0, np.nan]}, "singular or not finite"),
        ({"sform_code": 0, "quatern_b": 3}, "singular or not finite"),
    ],
)
@pytest.mark.parametrize("packed", [False, True])
def test_a_bad_header_is_refused_before_any_allocation(fields, cause, packed, tmp_path):
    sources = write(tmp_path, TRUTH, ".nii")
    path = Path(sources[0].path)
    patch_header(path, **fields)
    if packed:
        path.write_bytes(gzip.compress(path.read_bytes()))
    tracemalloc.start()
    [problem] = problems(sources)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert str(path) in problem
    assert cause in problem
    assert peak < 10e6


@pytest.mark.parametrize(
    ("shape", "allowed"),
    [
        ((394, 466, 378), True),  # the larger MNI template at 0.5 mm
        ((1000, 1000, 200), True),
        ((1000, 1000, 201), False),
        ((32_767, 1, 1), True),
        ((32_768, 1, 1), False),
    ],
)
def test_the_size_limits_are_exact_and_above_real_use(shape, allowed):
    # A broadcast array has the shape without the memory.
    image = nib.Nifti2Image(np.broadcast_to(np.uint8(0), shape), AFFINE)
    if allowed:
        assert open_image(image, "x").grid.shape == shape
    else:
        assert "too large" in problems([LoadedSource("x", image)])[0]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: None, "not found"),
        (lambda path: path.symlink_to("gone.nii"), "broken link to gone.nii"),
        (lambda path: path.symlink_to(".git/annex/objects/a/b"), "datalad get"),
        (Path.mkdir, "not a file"),
        (os.mkfifo, "not a file"),
    ],
)
def test_a_path_without_content_is_named(make, cause, tmp_path):
    make(path := tmp_path / "x.nii")
    [problem] = problems([*write(tmp_path, TRUTH), ImageSource("x", str(path))])
    assert str(path) in problem
    assert cause in problem


def test_half_a_pair_is_named(tmp_path):
    sources = write(tmp_path, TRUTH, ".hdr")
    (tmp_path / "s2.img").unlink()
    assert "there is no s2.img" in problems(sources)[0]


def test_an_array_is_not_an_image():
    assert "the image of a (a ndarray)" in problems([LoadedSource("a", np.zeros(SHAPE))])[0]


def test_subjects_may_not_share_a_file(tmp_path):
    sources = write(tmp_path, TRUTH, ".hdr")
    (tmp_path / "link.hdr").symlink_to("s1.hdr")
    (tmp_path / "link.img").symlink_to("s1.img")
    for name in ("s1.hdr", "link.hdr", "s1.img"):
        [problem] = problems([*sources, ImageSource("twin", str(tmp_path / name))])
        assert "share one image" in problem
        assert "s1, twin" in problem


def test_git_annex_may_store_equal_files_once(tmp_path):
    (store := tmp_path / ".git/annex/objects").mkdir(parents=True)
    empty = save(nifti(np.zeros(SHAPE, bool)), store / "key.nii.gz")
    sources = write(tmp_path, TRUTH)
    for name in "ab":
        (tmp_path / f"{name}.nii.gz").symlink_to(empty)
        sources.append(ImageSource(name, str(tmp_path / f"{name}.nii.gz")))
    lesions = read_lesions(sources)
    assert_holds(lesions, np.concatenate([TRUTH, np.zeros((2, *SHAPE), bool)]))
    assert lesions.warnings == []


def test_a_copied_lesion_is_pointed_out(tmp_path):
    sources = write(tmp_path, [*TRUTH, TRUTH[1]], ".nii")
    [warning] = read_lesions(sources).warnings
    assert f"s6.nii (the same as {sources[1].path})" in warning
