"""The stages of a study, in order: read, fit, permute, and then `outputs.describe`.

`fit_images` calls them one after another, and the workflow gives each its own jobs. A stage
imports what it needs as it runs, since no job should pay for another's imports.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from waldmap.analysis.slices import check_slice
from waldmap.analysis.study import FitJob, PermutationJob
from waldmap.base.errors import InputError
from waldmap.config.settings import Settings
from waldmap.inference.problem import Layout, Problem

if TYPE_CHECKING:
    from waldmap.base.engine import Engine
    from waldmap.cohort.images.image import ImageLike
    from waldmap.cohort.images.scan import Source
    from waldmap.cohort.patterns.lesions import Lesions
    from waldmap.inference.estimates import Estimates
    from waldmap.inference.permutation import NullMaxima

READING_KEYS = (
    "mask",
    "background",
    "atlas",
    "atlas_labels",
    "threshold",
    "resample",
    "min_lesions",
)


def read(
    sources: Sequence["Source"],
    table_rows: int | None,
    settings: Settings,
    threads: int,
    earlier: Sequence[str] = (),
    **loaded: "ImageLike",
) -> "Lesions":
    """Read the images. If they have problems, or there are ``earlier`` ones, raise them all."""
    from waldmap.cohort.patterns.reading import read_lesions

    if earlier and not sources:
        raise InputError(*earlier)
    options: dict[str, Any] = {key: loaded.get(key, getattr(settings, key)) for key in READING_KEYS}
    try:
        lesions = read_lesions(sources, **options, table_rows=table_rows, n_jobs=threads)
    except InputError as error:
        raise InputError(*earlier, *error.problems) from None
    grid = lesions.grid
    if problems := [*earlier, *check_slice(settings.figures.slice, grid.shape, grid.affine_mm)]:
        raise InputError(*problems)
    return lesions


def fit(job: FitJob, bits: np.ndarray, engine: "Engine") -> "Estimates":
    from waldmap.inference.estimates import estimate

    return estimate(
        Problem(bits, np.array(job.design), job.link, job.estimator), np.array(job.weights), engine,
        root_terms=job.root_terms, bootstrap_terms=job.bootstrap_terms,
        bootstrap=job.bootstrap, seed=job.seed,
    )  # fmt: skip


def permute(
    job: PermutationJob, lesions: "Lesions", numbers: range, engine: "Engine"
) -> "NullMaxima":
    from waldmap.inference.permutation import null_maxima

    problem = Problem(lesions.bits, np.array(job.design), job.link, job.estimator)
    blocks = None if job.blocks is None else np.array(job.blocks)
    weights = np.array(job.weights)
    return null_maxima(problem, layout_of(lesions), weights, numbers, job.settings, blocks, engine)


def layout_of(lesions: "Lesions") -> Layout:
    return Layout(lesions.grid.shape, lesions.voxels, lesions.pattern_of_voxel)
