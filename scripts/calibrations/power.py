"""How often t*, s* and nilearn's linear model find a planted effect, at equal family-wise error."""

import zlib
from collections.abc import Iterator, Mapping

import numpy as np
from scipy import special

from calibrations.cohorts import Cohort, Loop, Row, patterns, standardised
from calibrations.error import ALPHA, percentages
from waldmap.config.settings import Inference
from waldmap.inference.estimates import estimate
from waldmap.inference.null_fit import fit_null
from waldmap.inference.problem import Hypothesis, Problem
from waldmap.inference.pvalues import critical_value
from waldmap.inference.space.clusters import enhance, find_clusters
from waldmap.stats.bits import unpack

# From lesion volume v and normal noise z.
KINDS = {
    "normal": lambda v, z: 0.75 * v + z,
    "binary": lambda v, z: (0.75 * v + z > 0) * 1.0,
    "skewed": lambda v, z: np.exp(0.6 * v + 0.8 * z),
}


def covariate(
    kind: str, cohort: Cohort, rng: np.random.Generator, signal: np.ndarray | float = 0.0
) -> np.ndarray:
    return KINDS[kind](cohort.v, rng.normal(size=len(cohort.v)) + signal)


def strengths(cohort: Cohort, x: np.ndarray) -> np.ndarray:
    """Each voxel's height, cluster mass and TFCE score, by each of the three methods.

    The last axis runs over the flattened image.
    """
    from nilearn.mass_univariate import permuted_ols

    design = np.column_stack([np.ones(len(x)), cohort.table, x])
    (bits, layout), default = patterns(cohort.liability > 0), Inference()
    hypothesis = Hypothesis(np.eye(design.shape[1])[-1])
    problem = Problem(bits, design, "probit", "mean")
    fit = estimate(problem, hypothesis.rows, Loop())
    responses, degrees = unpack(bits, len(x)).T.astype(float), len(design) - design.shape[1]
    linear = permuted_ols(design[:, -1:], responses, design[:, 1:-1], n_perm=0)["t"]
    maps = [
        (fit.shift + fit.scale * fit.effect / fit.se, critical_value(default.cluster_p)),
        (fit_null(problem, hypothesis, Loop()).score, critical_value(default.cluster_p)),
        (linear, -special.stdtrit(degrees, default.cluster_p / 2)),
    ]
    found = np.zeros((3, len(maps), cohort.liability[0].size))
    for method, (of_pattern, threshold) in enumerate(maps):
        values = np.nan_to_num(of_pattern.ravel())[layout.pattern_of_voxel]
        clusters = find_clusters(values, layout, threshold, default.connectivity)
        found[0, method, layout.voxels] = np.abs(values)
        found[1, method, layout.voxels[clusters.members]] = clusters.mass[
            clusters.cluster_of_member
        ]
        found[2, method, layout.voxels] = enhance(values, layout, default.connectivity)
    return found


def shifted_covariate(
    cohort: Cohort, kind: str, voxel: int, rng: np.random.Generator
) -> np.ndarray:
    """Real lesions move the covariate, which is the linear model's own setting."""
    lesioned = (cohort.liability.reshape(len(cohort.v), -1)[:, voxel] > 0) * 1.0
    signal = 6 / np.sqrt(len(lesioned)) * standardised(lesioned)
    return strengths(cohort, covariate(kind, cohort, rng, signal))[:, :, voxel]


def planted_ball(cohort: Cohort, kind: str, voxel: int, rng: np.random.Generator) -> np.ndarray:
    """Simulated lesions follow the covariate in a ball: the probit model's own setting."""
    shape, x = cohort.liability.shape[1:], covariate(kind, cohort, rng)
    ball = np.linalg.norm(np.indices(shape).T - np.unravel_index(voxel, shape), axis=-1).T <= 3
    effect = np.multiply.outer(7 / np.sqrt(len(x)) * standardised(x), ball)
    return strengths(Cohort(cohort.table, cohort.liability + effect), x)[:, :, voxel]


def power_study(cohorts: Mapping[str, Cohort], nulls: int, effects: int) -> Iterator[Row]:
    """Each statistic gets the threshold that gives it a family-wise error of ALPHA."""
    measures = (f"{name}: t̃* / s* / nilearn" for name in ("peak", "mass", "TFCE"))
    yield ["lesions", "covariate", "lesioned subjects", *measures]
    for name, cohort in cohorts.items():
        plant = planted_ball if name == "simulated" else shifted_covariate
        counts = (cohort.liability > 0).sum(axis=0).ravel()
        for kind in KINDS:
            rng = np.random.default_rng([1, zlib.crc32((name + kind).encode()), 0])
            maxima = [strengths(cohort, covariate(kind, cohort, rng)).max(2) for _ in range(nulls)]
            thresholds = np.quantile(maxima, 1 - ALPHA, axis=0)
            for target in (20, 60) if name == "simulated" else (5, 15):
                voxels = rng.choice(np.flatnonzero(np.abs(counts / target - 1) < 0.25), effects)
                found = np.array([plant(cohort, kind, v, rng) > thresholds for v in voxels])
                yield [name, kind, str(target), *(percentages(found[:, i], 0) for i in range(3))]
