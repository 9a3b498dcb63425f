"""The headers of NIfTI-1, NIfTI-2, Analyze, MGH and NRRD files.

nibabel decodes the fields. Its ``load`` is not used: it trusts a header's sizes, repairs headers
aloud, makes up missing orientations, and unpacks a whole .mgz to reach its footer.
"""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.freesurfer import mghformat
from nibabel.spatialimages import HeaderDataError

from waldmap.cohort.images.complaints import ImageError, Kind
from waldmap.cohort.images.formats import spm
from waldmap.cohort.images.formats.layout import Layout
from waldmap.cohort.images.formats.nrrd import read_nrrd
from waldmap.cohort.images.grid import Grid
from waldmap.cohort.images.sources import other_halves
from waldmap.cohort.images.streams import DAMAGED, open_stream

NOT_AN_IMAGE = Kind(
    "Not an image that waldmap reads",
    "Give a NIfTI (.nii, .nii.gz, .hdr/.img), Analyze, MGH (.mgz, .mgh) or NRRD volume.",
)
HALF_A_PAIR = Kind("Half of a .hdr/.img pair is missing", "Put both files in the same folder.")
NO_SIZE = Kind(
    "The header gives a voxel size of 0 or none",
    "1 mm was assumed, so coordinates and volumes are in doubt. Correct the header's pixdim.",
)

_NIFTI1_SIZE, _NIFTI2_SIZE = 348, 540


def read_header(path: str) -> tuple[Grid, Layout]:
    """The grid and the layout of an image file, or of the pair it belongs to."""
    header_path, data_path = _pair(path)
    with open_stream(header_path) as stream:
        block = stream.read(_NIFTI2_SIZE)
    if block.startswith(b"NRRD"):
        return read_nrrd(path)
    sizes = {int.from_bytes(block[:4], "little"): "<", int.from_bytes(block[:4], "big"): ">"}
    try:
        for size, order in sizes.items():
            if size in (_NIFTI1_SIZE, _NIFTI2_SIZE):
                if len(block) < size:
                    raise ImageError.of(DAMAGED, header_path, "it ends within the header")
                return _nifti(block[:size], order, header_path, data_path)
        # FreeSurfer keeps an intent code above the version's lowest byte.
        if len(block) >= mghformat.DATA_OFFSET and block[0] in (0, 255) and block[3] == 1:
            return _mgh(block, path)
    except (HeaderDataError, KeyError, OverflowError):
        raise ImageError.of(DAMAGED, header_path, "its header is invalid") from None
    if not block:
        raise ImageError.of(DAMAGED, header_path, "the file is empty")
    raise ImageError.of(NOT_AN_IMAGE, header_path)


def _pair(path: str) -> tuple[str, str]:
    """The files that hold the header and the voxels."""
    if not (candidates := other_halves(path)):
        return path, path
    with open_stream(path):  # so that a fault of the named file is reported as its own
        pass
    is_header = path.lower().removesuffix(".gz").endswith(".hdr")
    for candidate in candidates:
        if Path(candidate).exists() or Path(candidate).is_symlink():
            return (path, candidate) if is_header else (candidate, path)
    raise ImageError.of(HALF_A_PAIR, path, f"there is no {Path(candidates[0]).name}")


def _nifti(block: bytes, order: str, header_path: str, data_path: str) -> tuple[Grid, Layout]:
    header: Any
    if len(block) == _NIFTI2_SIZE:
        header = nib.Nifti2Header(block, order, check=False)
    elif block[344:347] in (b"n+1", b"ni1"):
        header = nib.Nifti1Header(block, order, check=False)
    elif header_path != data_path:
        header = nib.Spm2AnalyzeHeader(block, order, check=False)
    else:
        raise ImageError.of(DAMAGED, header_path, "its header lacks the NIfTI signature")
    rank, *lengths = header["dim"].tolist()
    offset = float(header["vox_offset"])
    if not (1 <= rank <= 7 and 0 <= offset < math.inf):
        raise HeaderDataError
    # Analyze writers often leave a 0 for an unused axis.
    shape = (*lengths[:rank][:3], *(length or 1 for length in lengths[3:rank]))
    slope, intercept = header.get_slope_inter()
    nifti = isinstance(header, nib.Nifti1Header)
    origin = None if nifti else header["origin"][:3].astype(float)
    grid, placement = spm.place(header_path, Grid.from_header(header, shape), nifti, origin)
    sizes = np.abs(header["pixdim"][1:4])[np.greater(grid.shape, 1)]
    if not grid.sform_code and not (np.isfinite(sizes) & (sizes > 0)).all():
        placement = replace(placement, doubt=NO_SIZE)
    if header_path == data_path:
        offset = max(offset, len(block) + 4)  # as the standard says of a smaller offset
    stored = data_path, shape, header.get_data_dtype(), int(offset), slope or 1.0, intercept or 0.0
    headers = (header_path,) * (header_path != data_path)
    return grid, Layout(*stored, companions=headers, placement=placement)


def _mgh(block: bytes, path: str) -> tuple[Grid, Layout]:
    fields = np.frombuffer(block, mghformat.header_dtype, count=1)[0]
    shape = tuple(fields["dims"].tolist())
    stored: Any = mghformat.data_type_codes.numpy_dtype[int(fields["type"])]
    dtype = np.dtype(stored)
    if fields["goodRASFlag"] > 0:
        matrix = fields["Mdc"].T.astype(float) * fields["delta"]
        origin = fields["Pxyz_c"] - matrix @ shape[:3] / 2
        grid = Grid.from_affine(shape, nib.affines.from_matvec(matrix, origin))
    else:
        grid = Grid(shape[:3], (1.0, 1.0, 1.0))
    return grid, Layout(path, shape, dtype, mghformat.DATA_OFFSET, has_footer=True)
