"""A voxel grid and its place in the world, as a NIfTI header states it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import nibabel as nib
import numpy as np

_MM_PER_UNIT = {1: 1000.0, 3: 0.001}  # NIfTI's metre and micron; any other code is read as mm
_QFORM_FIELDS = ("quatern_b", "quatern_c", "quatern_d", "qoffset_x", "qoffset_y", "qoffset_z")
_SFORM_FIELDS = ("srow_x", "srow_y", "srow_z")
_ALIGNED, _LAST_CODE = 2, 5


@dataclass(frozen=True)
class Grid:
    """The spatial fields of a NIfTI header. They are kept as stored, so outputs repeat them.

    A form whose code is 0 holds zeros.
    """

    shape: tuple[int, ...]
    zooms: tuple[float, ...]
    units: int = 2
    sform_code: int = 0
    sform: tuple[float, ...] = (0.0,) * 12
    qform_code: int = 0
    quaternion_and_offset: tuple[float, ...] = (0.0,) * 6
    qfac: float = 1.0

    @classmethod
    def of(cls, image: Any) -> "Grid":
        """The grid of a nibabel image."""
        header, affine = image.header, image.affine
        grid = cls.from_header(header, image.shape)
        if affine is None:
            return grid
        if isinstance(header, nib.AnalyzeHeader):
            # nibabel makes up an affine for a header that has none. Any other affine is the user's.
            stated = grid.affine if grid.oriented else header.get_base_affine()
            if np.allclose(affine, stated, rtol=0, atol=1e-4):
                return grid
        return cls.from_affine(image.shape, affine, grid.units)

    @classmethod
    def from_header(cls, header: Any, shape: tuple[int, ...]) -> "Grid":
        """The grid that a header states. Only NIfTI's can state an orientation."""
        nifti = isinstance(header, nib.Nifti1Header)
        sizes = header["pixdim"][1:4] if nifti else (*header.get_zooms(), 1, 1)[:3]
        zooms = tuple(abs(size) if 0 < abs(size) < np.inf else 1.0 for size in _floats(sizes))
        fields: dict[str, Any] = {}
        if nifti:
            units = int(header["xyzt_units"]) & 7
            fields["units"] = units if units <= 3 else 0
            if code := _code(header["sform_code"]):
                fields.update(sform_code=code, sform=_floats([header[f] for f in _SFORM_FIELDS]))
            if code := _code(header["qform_code"]):
                qform = _floats([header[field] for field in _QFORM_FIELDS])
                valid = np.isfinite(qform).all() and np.linalg.norm(qform[:3]) < 1.001
                # A broken qform matters only where there is no sform to use.
                if valid or "sform" not in fields:
                    fields.update(
                        qform_code=code,
                        quaternion_and_offset=qform if valid else (np.nan,) * 6,
                        qfac=-1.0 if header["pixdim"][0] < 0 else 1.0,
                    )
        return cls(_three(shape), zooms, **fields)

    @classmethod
    def from_affine(cls, shape: tuple[int, ...], affine: np.ndarray, units: int = 2) -> "Grid":
        """A grid whose sform is ``affine``."""
        zooms = _floats(nib.affines.voxel_sizes(affine))
        return cls(_three(shape), zooms, units, _ALIGNED, _floats(affine[:3]))

    @property
    def oriented(self) -> bool:
        """Whether the header says where left, front and top are."""
        return bool(self.sform_code or self.qform_code)

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1] * self.shape[2]

    @property
    def affine(self) -> np.ndarray:
        """Voxel to world, in the header's units: the sform, else the qform, else voxel sizes."""
        if self.sform_code:
            return np.array([*self.sform, 0, 0, 0, 1]).reshape(4, 4)
        return self.qform if self.qform_code else np.diag([*self.zooms, 1.0])

    @property
    def qform(self) -> np.ndarray:
        b, c, d, *offset = self.quaternion_and_offset
        # As in NIfTI's own library, a remainder within float32's rounding is a half turn.
        remainder = 1 - (b * b + c * c + d * d)
        a = np.sqrt(remainder) if remainder > 3.6e-7 else 0.0
        rotation = nib.quaternions.quat2mat([a, b, c, d])
        return nib.affines.from_matvec(rotation * self.zooms * [1, 1, self.qfac], offset)

    @property
    def mm_per_unit(self) -> float:
        return _MM_PER_UNIT.get(self.units, 1.0)

    @property
    def affine_mm(self) -> np.ndarray:
        """Voxel to world, in millimetres whatever the header's units."""
        return np.diag([self.mm_per_unit] * 3 + [1.0]) @ self.affine

    @property
    def voxel_mm3(self) -> float:
        first, second, third = self.affine_mm[:3, :3].T
        return abs(float(np.cross(first, second) @ third))

    @cached_property
    def axes(self) -> str:
        """Where each storage axis points, such as ``RAS``."""
        return "".join(nib.aff2axcodes(self.affine))

    def describe(self) -> str:
        """The geometry in one line, for messages."""
        sizes = "×".join(f"{size:.6g}" for size in nib.affines.voxel_sizes(self.affine_mm))
        text = f"{'×'.join(map(str, self.shape))} voxels of {sizes} mm"
        if not self.oriented:
            return f"{text}, no orientation"
        rows = (" ".join(f"{value + 0:.7g}" for value in row) for row in self.affine_mm[:3])
        return f"{text}, {self.axes}, affine [{'; '.join(rows)}]"

    def image(self, data: np.ndarray, intent: str | int = "none") -> nib.Nifti1Image:
        """A NIfTI-1 image of ``data`` with this geometry, unscaled and of the data's type.

        Parameters
        ----------
        data : ndarray
            A volume of this grid's shape. Booleans are stored as uint8.
        intent : str or int
            A NIfTI intent, by nibabel's name or by its code.
        """
        if data.shape[:3] != self.shape:
            raise ValueError(f"Data of shape {data.shape} do not fit a grid of {self.shape}.")
        if data.dtype == bool:
            data = data.astype(np.uint8)
        header = nib.Nifti1Header()
        header.set_data_shape(data.shape)
        header.set_data_dtype(data.dtype)
        header.set_intent(intent)
        header["pixdim"][:4] = (self.qfac, *self.zooms)
        header["xyzt_units"] = self.units
        header["sform_code"], header["qform_code"] = self.sform_code, self.qform_code
        for field, row in zip(_SFORM_FIELDS, np.reshape(self.sform, (3, 4)), strict=True):
            header[field] = row
        quaternion = np.array(self.quaternion_and_offset[:3])
        if quaternion @ quaternion > 1 + 3e-7:  # nibabel refuses more than rounding above 1
            quaternion /= np.linalg.norm(quaternion)
        qform = (*quaternion, *self.quaternion_and_offset[3:])
        for field, value in zip(_QFORM_FIELDS, qform, strict=True):
            header[field] = value
        # Given any affine but the header's own, nibabel would reset both codes.
        image = nib.Nifti1Image(data, header.get_best_affine(), header)
        image.header.set_slope_inter(1, 0)
        return image


def is_invertible(affine: np.ndarray) -> bool:
    # Outputs store it as float32.
    if not (np.abs(affine) < np.finfo(np.float32).max).all():
        return False
    largest, _, smallest = np.linalg.svd(affine[:3, :3], compute_uv=False)
    return bool(smallest > max(1e-6 * largest, 1e-12))


def _floats(values: Any) -> tuple[float, ...]:
    return tuple(np.asarray(values, dtype=float).ravel().tolist())


def _three(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(int(length) for length in (*shape, 1, 1)[:3])


def _code(stored: Any) -> int:
    """Any positive code means that the form is set, but only the known ones can be written."""
    code = int(stored)
    return _ALIGNED if code > _LAST_CODE else max(code, 0)
