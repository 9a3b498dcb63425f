"""Who is in a study whose table and images the caller holds."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from nibabel.spatialimages import SpatialImage

from waldmap.base.errors import InputError
from waldmap.cohort.images.scan import LoadedSource
from waldmap.cohort.images.sources import ImageSource
from waldmap.cohort.included import Cohort, assemble_cohort, assemble_subjects
from waldmap.cohort.table.reader import Table
from waldmap.config.settings import Settings


def match_images(images: Any, table: Table, settings: Settings) -> tuple[Cohort, Sequence[Any]]:
    """Who is in the study, and the image of each."""
    if isinstance(images, str | os.PathLike):
        cohort = assemble_cohort(settings, table)
        return cohort, cohort.sources
    ordered = hasattr(images, "__iter__") and not isinstance(images, set | frozenset | Mapping)
    items = list(images) if ordered else [images]
    files = [item.get_filename() if isinstance(item, SpatialImage) else item for item in items]
    named = zip(table.rows, files, strict=True) if len(items) == len(table) else ()
    paths = {row: os.fspath(f) for row, f in named if isinstance(f, str | os.PathLike) and f}
    cohort = assemble_subjects(settings, table, paths)
    kept = [
        (name, row, (cohort.person(row), row in cohort.mirrored))
        for name, row in zip(cohort.subjects, cohort.positions, strict=True)
    ]
    if isinstance(images, SpatialImage):
        return cohort, [LoadedSource(subject, images, row, *marks) for subject, row, marks in kept]

    if not all(isinstance(item, str | os.PathLike | SpatialImage) for item in items):
        raise InputError(
            "`images` must be a list of paths or nibabel images in the table's order, one 4D "
            "image, or a path pattern. For NumPy arrays, use `fit_arrays`."
        )
    if len(items) != len(table):
        problem = f"There are {len(items)} `images` for {len(table)} rows. Give one for each row."
        raise InputError(*cohort.problems, problem)
    return cohort, [
        LoadedSource(subject, items[row], None, *marks)
        if isinstance(items[row], SpatialImage)
        else ImageSource(subject, os.path.abspath(items[row]), None, *marks)  # noqa: PTH100
        for subject, row, marks in kept
    ]
