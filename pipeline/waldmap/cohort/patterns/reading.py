"""A cohort's lesion images, reduced to the distinct patterns that need a fit."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from waldmap.base.errors import InputError
from waldmap.base.files import file_checksum
from waldmap.base.progress import progress
from waldmap.base.prose import listing
from waldmap.cohort.images import overlays
from waldmap.cohort.images.atlases.cache import NamedAtlas
from waldmap.cohort.images.atlases.regions import named_atlas_on, space_warnings
from waldmap.cohort.images.binary import Rule
from waldmap.cohort.images.complaints import Complaints, ImageError, Kind
from waldmap.cohort.images.image import Image, ImageLike, open_image
from waldmap.cohort.images.kept import Kept
from waldmap.cohort.images.reference import choose_reference, note_sideless
from waldmap.cohort.images.region_checks import either_side
from waldmap.cohort.images.region_names import read_labels
from waldmap.cohort.images.scan import Source, Task, loses_lesion, open_all, read_all
from waldmap.cohort.patterns import account
from waldmap.cohort.patterns.comparison import Seen, compare
from waldmap.cohort.patterns.growth import Earlier
from waldmap.cohort.patterns.lesions import Lesions
from waldmap.cohort.patterns.mirroring import Mirror, Setting
from waldmap.cohort.patterns.tally import Tally

COPIES = Kind(
    "Subjects have identical files, with a lesion", "Check that none was copied by mistake."
)


def read_lesions(
    sources: Sequence[Source],
    *,
    mask: ImageLike | None = None,
    background: ImageLike | None = None,
    atlas: ImageLike | NamedAtlas | None = None,
    atlas_labels: str | os.PathLike[str] | None = None,
    threshold: float | None = None,
    lesion_labels: Sequence[int] | None = None,
    resample: str = "never",
    mirror: Setting | None = None,
    min_lesions: int | str = 1,
    table_rows: int | None = None,
    n_jobs: int = 1,
    kept: Kept | None = None,
    earlier: Callable[[], Earlier | None] = lambda: None,
) -> Lesions:
    """Read every subject's lesion image once, and find the distinct patterns.

    ``sources`` are in the order of the design's rows, and a 4D image must have ``table_rows``
    volumes. The other keywords are the config's; the background is only checked. The problems of
    all images are raised together, grouped by kind.

    Images in ``kept`` are not read, and the others are added to it. ``earlier`` gives any earlier
    result, once it is needed. Neither changes the result, its warnings or the errors.
    """
    rule = Rule(threshold, None if lesion_labels is None else tuple(lesion_labels))
    kept = kept or Kept(rule)
    assert kept.rule == rule
    problems, warnings = Complaints(), Complaints()

    def attempt(step: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return step(*arguments)
        except InputError as error:
            problems.add_error(error)
            return None

    tasks = open_all(sources, table_rows, kept, n_jobs, problems)
    named = atlas if isinstance(atlas, NamedAtlas) else None
    given = {"mask": mask, "atlas": None if named else atlas, "background": background}
    extras: dict[str, Image] = {
        key: image
        for key, source in given.items()
        if source is not None and (image := attempt(open_image, source, f"the {key} image"))
    }
    if atlas_labels is not None and atlas is None:
        problems.add_error(InputError("`atlas_labels` is set without an `atlas`. Set both."))
    if atlas_labels is not None and named:
        problems.add_error(
            InputError(f"`atlas: {named.name}` has its own names. Remove `atlas_labels`.")
        )
    if not (placed := [image for task in tasks for image in task.positions()]):
        raise InputError(*problems.messages() or ["There is no lesion image. Check `images`."])

    too_small = partial(loses_lesion, tasks, kept) if resample == "nearest" else None
    reference = choose_reference(placed, list(extras.values()), too_small)
    for task in tasks:
        for image in task.positions():
            try:
                reference.check(image, warnings, may_resample=resample == "nearest")
            except ImageError as error:
                problems.add_error(error)
                task.placeable = False
    note_sideless(placed, reference.grid, warnings)
    listed = None if atlas_labels is None else os.fspath(atlas_labels)
    readers: dict[str, Callable[..., Any]] = {
        "mask": overlays.mask_of,
        "atlas": partial(overlays.atlas_of, path=listed),
        "background": overlays.background_of,
    }
    read = {key: attempt(readers[key], image, reference, warnings) for key, image in extras.items()}
    if named:
        read["atlas"] = attempt(named_atlas_on, named, reference)
    elif listed is not None and read.get("atlas") is None:  # so that its faults are listed too
        attempt(read_labels, listed, warnings)
    people = [source.person for source in sources]
    tally = Tally(people, reference.grid, read.get("mask"), read.get("atlas"))
    del read
    mirroring = attempt(Mirror, mirror, sources, reference) if mirror else None
    seen = _read_into(tally, mirroring, tasks, kept, n_jobs, problems, warnings)
    if problems or (mirroring and mirroring.losses):
        raise InputError(*problems.messages(), *(mirroring.losses.messages() if mirroring else ()))
    _note_copies(tasks, tally.lesion_voxels, warnings)
    images = [*(task.image for task in tasks), *extras.values()]
    checksums = {path: digest for image in images for path, digest in image.checksums.items()}
    for path in named.files if named else filter(None, [listed]):
        checksums[path] = file_checksum(path)
    if rule.labels is not None and not tally.lesion_voxels.any():
        held = sorted({level for one in seen for level in one.values.levels})
        raise InputError(
            f"No image has any of `lesion_labels`. Besides 0, they hold "
            f"{listing(held, 20) or 'nothing'}. Give the values that mark the lesion."
        )
    lesions = tally.finish(min_lesions, checksums, warnings.messages(), earlier(), n_jobs)
    mask_grid = extras["mask"].grid if "mask" in extras else None
    doubts = [*compare(seen, lesions, rule), *account.loss_warnings(seen, lesions, mask_grid)]
    readings = account.readings(seen, lesions, rule)
    if named:
        doubts += space_warnings(named, lesions.counts, lesions.grid)
        readings["Atlas"] = f"the {named.entry.title}, {readings['Atlas']}"
        lesions = replace(lesions, atlas_name=named.name)
    if mirroring:
        doubts += mirroring.warnings()
        readings["Mirrored"], atlas_used = mirroring.reading(), lesions.atlas
        if atlas_used and mirroring.mirrored.any():
            atlas_used = replace(atlas_used, names=either_side(atlas_used.names))
        lesions = replace(lesions, mirrored=mirroring.mirrored, atlas=atlas_used)
    return replace(lesions, warnings=lesions.warnings + doubts, readings=readings)


def _read_into(
    tally: Tally,
    mirror: Mirror | None,
    tasks: list[Task],
    kept: Kept,
    n_jobs: int,
    problems: Complaints,
    warnings: Complaints,
) -> list[Seen]:
    """Read every image. After a problem the rest are still checked, but no longer tallied."""
    outcomes, seen, names = read_all(tasks, tally.grid, kept, n_jobs), {}, {}
    for task, outcome in progress(outcomes, "Reading images", tally.subjects):
        if isinstance(outcome, ImageError):
            problems.add_error(outcome)
        elif not problems:
            volume, lesion = outcome
            for subject in task.subjects[volume]:
                names[subject] = task.name(volume)
                for place, one in mirror.add(subject, lesion) if mirror else [(subject, lesion)]:
                    for kind in one.warnings:
                        warnings.add(kind, names[place])
                    tally.add(place, one)
                    seen[place] = Seen(names[place], one.values, one.resampled, one.beyond_mm3)
    return [seen[subject] for subject in sorted(seen)]


def _note_copies(tasks: list[Task], lesion_voxels: np.ndarray, warnings: Complaints) -> None:
    originals: dict[tuple[str, ...], Task] = {}
    for task in tasks:
        content = tuple(task.image.checksums.values())
        if content and task.image.length == 1 and lesion_voxels[task.subjects[0][0]]:
            original = originals.setdefault(content, task)
            if original is not task:
                warnings.add(COPIES, task.image.name, f"the same as {original.image.name}")
