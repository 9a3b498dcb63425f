"""The headers of NIfTI-1, NIfTI-2, Analyze and MGH files.

nibabel decodes the fields. Its ``load`` is not used: it trusts a header's sizes, repairs headers
aloud, makes up missing orientations, and unpacks a whole .mgz to reach its footer.
"""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.freesurfer import mghformat
from nibabel.spatialimages import HeaderDataError

from waldmap.cohort.images.complaints import ImageError, Kind
from waldmap.cohort.images.grid import Grid
from waldmap.cohort.images.streams import DAMAGED, open_stream

NOT_AN_IMAGE = Kind(
    "Not an image that waldmap reads",
    "Give a NIfTI (.nii, .nii.gz, .hdr/.img), Analyze or MGH (.mgz, .mgh) volume.",
)
HALF_A_PAIR = Kind("Half of a .hdr/.img pair is missing", "Put both files in the same folder.")

_PAIR = re.compile(r"\.(hdr|img)(\.gz)?$", re.IGNORECASE)
_NIFTI1_SIZE, _NIFTI2_SIZE = 348, 540
_MGH_VERSION = (1).to_bytes(4, "big")


@dataclass(frozen=True)
class Layout:
    """Where and how the voxels are stored. The first axis varies fastest."""

    path: str
    shape: tuple[int, ...]
    dtype: np.dtype
    offset: int
    slope: float = 1.0
    intercept: float = 0.0
    has_footer: bool = False
    companions: tuple[str, ...] = ()  # other files that were read: a .hdr, SPM's .mat


def read_header(path: str) -> tuple[Grid, Layout]:
    """The grid and the layout of an image file, or of the pair it belongs to."""
    header_path, data_path = _pair(path)
    with open_stream(header_path) as stream:
        block = stream.read(_NIFTI2_SIZE)
    sizes = {int.from_bytes(block[:4], "little"): "<", int.from_bytes(block[:4], "big"): ">"}
    try:
        for size, order in sizes.items():
            if size in (_NIFTI1_SIZE, _NIFTI2_SIZE):
                if len(block) < size:
                    raise ImageError.of(DAMAGED, header_path, "it ends within the header")
                return _nifti(block[:size], order, header_path, data_path)
        if block.startswith(_MGH_VERSION) and len(block) >= mghformat.DATA_OFFSET:
            return _mgh(block, path)
    except (HeaderDataError, KeyError, OverflowError):
        raise ImageError.of(DAMAGED, header_path, "its header is invalid") from None
    if not block:
        raise ImageError.of(DAMAGED, header_path, "the file is empty")
    raise ImageError.of(NOT_AN_IMAGE, header_path)


def _pair(path: str) -> tuple[str, str]:
    """The files that hold the header and the voxels."""
    match = _PAIR.search(path)
    if not match:
        return path, path
    with open_stream(path):  # so that a fault of the named file is reported as its own
        pass
    is_header = match[1].lower() == "hdr"
    other = "img" if is_header else "hdr"
    candidates = [
        f"{path[: match.start()]}.{ending}{packed}"
        for ending in ((other.upper(), other) if match[1].isupper() else (other, other.upper()))
        for packed in (match[2] or "", "", ".gz")
    ]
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
    grid = Grid.from_header(header, shape)
    companions: tuple[str, ...] = ()
    if header_path == data_path:
        offset = max(offset, len(block) + 4)  # as the standard says of a smaller offset
    else:
        companions = (header_path,)
        sidecar = _PAIR.sub(".mat", header_path)
        if not isinstance(header, nib.Nifti1Header) and Path(sidecar).is_file():
            grid = _spm_grid(sidecar, grid)
            companions += (sidecar,)
    dtype = header.get_data_dtype()
    return grid, Layout(
        data_path, shape, dtype, int(offset), slope or 1.0, intercept or 0.0, False, companions
    )


def _spm_grid(path: str, plain: Grid) -> Grid:
    """SPM keeps an Analyze image's affine in a MATLAB file, for voxels counted from 1."""
    from scipy.io import loadmat

    try:
        # The older variable M leaves left and right to a setting of the SPM that wrote it.
        matrix = loadmat(path, variable_names=["mat"]).get("mat")
        if matrix is None:
            return plain
        affine = np.asarray(matrix, float).reshape(4, 4, -1)[:, :, 0]
    except Exception:  # SciPy raises many types for a damaged file
        raise ImageError.of(DAMAGED, path, "SPM's orientation file cannot be read") from None
    return Grid.from_affine(plain.shape, affine @ nib.affines.from_matvec(np.eye(3), [1, 1, 1]))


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
