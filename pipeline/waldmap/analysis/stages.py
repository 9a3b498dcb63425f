"""The stages of a study, in order: read, design, fit, permute, and then `outputs.describe`.

`fit_images` calls them one after another, and the workflow gives each its own jobs. A stage
imports what it needs as it runs, since no job should pay for another's imports.
"""

from typing import TYPE_CHECKING

import numpy as np

from waldmap.analysis.reading import READING_KEYS, design, read
from waldmap.analysis.study import FitJob, PermutationJob
from waldmap.inference.problem import Layout, Problem

if TYPE_CHECKING:
    from waldmap.base.engine import Engine
    from waldmap.cohort.patterns.lesions import Lesions
    from waldmap.inference.estimates import Estimates
    from waldmap.inference.permutation import NullMaxima
__all__ = ["READING_KEYS", "design", "fit", "permute", "read"]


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
