"""A cohort's lesion images, reduced to the distinct patterns that need a fit."""

import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from waldmap.cohort import overlays
from waldmap.cohort.binary import Lesion
from waldmap.cohort.findings import Findings, ImageError, Kind
from waldmap.cohort.grid import Grid
from waldmap.cohort.images import Image, ImageLike, open_image
from waldmap.cohort.labels import read_labels
from waldmap.cohort.overlays import Atlas
from waldmap.cohort.patterns import PatternFinder
from waldmap.cohort.reference import Reference, choose_reference
from waldmap.cohort.scan import LoadedSource, Source, Task, open_all, read_all
from waldmap.cohort.store import FILES, Lesions
from waldmap.cohort.streams import file_checksum
from waldmap.errors import InputError, suggest
from waldmap.progress import progress
from waldmap.status import Status

__all__ = ["FILES", "Lesions", "LoadedSource", "read_lesions"]

COPIES = Kind(
    "Subjects have identical files, with a lesion", "Check that none was copied by mistake."
)
_RESAMPLE = ("never", "nearest")
_OVERLAY_READERS = {
    "mask": overlays.mask_of,
    "atlas": overlays.labels_of,
    "background": overlays.background_of,
}


def read_lesions(
    sources: Sequence[Source],
    *,
    mask: ImageLike | None = None,
    background: ImageLike | None = None,
    atlas: ImageLike | None = None,
    atlas_labels: str | os.PathLike[str] | None = None,
    threshold: float | None = None,
    resample: str = "never",
    min_lesions: int = 1,
    table_rows: int | None = None,
    n_jobs: int = 1,
) -> Lesions:
    """Read every subject's lesion image once, and find the distinct patterns.

    Parameters
    ----------
    sources : sequence of ImageSource or LoadedSource
        One for each subject, in the order of the design's rows.
    mask, background, atlas : path or nibabel image, optional
        The background is only checked.
    atlas_labels : path, optional
        The names of the atlas's regions.
    threshold : float, optional
        Lesion is a value above it. Without it, every image must be binary.
    resample : {"never", "nearest"}
        What to do with a lesion image on another grid than most.
    min_lesions : int
        Analyse voxels that are lesioned in at least this many subjects.
    table_rows : int, optional
        The number of volumes that a 4D image must have.
    n_jobs : int
        Reading threads. The result does not depend on it.

    Raises
    ------
    InputError
        With the problems of all images, grouped by kind.
    """
    _check_settings(sources, threshold, resample)
    problems, warnings = Findings(), Findings()

    def attempt(step: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return step(*arguments)
        except InputError as error:
            problems.add_error(error)
            return None

    tasks = open_all(sources, table_rows, n_jobs, problems)
    given = {"mask": mask, "atlas": atlas, "background": background}
    extras: dict[str, Image] = {
        key: image
        for key, source in given.items()
        if source is not None and (image := attempt(open_image, source, f"the {key} image"))
    }
    names = {} if atlas_labels is None else attempt(read_labels, atlas_labels)
    if atlas_labels is not None and atlas is None:
        problems.add_error(InputError("`atlas_labels` is set without an `atlas`. Set both."))
    if not tasks:
        raise InputError(*problems.messages())

    reference = choose_reference([task.image for task in tasks], list(extras.values()))
    _check_grids(tasks, reference, resample == "nearest", problems, warnings)
    volumes = {
        key: attempt(_OVERLAY_READERS[key], image, reference, warnings)
        for key, image in extras.items()
    }
    regions = None
    if volumes.get("atlas") is not None and names is not None:
        path = str(atlas_labels)
        regions = attempt(overlays.name_regions, volumes["atlas"], names, path, warnings)

    tally = _Tally(len(sources), reference.grid, volumes.get("mask"), regions)
    del volumes
    _read_into(tally, tasks, threshold, n_jobs, problems, warnings)
    if problems:
        raise InputError(*problems.messages())
    _note_copies(tasks, tally.lesion_voxels, warnings)
    images = [*(task.image for task in tasks), *extras.values()]
    checksums = {path: digest for image in images for path, digest in image.checksums.items()}
    if atlas_labels is not None:
        checksums[os.fspath(atlas_labels)] = file_checksum(os.fspath(atlas_labels))
    return tally.finish(min_lesions, checksums, warnings.messages())


class _Tally:
    """Running totals. Volumes are flat, with the first axis fastest as in the files."""

    def __init__(
        self, subjects: int, grid: Grid, mask: np.ndarray | None, atlas: Atlas | None
    ) -> None:
        self.subjects, self.grid, self.atlas = subjects, grid, atlas
        self.inside = None if mask is None else mask.ravel(order="F")
        self.labels = None if atlas is None else atlas.volume.ravel(order="F")
        self.counts = np.zeros(grid.size, np.int32)
        self.finder = PatternFinder(subjects, grid.size)
        self.lesion_voxels = np.zeros(subjects, np.int64)
        self.outside_mask_voxels = np.zeros(subjects, np.int64)
        self.region_voxels = np.zeros((subjects, len(atlas.names) if atlas else 0), np.int32)
        self.nan_voxels = 0

    def add(self, subject: int, lesion: Lesion) -> None:
        voxels = lesion.voxels.astype(np.intp)
        self.counts[voxels] += 1
        self.nan_voxels += lesion.nan_voxels
        self.lesion_voxels[subject] = voxels.size
        if self.atlas is not None and self.labels is not None:
            self.region_voxels[subject] = self.atlas.count(self.labels[voxels])
        if self.inside is not None:
            voxels = voxels[self.inside[voxels]]
            self.outside_mask_voxels[subject] = lesion.voxels.size - voxels.size
        self.finder.add(subject, voxels)

    def finish(self, min_lesions: int, checksums: dict[str, str], warnings: list[str]) -> Lesions:
        shape = self.grid.shape
        counts = np.ascontiguousarray(self.counts.reshape(shape, order="F"))
        status = np.full(shape, Status.FITTED, np.uint8)
        status[counts < min_lesions] = Status.TOO_FEW_LESIONS
        status[counts == self.subjects] = Status.ALWAYS_LESIONED
        if self.inside is not None:
            status[~self.inside.reshape(shape, order="F")] = Status.OUTSIDE_MASK
        status[counts == 0] = Status.NO_LESION
        voxels = np.flatnonzero(status == Status.FITTED)
        if not voxels.size:
            raise InputError(_why_no_voxel(counts, status, min_lesions), *warnings)
        stored = np.ravel_multi_index(np.unravel_index(voxels, shape), shape, order="F")
        bits, pattern_of_voxel = self.finder.finish(stored)
        return Lesions(
            grid=self.grid,
            subjects=self.subjects,
            bits=bits,
            voxels=voxels,
            pattern_of_voxel=pattern_of_voxel,
            counts=counts,
            status=status,
            lesion_voxels=self.lesion_voxels,
            outside_mask_voxels=self.outside_mask_voxels,
            atlas=self.atlas,
            region_voxels=self.region_voxels,
            nan_voxels=self.nan_voxels,
            checksums=checksums,
            warnings=warnings,
        )


def _check_settings(sources: Sequence[Source], threshold: float | None, resample: str) -> None:
    problems = []
    if not sources:
        problems.append("There is no lesion image to read. Check `images` and the table.")
    if threshold is not None and not np.isfinite(threshold):
        problems.append(f"`threshold` is {threshold}. Give a finite number.")
    if resample not in _RESAMPLE:
        problems.append(f"`resample` cannot be '{resample}'. {suggest(resample, _RESAMPLE)}")
    if problems:
        raise InputError(*problems)


def _check_grids(
    tasks: list[Task], reference: Reference, resample: bool, problems: Findings, warnings: Findings
) -> None:
    for task in tasks:
        try:
            reference.check(task.image, warnings, may_resample=resample)
        except ImageError as error:
            problems.add_error(error)
            task.placeable = False


def _read_into(
    tally: _Tally,
    tasks: list[Task],
    threshold: float | None,
    n_jobs: int,
    problems: Findings,
    warnings: Findings,
) -> None:
    """Read every image. After a problem the rest are still checked, but no longer tallied."""
    outcomes = read_all(tasks, tally.grid, threshold, n_jobs)
    for task, outcome in progress(outcomes, "Reading images", tally.subjects):
        if isinstance(outcome, ImageError):
            problems.add_error(outcome)
        elif not problems:
            volume, lesion = outcome
            for kind in lesion.warnings:
                warnings.add(kind, task.name(volume))
            for subject in task.subjects[volume]:
                tally.add(subject, lesion)


def _note_copies(tasks: list[Task], lesion_voxels: np.ndarray, warnings: Findings) -> None:
    originals: dict[tuple[str, ...], Task] = {}
    for task in tasks:
        content = tuple(task.image.checksums.values())
        if content and task.image.length == 1 and lesion_voxels[task.subjects[0][0]]:
            original = originals.setdefault(content, task)
            if original is not task:
                warnings.add(COPIES, task.image.name, f"the same as {original.image.name}")


def _why_no_voxel(counts: np.ndarray, status: np.ndarray, min_lesions: int) -> str:
    too_few = counts[status == Status.TOO_FEW_LESIONS]
    if too_few.size:
        return (
            f"`min_lesions: {min_lesions}` leaves no voxel to analyse: the most subjects with a "
            f"lesion in a voxel that could be analysed is {too_few.max()}. Lower `min_lesions`."
        )
    if (status == Status.ALWAYS_LESIONED).any():
        return (
            "There is no voxel to analyse: wherever one subject has a lesion, all have. Check "
            "that `images` gives each subject their own file, and any `threshold` or `mask`."
        )
    if counts.any():
        return (
            f"The `mask` leaves no voxel to analyse: all {np.count_nonzero(counts):,} lesioned "
            "voxels lie outside it. Check that it is in the space of the lesion images."
        )
    return (
        "There is no voxel to analyse: no subject has a lesion. Check `images` and any `threshold`."
    )
