"""Run the fit and permutation jobs that a `Study` describes."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from waldmap.engine import Engine
from waldmap.inference.estimates import Estimates, estimate
from waldmap.inference.problem import Layout, Problem

if TYPE_CHECKING:
    from waldmap.cohort.lesions import Lesions
    from waldmap.inference.permutation import NullMaxima


def run_fit(job: Mapping[str, Any], bits: np.ndarray, engine: Engine) -> Estimates:
    options = {key: job[key] for key in ("root_terms", "bootstrap_terms", "bootstrap", "seed")}
    return estimate(_problem(job, bits), np.array(job["weights"]), engine, **options)


def run_permutations(
    job: Mapping[str, Any], lesions: "Lesions", numbers: range, engine: Engine
) -> "NullMaxima":
    from waldmap.inference.permutation import null_maxima

    problem, layout = _problem(job, lesions.bits), layout_of(lesions)
    blocks = None if job["blocks"] is None else np.array(job["blocks"])
    weights = np.array(job["weights"])
    return null_maxima(problem, layout, weights, numbers, job["settings"], blocks, engine)


def layout_of(lesions: "Lesions") -> Layout:
    return Layout(lesions.grid.shape, lesions.voxels, lesions.pattern_of_voxel)


def _problem(job: Mapping[str, Any], bits: np.ndarray) -> Problem:
    return Problem(bits, np.array(job["design"]), job["link"], job["estimator"])
