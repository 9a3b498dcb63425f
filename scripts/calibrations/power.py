"""How often t*, s* and nilearn's linear model find a planted effect, at equal family-wise error."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy import special

from calibrations.cohorts import Cohort, Loop, Row, standardised
from calibrations.error import ALPHA, generator, percentages
from calibrations.nulls import covariate, last
from waldmap.config.settings import Inference
from waldmap.inference.estimates import estimate
from waldmap.inference.problem import Problem
from waldmap.inference.pvalues import critical_value
from waldmap.inference.space.clusters import enhance, find_clusters

KINDS = ("normal", "binary", "skewed")


def strengths(cohort: Cohort, x: np.ndarray) -> np.ndarray:
    """Each voxel's height, cluster mass and TFCE score, by each of the three methods."""
    from nilearn.mass_univariate import permuted_ols

    (design, hypothesis), layout, default = last(cohort, x), cohort.layout, Inference()
    problem = Problem(cohort.bits, design, "probit", "mean")
    fit = estimate(problem, hypothesis.rows, Loop(), scored=[hypothesis])
    responses, degrees = cohort.responses().T.astype(float), len(design) - design.shape[1]
    linear = permuted_ols(design[:, -1:], responses, design[:, 1:-1], n_perm=0)["t"]
    maps = [
        (fit.shift + fit.scale * fit.effect / fit.se, critical_value(default.cluster_p)),
        (fit.score, critical_value(default.cluster_p)),
        (linear, -special.stdtrit(degrees, default.cluster_p / 2)),
    ]
    found = np.zeros((3, len(maps), len(layout.voxels)))
    for method, (of_pattern, threshold) in enumerate(maps):
        values = np.nan_to_num(of_pattern.ravel())[layout.pattern_of_voxel]
        clusters = find_clusters(values, layout, threshold, default.connectivity)
        found[0, method] = np.abs(values)
        found[1, method, clusters.members] = clusters.mass[clusters.cluster_of_member]
        found[2, method] = enhance(values, layout, default.connectivity)
    return found


def shifted_covariate(
    cohort: Cohort, kind: str, voxel: int, rng: np.random.Generator
) -> np.ndarray:
    """Real lesions move the covariate, which is the linear model's own setting."""
    lesioned = cohort.responses()[cohort.layout.pattern_of_voxel[voxel]].astype(float)
    signal = 6 / np.sqrt(len(lesioned)) * standardised(lesioned)
    return strengths(cohort, covariate(kind, cohort, rng, signal))[:, :, voxel]


def planted_ball(cohort: Cohort, kind: str, voxel: int, rng: np.random.Generator) -> np.ndarray:
    """Simulated lesions follow the covariate in a ball: the probit model's own setting."""
    layout, x = cohort.layout, covariate(kind, cohort, rng)
    offsets = np.indices(layout.shape).T - np.unravel_index(layout.voxels[voxel], layout.shape)
    ball = np.linalg.norm(offsets, axis=-1).T <= 3
    effect = np.multiply.outer(7 / np.sqrt(len(x)) * standardised(x), ball)
    changed = Cohort.of(cohort.liability + effect, cohort.nuisance[:, 1:])
    at_centre = changed.layout.voxels == layout.voxels[voxel]
    return strengths(changed, x)[:, :, at_centre].max(axis=2, initial=0)


def power_study(cohorts: Mapping[str, Cohort], nulls: int, effects: int) -> Iterator[Row]:
    """Each statistic gets the threshold that gives it a family-wise error of ALPHA."""
    yield ["lesions", "covariate", "lesioned subjects", "peak", "mass", "TFCE"]
    for name, cohort in cohorts.items():
        plant = planted_ball if name == "simulated" else shifted_covariate
        counts = cohort.responses().sum(axis=1)[cohort.layout.pattern_of_voxel]
        for kind in KINDS:
            rng = generator(name + kind, 0)
            maxima = [strengths(cohort, covariate(kind, cohort, rng)).max(2) for _ in range(nulls)]
            thresholds = np.quantile(maxima, 1 - ALPHA, axis=0)
            for target in (20, 60) if name == "simulated" else (5, 15):
                voxels = rng.choice(np.flatnonzero(np.abs(counts / target - 1) < 0.25), effects)
                found = np.array([plant(cohort, kind, v, rng) > thresholds for v in voxels])
                yield [name, kind, str(target), *(percentages(found[:, i], 0) for i in range(3))]
