"""The stages of a study, in order: read, design, fit, score, permute and `outputs`.

`fit_images` calls them one after another, and the workflow gives each its own jobs. A stage
imports what it needs as it runs, since no job should pay for another's imports.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from waldmap.analysis.slices import check_slice
from waldmap.analysis.study import FitJob, PermutationJob, ScoreJob, Study
from waldmap.base.errors import InputError
from waldmap.cohort.images.atlases.cache import find_atlas
from waldmap.config.settings import Settings, keys_of
from waldmap.inference.problem import Layout

if TYPE_CHECKING:
    from waldmap.base.engine import Engine
    from waldmap.cohort.images.scan import Source
    from waldmap.cohort.included import Cohort
    from waldmap.cohort.patterns.lesions import Lesions
    from waldmap.inference.estimates import Estimates
    from waldmap.inference.null_fit import NullFit
    from waldmap.inference.permutation import NullMaxima


def read(
    sources: Sequence["Source"],
    table_rows: int | None,
    settings: Settings,
    threads: int,
    known: Sequence[str] = (),
    **loaded: Any,
) -> "Lesions":
    """Read the images. If they have problems, or there are ``known`` ones, raise them all.

    ``loaded`` are keywords of `read_lesions`, such as a mask that is in memory.
    """
    from waldmap.cohort.patterns.reading import read_lesions

    if known and not sources:
        raise InputError(*known)
    options: dict[str, Any] = keys_of("patterns", settings) | loaded
    try:
        if "atlas" not in loaded:
            options["atlas"] = find_atlas(settings.atlas) or settings.atlas
        lesions = read_lesions(sources, **options, table_rows=table_rows, n_jobs=threads)
    except InputError as error:
        raise InputError(*known, *error.problems) from None
    grid = lesions.grid
    if problems := [*known, *check_slice(settings.figures.slice, grid.shape, grid.affine_mm)]:
        raise InputError(*problems)
    return lesions


def design(cohort: "Cohort", lesions: "Lesions", settings: Settings) -> Study:
    """The study of a cohort without problems. It follows `read`, since a formula may use what
    was measured in the images."""
    from waldmap.analysis.validation import cohort_problems
    from waldmap.cohort.included import add_design

    if cohort.design is None:
        add_design(cohort, settings, lesions.measures)
        if problems := cohort_problems(cohort, settings):
            if cohort.problems and not lesions.lesion_voxels.all():
                problems.append(
                    "formula: some subjects have no lesion, so their volume is 0. For a logarithm, "
                    "write log1p(lesion_mm3)."
                )
            raise InputError(*problems)
    return Study.of(cohort, settings, lesions.lesion_voxels)


def fit(job: FitJob, bits: np.ndarray, engine: "Engine") -> "Estimates":
    from waldmap.inference.estimates import estimate

    return estimate(
        job.model.problem(bits),
        np.array(job.weights),
        engine,
        root_terms=job.root_terms,
        bootstrap_terms=job.bootstrap_terms,
        bootstrap=job.bootstrap,
        seed=job.seed,
        joint=[np.array(rows) for rows in job.joint],
        scenarios=[scenario.matrix(job.model.design) for scenario in job.scenarios],
    )


def score(job: ScoreJob, bits: np.ndarray, engine: "Engine") -> "NullFit":
    from waldmap.inference.null_fit import fit_null

    return fit_null(job.model.problem(bits), job.tested.hypothesis(), engine)


def permute(
    job: PermutationJob,
    bits: np.ndarray,
    layout: Layout | None,
    null: "NullFit | None",
    numbers: range,
    engine: "Engine",
) -> "NullMaxima":
    """``null`` is what `score` gave for the term. Regions have no ``layout``."""
    from waldmap.inference.permutation import null_maxima

    problem, hypothesis = job.model.problem(bits), job.tested.hypothesis()
    return null_maxima(problem, layout, hypothesis, numbers, job.settings, engine, null)


def varying_regions(lesions: "Lesions") -> np.ndarray:
    """The positions of the atlas's regions that are lesioned in some subjects, but not in all."""
    hit = lesions.region_voxels > 0
    return np.flatnonzero(hit.any(axis=0) & ~hit.all(axis=0))


def layout_of(lesions: "Lesions") -> Layout:
    return Layout(lesions.grid.shape, lesions.voxels, lesions.pattern_of_voxel)
