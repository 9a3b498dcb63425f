"""NRRD files, which 3D Slicer and ITK write.

pynrrd parses the header. Its reader of voxels would unpack without limit and skip gzip's check.
"""

import bz2
import gzip
import io
import math
import re
import zlib
from collections.abc import Mapping
from functools import partial
from typing import Any

import nibabel as nib
import numpy as np

from waldmap.cohort.images.complaints import ImageError, Kind
from waldmap.cohort.images.formats.layout import Layout
from waldmap.cohort.images.grid import Grid
from waldmap.cohort.images.sources import nrrd_data_file
from waldmap.cohort.images.streams import DAMAGED, open_stream

UNSUPPORTED = Kind("NRRD file of a kind that waldmap does not read", "Save it as NIfTI.")
LAYERED = Kind(
    "The segmentation has several layers, as Slicer saves segments that overlap",
    "Export the lesion's segments alone to a labelmap, and save that.",
)

Header = Mapping[str, Any]

_MAX_HEADER = 1 << 22
_BLOCK = 1 << 20
_TO_RAS = {"ras": [1, 1, 1], "las": [-1, 1, 1], "lps": [-1, -1, 1]}
_MM = {"": 1, "mm": 1, "cm": 10, "m": 1000, "um": 1e-3, "micron": 1e-3, "microns": 1e-3}
_TEXT, _GZIP, _BZIP2 = ("ascii", "text", "txt"), ("gzip", "gz"), ("bzip2", "bz2")
_SPATIAL = ("domain", "space", "???", "none")


def read_nrrd(path: str) -> tuple[Grid, Layout]:
    import nrrd

    with open_stream(path) as stream:
        start = stream.read(_MAX_HEADER)
    end = re.search(rb"\r?\n\r?\n|\Z", start)
    offset = end.end() if end else 0
    try:
        header = nrrd.read_header(io.BytesIO(start[:offset]))
        sizes = [int(size) for size in header["sizes"]]
        if len(sizes) != header["dimension"] or min(sizes) < 1:
            raise ValueError("its sizes do not fit its dimension")
        axes, encoding = _spatial_axes(header, len(sizes)), header["encoding"].lower()
        grid, dtype = _grid(header, axes), _dtype(header)
    except Exception as error:  # pynrrd lets Python's own errors through
        raise ImageError.of(DAMAGED, path, f"its header is invalid: {error}") from None
    if len(axes) != 3:
        raise ImageError.of(UNSUPPORTED, path, f"{len(axes)} spatial axes")
    if encoding not in ("raw", "hex", *_TEXT, *_GZIP, *_BZIP2):
        raise ImageError.of(UNSUPPORTED, path, f"encoding {encoding}")
    if re.search(r"^LIST\b|%\d*d", header.get("data file", header.get("datafile", ""))):
        raise ImageError.of(UNSUPPORTED, path, "its voxels are in several files")
    order = axes + [axis for axis in range(len(sizes)) if axis not in axes]
    shape = tuple(sizes[axis] for axis in order)
    segments = [name for key, name in header.items() if re.fullmatch(r"Segment\d+_Name", key)]
    if segments and math.prod(shape[3:]) > 1:
        raise ImageError.of(LAYERED, path, ", ".join(segments[:8]))
    data = nrrd_data_file(path)
    decode = partial(_voxels, data or path, 0 if data else offset, header, dtype, order)
    # Slicer saves an empty segmentation as one voxel.
    blank = math.prod(shape) == 1 and any(key.startswith("Segment") for key in header)
    headers = (path,) if data else ()
    return grid, Layout(
        data or path, shape, dtype, 0, companions=headers, decode=decode, blank=blank
    )


def _spatial_axes(header: Header, rank: int) -> list[int]:
    if "space directions" in header:
        steps = enumerate(header["space directions"])
        return [axis for axis, step in steps if step is not None and np.isfinite(step).all()]
    kinds = header.get("kinds", ["domain"] * rank)
    return [axis for axis, kind in enumerate(kinds) if kind.lower() in _SPATIAL][:3]


def _grid(header: Header, axes: list[int]) -> Grid:
    shape = tuple(int(header["sizes"][axis]) for axis in axes)
    if "space directions" not in header or len(axes) != 3:
        spacings = (abs(float(header.get("spacings", [1] * 16)[axis])) for axis in axes)
        return Grid(shape, tuple(size if 0 < size < math.inf else 1.0 for size in spacings))
    units = np.array([_MM[unit.lower()] for unit in header.get("space units", [""] * 3)])
    steps = np.array([header["space directions"][axis] for axis in axes]).T * units[:, None]
    space = header.get("space", "").lower()
    space = "".join(word[0] for word in space.split("-")) if "-" in space else space
    if space not in _TO_RAS:  # such as scanner-xyz, which names no side
        return Grid(shape, tuple(np.linalg.norm(steps, axis=0).tolist()))
    affine = nib.affines.from_matvec(steps, header.get("space origin", np.zeros(3)) * units)
    return Grid.from_affine(shape, np.diag([*_TO_RAS[space], 1]) @ affine + 0.0)


def _dtype(header: Header) -> np.dtype:
    """As pynrrd reads one voxel of this type."""
    import nrrd

    one = {"dimension": 1, "sizes": np.array([1]), "encoding": "raw", "type": header["type"]}
    if "endian" in header or header["encoding"].lower() in _TEXT:
        one["endian"] = header.get("endian", "little")
    return nrrd.read_data(one, io.BytesIO(bytes(8))).dtype


def _voxels(
    path: str, offset: int, header: Header, dtype: np.dtype, order: list[int]
) -> np.ndarray:
    sizes, encoding = [int(size) for size in header["sizes"]], header["encoding"].lower()
    lines, skip = (header.get(f"{k} skip", header.get(f"{k}skip", 0)) for k in ("line", "byte"))
    count = math.prod(sizes)
    most = count * (32 if encoding in (*_TEXT, "hex") else dtype.itemsize + 1) + _MAX_HEADER
    with open_stream(path) as stream:  # which unpacks a data file that is gzipped whole
        stream.skip(offset)
        data = _at_most(stream, most).split(b"\n", max(lines, 0))[-1]
    try:
        if encoding in _BZIP2:
            data = _at_most(bz2.BZ2File(io.BytesIO(data)), most)
        elif encoding in _GZIP and (offset or data.startswith(b"\x1f\x8b\x08")):
            data = _at_most(gzip.GzipFile(fileobj=io.BytesIO(data)), most)
        data = data[-count * dtype.itemsize :] if skip == -1 else data[skip:]
        if encoding in _TEXT:
            values = np.array(data.replace(b",", b" ").split(), dtype=np.float64)
        else:
            values = np.frombuffer(
                bytes.fromhex(data.decode()) if encoding == "hex" else data, dtype
            )
    except (OSError, EOFError, ValueError, zlib.error):
        raise ImageError.of(DAMAGED, path, f"its voxels are not valid {encoding} data") from None
    if values.size != count:
        raise ImageError.of(
            DAMAGED, path, f"{values.size:,} voxels, where its header says {count:,}"
        )
    return values.reshape(sizes, order="F").transpose(order)


def _at_most(stream: Any, size: int) -> bytes:
    """Read in blocks, so that memory goes to what the file holds and not to what it claims."""
    data = bytearray()
    while len(data) < size and (block := stream.read(_BLOCK)):
        data += block
    return bytes(data)
