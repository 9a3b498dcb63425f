"""The images that go with a study: its analysis mask, background and atlas."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from waldmap.cohort.images.alignment import reordering, resample
from waldmap.cohort.images.binary import NOISE, describe_values, is_whole, scaled
from waldmap.cohort.images.complaints import Complaints, ImageError, Kind
from waldmap.cohort.images.grid import Grid
from waldmap.cohort.images.image import Image, ImageLike, open_image
from waldmap.cohort.images.reference import Reference
from waldmap.cohort.images.region_checks import fitted_names, sides_of
from waldmap.cohort.images.region_names import read_labels
from waldmap.cohort.images.runs import changes

MAX_REGIONS = 5000

NOT_ONE_VOLUME = Kind(
    "More than one volume in a `mask`, `background` or `atlas`",
    "Give a single 3D image. Of a probabilistic atlas, that is the one called maxprob.",
)
NOT_LABELS = Kind(
    "The `atlas` is not a label image",
    f"Give one that has 0 outside and a positive whole number for each of up to {MAX_REGIONS:,} "
    "regions. Resample an atlas only by nearest neighbour.",
)
RESAMPLED = Kind(
    "Resampled to the grid of the lesion images", "This is right if both are in the same space."
)
NOISY_MASK = Kind(
    "The `mask` has values that look like rounding noise",
    "Every non-zero value counts as inside: set them to 0 if they should not.",
)
SHADED_MASK = Kind(
    "The `mask` is not binary",
    "Every non-zero value counts as inside, however small. If it is a probability map, a scan or "
    "a segmentation, make a binary mask of it.",
)
SHADED_ATLAS = Kind(
    "The `atlas` looks like a scan, a probability map or interpolated labels",
    "Each of its values is read as a region. Give a label image, resampled only by nearest "
    "neighbour.",
)


@dataclass(frozen=True, eq=False)
class Atlas:
    """Regions on the study's grid: 0 is no region, and ``names`` has every other label in it."""

    volume: np.ndarray
    names: dict[int, str]

    @classmethod
    def named(cls, volume: np.ndarray, given: dict[int, str]) -> "Atlas":
        names = {label: given.get(label, f"region {label}") for label in _labels_in(volume)}
        # Names become column names, so they must differ.
        while repeated := {name for name, uses in Counter(names.values()).items() if uses > 1}:
            names = {
                key: f"{name} ({key})" if name in repeated else name for key, name in names.items()
            }
        return cls(volume, names)

    @cached_property
    def labels(self) -> np.ndarray:
        """The regions' labels, sorted."""
        return np.array(sorted(self.names), np.int32)

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of voxels in each of `labels`."""
        return np.bincount(self.positions(self.volume[self.volume != 0]))[1:]

    def positions(self, labels: np.ndarray) -> np.ndarray:
        """The place of each of ``labels`` among the atlas's, from 1, and 0 for no region."""
        return np.searchsorted(self.labels, labels, side="right")


def read_background(source: ImageLike, grid: Grid, warnings: list[str]) -> np.ndarray:
    """A float32 volume on ``grid``, with 0 for values that are not finite."""
    found = Complaints()
    volume = background_of(open_image(source, "background"), Reference(grid), found)
    warnings.extend(message for message in found.messages() if message not in warnings)
    return volume


def mask_of(image: Image, reference: Reference, warnings: Complaints) -> np.ndarray:
    values = _values(image)
    inside = (values != 0) & ~np.isnan(values)
    levels = values[inside].astype(np.float64)
    sizes = np.abs(levels[np.isfinite(levels)])
    if sizes.size and sizes.min() < 1e-10 * sizes.max():
        warnings.add(NOISY_MASK, image.name)
    elif sizes.size and levels.max() - levels.min() > NOISE * sizes.max():
        warnings.add(SHADED_MASK, image.name, describe_values(levels))
    return _place(inside.view(np.uint8), image, "mask", reference, warnings).view(bool)


def background_of(image: Image, reference: Reference, warnings: Complaints) -> np.ndarray:
    with np.errstate(over="ignore"):
        values = _values(image).astype(np.float32)
    values[~np.isfinite(values)] = 0
    return _place(values, image, "background", reference, warnings)


def labels_of(image: Image, warnings: Complaints) -> np.ndarray:
    values = _values(image)
    if values.dtype.kind == "f":
        values = np.where(np.isnan(values), 0, values)
        if not is_whole(values):
            raise ImageError.of(NOT_LABELS, image.name, "it holds fractions")
        values = np.rint(values)
    low, high = values.min().item(), values.max().item()
    if low < 0 or high > np.iinfo(np.int32).max:
        raise ImageError.of(NOT_LABELS, image.name, f"values from {low:g} to {high:g}")
    if high > MAX_REGIONS and (regions := np.unique(values[values != 0]).size) > MAX_REGIONS:
        raise ImageError.of(NOT_LABELS, image.name, f"{regions:,} different values")
    labels = values.astype(np.int32)
    if _scattered(labels):
        warnings.add(SHADED_ATLAS, image.name)
    return labels


def _scattered(labels: np.ndarray) -> bool:
    """Whether values lie strewn about, or blend into each other at the regions' borders."""
    flat = labels.ravel(order="F")
    starts = np.flatnonzero(changes(flat))
    values, lengths = flat[starts], np.diff(starts, append=flat.size)
    present, run_of = np.unique(values, return_inverse=True)
    runs, voxels = np.bincount(run_of), np.bincount(run_of, lengths)
    strewn = (voxels < 1.3 * runs) & (voxels >= 5)
    # A lone voxel between two regions has a label between theirs a third of the time by chance.
    lone, rises = lengths[1:-1] == 1, np.diff(values) > 0
    blends = np.count_nonzero(lone & (rises[1:] == rises[:-1]))
    blended = blends > max(100, 0.55 * lone.sum(), 0.15 * len(starts))
    return bool(blended or (len(present) > 16 and 3 * strewn.sum() > len(present)))


def _labels_in(volume: np.ndarray) -> list[int]:
    flat = volume.ravel(order="K")
    return [label for label in np.unique(flat[changes(flat)]).tolist() if label]


def atlas_of(image: Image, reference: Reference, warnings: Complaints, path: str | None) -> Atlas:
    """The atlas on the study's grid, with names from the list at ``path``."""
    own, given = labels_of(image, warnings), {}
    volume = _place(own, image, "atlas", reference, warnings)
    if path is not None:  # held against the whole image, of which the study's grid may show a part
        sides = dict.fromkeys(_labels_in(own), 0)
        sides |= sides_of(own, image.grid if image.grid.oriented else reference.grid)
        given = fitted_names(read_labels(path, warnings, sides), sides, path, warnings)
    return Atlas.named(volume, given)


def _values(image: Image) -> np.ndarray:
    if image.length > 1:
        raise ImageError.of(NOT_ONE_VOLUME, image.name, f"{image.length} volumes")
    [(_, stored)] = image.volumes(lambda blocks: np.concatenate(list(blocks)))
    values = scaled(stored, image.layout.slope, image.layout.intercept)
    return values.reshape(image.grid.shape, order="F")


def _place(
    volume: np.ndarray, image: Image, key: str, reference: Reference, warnings: Complaints
) -> np.ndarray:
    reference.check(image, warnings, may_resample=True)
    if not volume.any():
        raise ImageError.of(Kind(f"The `{key}` is empty", "Give another image."), image.name)
    if order := reordering(image.grid, reference.grid):
        return np.ascontiguousarray(order.volume(volume))
    placed = resample(volume, image.grid, reference.grid, order=int(volume.dtype.kind == "f"))
    if not placed.any():
        remedy = f"The study's grid is {reference.describe()}. Give an image in that space."
        kind = Kind(f"The `{key}` lies wholly outside the lesion images", remedy)
        raise ImageError.of(kind, image.name, image.grid.describe())
    if key != "background":  # which changes no number, and is expected to have its own grid
        warnings.add(RESAMPLED, image.name, f"the `{key}`")
    return placed
