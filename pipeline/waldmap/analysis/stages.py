"""The stages of a study, in order: read, design, fit, permute, and then `outputs.describe`.

`fit_images` calls them one after another, and the workflow gives each its own jobs. A stage
imports what it needs as it runs, since no job should pay for another's imports.
"""

from typing import TYPE_CHECKING

import numpy as np

from waldmap.analysis.reading import READING_KEYS, design, read
from waldmap.analysis.study import FitJob, PermutationJob
from waldmap.inference.problem import Layout

if TYPE_CHECKING:
    from waldmap.base.engine import Engine
    from waldmap.cohort.patterns.lesions import Lesions
    from waldmap.inference.estimates import Estimates
    from waldmap.inference.permutation import NullMaxima
__all__ = ["READING_KEYS", "design", "fit", "permute", "read"]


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
        scored=[test.hypothesis() for test in job.scored],
        scenarios=[scenario.matrix(job.model.design) for scenario in job.scenarios],
    )


def permute(
    job: PermutationJob, lesions: "Lesions", numbers: range, engine: "Engine"
) -> "NullMaxima":
    from waldmap.inference.permutation import null_maxima

    problem, hypothesis = job.model.problem(lesions.bits), job.tested.hypothesis()
    return null_maxima(problem, layout_of(lesions), hypothesis, numbers, job.settings, engine)


def layout_of(lesions: "Lesions") -> Layout:
    return Layout(lesions.grid.shape, lesions.voxels, lesions.pattern_of_voxel)
