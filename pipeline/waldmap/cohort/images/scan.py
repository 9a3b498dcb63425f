"""One pass over every subject's image, in parallel and in bounded memory."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import compress
from pathlib import Path
from typing import Any

from nibabel.spatialimages import SpatialImage

from waldmap.base.progress import progress
from waldmap.base.prose import counted, listing
from waldmap.cohort.images.alignment import AS_STORED, reordering, resample_voxels
from waldmap.cohort.images.binary import NOT_BINARY, Lesion, Rule, find_lesion
from waldmap.cohort.images.complaints import Complaints, ImageError, Kind
from waldmap.cohort.images.grid import Grid
from waldmap.cohort.images.image import Image, ImageLike, open_image
from waldmap.cohort.images.kept import Kept
from waldmap.cohort.images.runs import count, encode, to_edges, to_voxels
from waldmap.cohort.images.sources import ImageSource
from waldmap.cohort.images.streams import in_annex

_AT_A_TIME = 8  # images for a thread

SHARED = Kind(
    "Subjects share one image",
    "Give each subject a file of their own: check `images`, and the table for repeated rows.",
)
NOT_3D = Kind(
    "A subject's image has several volumes",
    "Give one 3D image per subject, or set `images` to a single 4D file in table order.",
)
WRONG_LENGTH = Kind(
    "The 4D image does not match the table",
    "It needs one volume for each row, in table order, rows with missing values included. For one "
    "file per subject, put a {column} in `images`.",
)
RESAMPLED = Kind(
    "Lesion image resampled to the study's grid by nearest neighbour",
    "This is right if the images are all registered to the same space.",
)
CROPPED = Kind(
    "Part of the lesion lies beyond the study's grid and was lost", "Check the registration."
)
VANISHED = Kind("Resampling left nothing of the lesion", "The subject counts as having none.")


@dataclass(frozen=True)
class LoadedSource:
    """Like `ImageSource`, for a nibabel image. Subjects of a 4D image share the one object."""

    subject: str
    image: SpatialImage
    volume: int | None = None
    person: int | None = None
    mirrored: bool = False


Source = ImageSource | LoadedSource


@dataclass
class Task:
    """An image, and for each volume in use the positions of its subjects in the cohort."""

    image: Image
    subjects: dict[int, list[int]] = field(default_factory=dict)
    placeable: bool = True

    def name(self, volume: int) -> str:
        if self.image.length == 1:
            return self.image.name
        return f"volume {volume + 1} of {self.image.name}"

    def positions(self) -> list[Image]:
        """The image, or if its volumes have different grids, each as an image of its own."""
        image = self.image
        if not image.layout.placement.moved:
            return [] if image.layout.blank else [image]
        return [replace(image, name=self.name(i), grid=image.grid_of(i)) for i in self.subjects]


Outcome = tuple[int, Lesion] | ImageError


def open_all(
    sources: Sequence[Source], table_rows: int | None, kept: Kept, n_jobs: int, problems: Complaints
) -> list[Task]:
    """Check every header, and that each subject has a volume of their own."""
    users: dict[str | int, list[int]] = {}
    for position, source in enumerate(sources):
        key = source.path if isinstance(source, ImageSource) else id(source.image)
        users.setdefault(key, []).append(position)
    known: dict[str | int, Image] = {
        key: kept.image(key) for key in users if isinstance(key, str) and key in kept
    }
    opened = _in_order(_open, [sources[users[key][0]] for key in users if key not in known], n_jobs)
    tasks = []
    for key, positions in progress(users.items(), "Checking headers", len(users)):
        image = known.get(key) or next(opened)
        if isinstance(image, ImageError):
            problems.add_error(image)
            continue
        task = Task(image)
        for position in positions:
            volume = sources[position].volume
            if volume is None and image.length > 1:
                problems.add(NOT_3D, image.name, f"{image.length} volumes")
                continue
            if volume is not None and table_rows not in (None, image.length):
                detail = f"{counted(image.length, 'volume')} for {table_rows} rows"
                problems.add(WRONG_LENGTH, image.name, detail)
            elif not 0 <= (volume or 0) < image.length:
                problems.add(WRONG_LENGTH, image.name, f"it ends with volume {image.length}")
            task.subjects.setdefault(volume or 0, []).append(position)
        tasks.append(task)
    _check_sharing(sources, tasks, problems)
    return tasks


def read_all(
    tasks: Sequence[Task], grid: Grid, kept: Kept, n_jobs: int
) -> Iterator[tuple[Task, Outcome]]:
    """Each volume's index and its lesion on ``grid``, or what is wrong with it."""
    # Threads would only contend over a lesion that needs neither reading nor moving. A 4D file is
    # one gzip stream, which only one thread can unpack.
    threaded = [
        task.image.length == 1
        and (task.image.name not in kept or reordering(task.image.grid, grid) != AS_STORED)
        for task in tasks
    ]
    outcomes = _in_order(
        lambda task: list(_read(task, grid, kept)), list(compress(tasks, threaded)), n_jobs
    )
    for task, elsewhere in zip(tasks, threaded, strict=True):
        for outcome in next(outcomes) if elsewhere else _read(task, grid, kept):
            yield task, outcome


def read_ahead(kept: Kept, n_jobs: int) -> None:
    """Fill ``kept``. An image with a fault is left for `read_all`, which reports all together."""

    def read(path: str) -> None:
        image = _open(ImageSource("", path))
        if isinstance(image, Image) and image.length == 1:
            _lesions(Task(image, {0: []}), kept)

    paths = kept.unread()
    for _ in progress(_in_order(read, paths, n_jobs), "Reading images", len(paths)):
        pass


def loses_lesion(tasks: Sequence[Task], kept: Kept, grid: Grid) -> bool:
    """Whether any lesion fails to reach ``grid`` whole. The reading stops at the first."""
    return any(
        isinstance(outcome, ImageError) or {CROPPED, VANISHED}.intersection(outcome[1].warnings)
        for task in tasks
        for outcome in _read(task, grid, kept)
    )


def _open(source: Source) -> Image | ImageError:
    image: ImageLike = source.path if isinstance(source, ImageSource) else source.image
    name = f"the image of {source.subject}" if source.volume is None else "the 4D image"
    try:
        return open_image(image, name)
    except ImageError as error:
        return error.with_traceback(None)


def _read(task: Task, grid: Grid, kept: Kept) -> Iterator[Outcome]:
    image = task.image
    boxed = (
        image.grid != grid
        and 2 * image.grid.size * image.grid.voxel_mm3 < grid.size * grid.voxel_mm3
    )
    # Only a box that was cut from a larger image may be lesion throughout.
    whole = kept.rule == Rule() and task.placeable and not boxed
    for outcome in _lesions(task, kept):
        if isinstance(outcome, ImageError):
            yield outcome
            continue
        volume, lesion = outcome
        if whole and len(lesion.edges) == 2 and count(lesion.edges) == image.grid.size:
            detail = f"every voxel is {lesion.values.high:g}, and none is 0"
            yield ImageError.of(NOT_BINARY, task.name(volume), detail)
            continue
        if image.layout.blank:
            lesion.edges = lesion.edges[:0]
        elif task.placeable:
            move(lesion, image.grid_of(volume), grid)
        yield outcome


def _lesions(task: Task, kept: Kept) -> Iterable[Outcome]:
    """The lesions on the image's own grid."""
    image = task.image
    if image.name in kept:
        return [(0, kept.lesion(image.name))] if 0 in task.subjects else []
    if image.length > 1:
        return _decode(task, kept.rule)
    # A corrupt file's values are no further problem, so only its last outcome counts.
    outcomes = list(_decode(task, kept.rule))[-1:]
    if outcomes and not isinstance(outcomes[0], ImageError):
        kept.add(image, outcomes[0][1])
    return outcomes


def _decode(task: Task, rule: Rule) -> Iterator[Outcome]:
    scaling = task.image.layout.slope, task.image.layout.intercept
    try:
        for volume, stored in task.image.volumes(encode, task.subjects):
            try:
                lesion = find_lesion(stored, *scaling, rule, task.name(volume))
            except ImageError as error:
                # A fresh error, as the caught one's traceback would keep the volume in memory.
                yield ImageError.of(error.kind, error.item)
                continue
            yield volume, lesion
    except ImageError as error:
        yield ImageError.of(error.kind, error.item)


def move(lesion: Lesion, source: Grid, target: Grid) -> None:
    """Put a lesion on the target grid."""
    order = reordering(source, target)
    if order == AS_STORED:
        return
    stored = to_voxels(lesion.edges)
    if order:
        lesion.edges = to_edges(order.voxels(stored, source.shape))
        return
    voxels, beyond = resample_voxels(stored, source, target)
    lesion.stored, lesion.edges = (source, lesion.edges), to_edges(voxels)
    lesion.resampled, lesion.beyond_mm3 = True, beyond * source.voxel_mm3
    lesion.warnings.append(RESAMPLED)
    if beyond:
        lesion.warnings.append(CROPPED)
    if stored.size and not voxels.size:
        lesion.warnings.append(VANISHED)


def _check_sharing(sources: Sequence[Source], tasks: list[Task], problems: Complaints) -> None:
    sharers: dict[tuple[tuple[str, str], int], list[tuple[str, str]]] = {}
    real_folder = cache(os.path.realpath)
    for task in tasks:
        if task.image.array is not None:  # which the caller may repeat on purpose
            continue
        path = Path(task.image.layout.path)
        # git-annex links all files of equal content, such as empty masks, to one object.
        if path.is_symlink() and not in_annex(str(path)):
            file = os.path.split(os.path.realpath(path))
        else:
            file = real_folder(str(path.parent)), path.name
        for volume, positions in task.subjects.items():
            users = ((task.name(volume), sources[position].subject) for position in positions)
            sharers.setdefault((file, volume), []).extend(users)
    for shared in sharers.values():
        if len(shared) > 1:
            problems.add(SHARED, shared[0][0], listing([name for _, name in shared], 5))


def _in_order(work: Callable[[Any], Any], items: Sequence[Any], n_jobs: int) -> Iterator[Any]:
    """Results from threads, which stay only a few items ahead of their consumer."""

    def some(start: int) -> list[Any]:
        return [work(item) for item in items[start : start + _AT_A_TIME]]

    pending: deque[Future[list[Any]]] = deque()
    with ThreadPoolExecutor(n_jobs) as pool:  # zlib-ng, hashlib and NumPy release the GIL
        for start in range(0, len(items), _AT_A_TIME):
            pending.append(pool.submit(some, start))
            if len(pending) > 2 * n_jobs:
                yield from pending.popleft().result()
        while pending:
            yield from pending.popleft().result()
