"""A small cohort of lesion images for the image readers' tests, and a dense twin of the reader."""

import nibabel as nib
import numpy as np
import pytest

from waldmap.base.errors import InputError
from waldmap.cohort.images.sources import ImageSource
from waldmap.cohort.patterns.reading import read_lesions

SHAPE = (7, 9, 6)
AFFINE = np.array([[-2.0, 0, 0, 8], [0, 2.5, 0, -11], [0, 0, 3, -7], [0, 0, 0, 1]])


def masks(subjects=6, seed=0):
    return np.random.default_rng(seed).random((subjects, *SHAPE)) < 0.25


def nifti(data, affine=AFFINE, dtype=None, kind=nib.Nifti1Image):
    data = np.asarray(data)
    dtype = np.dtype(dtype or (np.uint8 if data.dtype == bool else data.dtype))
    image = kind(data.astype(dtype), affine, dtype=dtype)
    if affine is not None and hasattr(image, "set_qform"):
        image.set_qform(affine, 1)
        image.set_sform(affine, 4)
    return image


def moved(affine=AFFINE, by=(0, 0, 0), scale=1.0):
    return nib.affines.from_matvec(affine[:3, :3] * scale, affine[:3, 3] + by)


def flipped(image):
    return image.as_reoriented([[0, -1], [1, 1], [2, 1]])


def save(image, path):
    nib.save(image, path)
    return str(path)


def write(folder, images, ending=".nii.gz"):
    """Save images, or arrays on the usual grid, and return their sources."""
    images = [nifti(image) if isinstance(image, np.ndarray) else image for image in images]
    return [
        ImageSource(f"s{i}", save(image, folder / f"s{i}{ending}"))
        for i, image in enumerate(images)
    ]


def patch_header(path, **fields):
    """Change fields of an uncompressed NIfTI-1 file behind nibabel's back."""
    with open(path, "r+b") as file:  # noqa: PTH123
        header = nib.Nifti1Header(file.read(348), check=False)
        for name, value in fields.items():
            header[name] = value
        file.seek(0)
        file.write(header.binaryblock)


def unpack(bits, subjects):
    octets = np.ascontiguousarray(bits, "<u8").view(np.uint8)
    dense = np.unpackbits(octets, axis=1, bitorder="little").astype(bool)
    assert not dense[:, subjects:].any()
    return dense[:, :subjects]


def assert_holds(lesions, truth, inside=True, min_lesions=1):
    """``lesions`` says exactly what the dense subjects × volume array ``truth`` does."""
    counts = truth.sum(axis=0)
    analysed = np.flatnonzero(inside & (counts >= min_lesions) & (counts < len(truth)))
    expected = truth.reshape(len(truth), -1).T[analysed]
    patterns = unpack(lesions.bits, len(truth))
    assert lesions.subjects == len(truth)
    np.testing.assert_array_equal(lesions.counts, counts)
    np.testing.assert_array_equal(lesions.voxels, analysed)
    np.testing.assert_array_equal(patterns[lesions.pattern_of_voxel], expected)
    np.testing.assert_array_equal(lesions.lesion_voxels, truth.sum(axis=(1, 2, 3)))
    assert len(patterns) == len(np.unique(expected, axis=0))


def problems(sources, **settings):
    with pytest.raises(InputError) as caught:
        read_lesions(sources, **settings)
    return caught.value.problems
