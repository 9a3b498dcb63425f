"""What to draw the maps on, and whether their coordinates may be called MNI."""

from itertools import product
from pathlib import Path
from typing import cast

import nibabel as nib
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from waldmap.base.errors import InputError
from waldmap.cohort.images.grid import Grid
from waldmap.cohort.images.overlays import read_background
from waldmap.figures.template import mni_template
from waldmap.results import names
from waldmap.results.maps import values
from waldmap.results.reader import Results

# The header's description says where a background came from, and `Scene` repeats it.
SUPPLIED = "the supplied image"
TEMPLATE = "the MNI152 (ICBM 2009a) template"
DERIVED = "the extent of the lesions"

# The first and last voxel centres of the grids that MNI data usually come on.
_MNI_BOXES = np.array(
    [
        [(-90, -126, -72), (90, 90, 108)],  # FSL, SPM's templates
        [(-78, -112, -50), (78, 76, 85)],  # SPM8's bounding box
        [(-78, -112, -70), (78, 76, 85)],  # SPM12's
        [(-98, -134, -72), (98, 98, 116)],  # ICBM 2009a
        [(-96, -132, -78), (96, 96, 114)],  # ICBM 2009c
    ]
)
_MNI_CODE = 4
_GREY_MATTER = 170  # the template's brightness there: brighter is no more "brain" than this
_SAMPLE = 5000


def choose_background(results: Results, path: str | None, in_mni: bool) -> nib.Nifti1Image:
    """The image at ``path``, else the MNI template if it fits, else the lesions' own extent."""
    grid = Grid.of(results.mask)
    if path is not None:
        # Its warnings were given when the study was checked.
        volume, source = read_background(path, grid, []), SUPPLIED
    elif in_mni:
        volume, source = _template_on(grid), TEMPLATE
    else:
        volume, source = _lesion_extent(results.lesion_count), DERIVED
    image = grid.image(volume.astype(np.float32))
    image.header["descrip"] = source
    return image


def stored_background(folder: Path) -> nib.Nifti1Image:
    path = folder / names.BACKGROUND
    if not path.is_file():
        raise InputError(f"{path} is missing. Run the study again to restore it.")
    return cast(nib.Nifti1Image, nib.load(path))


def lies_in_mni(lesion_count: nib.Nifti1Image, oriented: bool) -> bool:
    """Whether the header claims MNI space, by its code or its grid, and the lesions bear it out.

    They do if they fall in the template's brain, and no shift puts them there much better.
    """
    grid = Grid.of(lesion_count)
    if not (oriented and _claims_mni(grid)):
        return False
    count = values(lesion_count).ravel(order="F")
    lesioned = np.flatnonzero(count)
    if not lesioned.size:
        return False
    sample = np.random.default_rng(0).choice(lesioned, min(_SAMPLE, lesioned.size), replace=False)
    template, affine = mni_template("t1")
    voxels = np.column_stack(np.unravel_index(sample, lesion_count.shape, order="F"))
    points = nib.affines.apply_affine(np.linalg.inv(affine) @ grid.affine_mm, voxels)

    def in_brain(shift: tuple[int, ...]) -> float:
        brightness = ndimage.map_coordinates(template, (points + shift).T, order=0)
        tissue = np.minimum(brightness, _GREY_MATTER) / _GREY_MATTER
        return float(np.average(tissue, weights=count[sample]))

    unshifted = in_brain((0, 0, 0))
    best = max(map(in_brain, product((-20, -10, 0, 10, 20), repeat=3)))
    return unshifted > 0.8 and best - unshifted < 0.04


def _claims_mni(grid: Grid) -> bool:
    if (grid.sform_code or grid.qform_code) == _MNI_CODE:
        return True
    ends = nib.affines.apply_affine(grid.affine_mm, [(0, 0, 0), np.subtract(grid.shape, 1)])
    slack = 1 + nib.affines.voxel_sizes(grid.affine_mm).max()
    return bool((np.abs(_MNI_BOXES - np.sort(ends, axis=0)) <= slack).all(axis=(1, 2)).any())


def _template_on(grid: Grid) -> NDArray:
    template, affine = mni_template("t1")
    to_template = np.linalg.inv(affine) @ grid.affine_mm
    on_voxel_centres = np.allclose(to_template, to_template.round(), atol=1e-4)
    return ndimage.affine_transform(
        template, to_template, output_shape=grid.shape, order=0 if on_voxel_centres else 1
    )


def _lesion_extent(lesion_count: nib.Nifti1Image) -> NDArray:
    """A smooth silhouette of everywhere that anyone has a lesion."""
    lesioned = (values(lesion_count) > 0).astype(np.float32)
    sigma = 3 / nib.affines.voxel_sizes(Grid.of(lesion_count).affine_mm)
    nearby = ndimage.gaussian_filter(lesioned, sigma, truncate=3)
    return np.maximum(lesioned, (8 * nearby).clip(max=1))
