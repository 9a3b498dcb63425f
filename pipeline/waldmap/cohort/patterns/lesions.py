"""What the lesion images were reduced to, and how it is kept between the workflow's jobs."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from msgspec import Struct
from zlib_ng import zlib_ng

from waldmap.base.errors import InputError
from waldmap.base.files import UNUSABLE, atomic_open, read_json, write_json
from waldmap.base.status import Status
from waldmap.cohort.images.grid import Grid
from waldmap.cohort.images.overlays import Atlas

BITS, ARRAYS, INDEX = "bits.npy", "lesions.npz", "lesions.json"
#: What `Lesions.save` writes, in that order.
FILES = (BITS, ARRAYS, INDEX)

_INDEX_FIELDS = (
    "subjects",
    "nan_voxels",
    "warnings",
    "checksums",
    "readings",
    "min_lesions",
    "atlas_name",
    "fingerprints",
)
_OPTIONAL_ARRAYS = ("people_minority", "mirrored")
_ARRAY_FIELDS = (
    "pattern_of_voxel",
    "status",
    "lesion_voxels",
    "outside_mask_voxels",
    "region_voxels",
)


class Index(Struct, frozen=True):
    """What `Lesions` holds besides arrays."""

    subjects: int
    patterns: int
    voxels: int
    grid: Grid
    regions: dict[str, str]
    nan_voxels: int
    warnings: list[str]
    checksums: dict[str, str]
    readings: dict[str, str] = {}
    min_lesions: int | None = None
    atlas_name: str | None = None
    fingerprints: list[str] = []
    bits_crc: int | None = None  # the arrays' file has its own


@dataclass(frozen=True, eq=False)
class Lesions:
    """A cohort's lesions as distinct patterns.

    Attributes
    ----------
    bits : uint64 array (patterns, ceil(subjects / 64))
        The analysed voxels' patterns, in order of their first voxel as NIfTI stores them. Subject
        i is bit i % 64 of word i // 64.
    voxels : int64 array
        The analysed voxels, as sorted C-order flat indices into ``grid.shape``.
    pattern_of_voxel : int32 array
        The row of ``bits`` for each of ``voxels``.
    counts : int32 volume
        Subjects with a lesion, inside the mask or not.
    status : uint8 volume
        Codes of `waldmap.base.status.Status`, with ``FITTED`` in the analysed voxels.
    lesion_voxels, outside_mask_voxels : int64 arrays (subjects,)
    region_voxels : int32 array (subjects, regions)
        Lesioned voxels in each of ``atlas.labels``, inside the mask or not. Without an atlas it
        has no columns.
    nan_voxels : int
        NaN values read as no lesion, over all subjects.
    checksums : dict
        The SHA-256 of every file read.
    people_minority : int32 volume or None
        With `repeated`, the fewer of: people with a lesion in some scan, and people without it
        in some scan.
    """

    grid: Grid
    subjects: int
    bits: np.ndarray
    voxels: np.ndarray
    pattern_of_voxel: np.ndarray
    counts: np.ndarray
    status: np.ndarray
    lesion_voxels: np.ndarray
    outside_mask_voxels: np.ndarray
    atlas: Atlas | None
    region_voxels: np.ndarray
    nan_voxels: int
    checksums: dict[str, str]
    warnings: list[str]
    readings: dict[str, str] = field(default_factory=dict)  # how the images were read
    people_minority: np.ndarray | None = None
    min_lesions: int | None = None  # what a percentage came to
    mirrored: np.ndarray | None = None  # with `mirror`: per subject, whether the lesion was
    atlas_name: str | None = None  # of `ATLASES`, if the atlas was given by name
    fingerprints: list[str] = field(default_factory=list)  # per subject, a hash of the lesion

    @property
    def measures(self) -> dict[str, np.ndarray]:
        """Per subject, the columns that a formula may use besides the table's."""
        voxels = self.lesion_voxels
        return {"lesion_voxels": voxels, "lesion_mm3": voxels * self.grid.voxel_mm3}

    @property
    def region_sizes(self) -> np.ndarray:
        """The voxels in each region, in the order of the columns of ``region_voxels``."""
        return self.atlas.sizes if self.atlas else np.zeros(0, np.int64)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write `FILES`. The index goes first and comes back last, so it marks a whole set."""
        root = Path(folder)
        (root / INDEX).unlink(missing_ok=True)
        bits = np.ascontiguousarray(self.bits)
        arrays = {name: getattr(self, name) for name in _ARRAY_FIELDS}
        arrays["counts"] = _narrowed(self.counts)
        if self.atlas:
            arrays["atlas"] = _narrowed(self.atlas.volume)
        arrays |= {k: v for k in _OPTIONAL_ARRAYS if (v := getattr(self, k)) is not None}
        with ThreadPoolExecutor(1) as pool:  # much of the time goes in waiting for the disk
            written = pool.submit(_write_bits, root / BITS, bits)
            with atomic_open(root / ARRAYS) as file:
                np.savez(file, **arrays)
            crc = zlib_ng.crc32(bits.data)
            written.result()
        index = Index(
            patterns=len(self.bits),
            voxels=len(self.voxels),
            grid=self.grid,
            bits_crc=crc,
            regions={str(k): name for k, name in self.atlas.names.items()} if self.atlas else {},
            **{name: getattr(self, name) for name in _INDEX_FIELDS},
        )
        write_json(root / INDEX, index)

    @classmethod
    def load(cls, folder: str | os.PathLike[str], *, verify: bool = False) -> "Lesions":
        """Read what `save` wrote, with ``bits`` memory-mapped, and read only to ``verify`` it."""
        root = Path(folder)
        try:
            index = read_json(root / INDEX, Index)
            names = {int(label): name for label, name in index.regions.items()}
            bits = np.load(root / BITS, mmap_mode="r")
            if verify and (len(bits), zlib_ng.crc32(bits.data)) != (index.patterns, index.bits_crc):
                raise ValueError(f"{BITS} fails its check")
            with (root / ARRAYS).open("rb") as file, np.load(file) as arrays:
                return cls(
                    grid=index.grid,
                    bits=bits,
                    voxels=np.flatnonzero(arrays["status"] == Status.FITTED),
                    counts=arrays["counts"].astype(np.int32),
                    atlas=Atlas(arrays["atlas"].astype(np.int32), names) if names else None,
                    **{name: arrays.get(name) for name in _OPTIONAL_ARRAYS},
                    **{name: arrays[name] for name in _ARRAY_FIELDS},
                    **{k: getattr(index, k) for k in _INDEX_FIELDS},
                )
        except UNUSABLE as error:
            raise InputError(
                f"The lesion patterns in {root} are missing or damaged ({error}). "
                f"Delete {root / INDEX} and run the study again."
            ) from None


def _write_bits(path: Path, bits: np.ndarray) -> None:
    """np.save would write through C, whose error on a full disk does not say so."""
    with atomic_open(path) as file:
        np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(bits))
        file.write(bits.data)


def _narrowed(volume: np.ndarray) -> np.ndarray:
    return volume.astype(np.min_scalar_type(volume.max()))
