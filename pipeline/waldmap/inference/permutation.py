"""The null distributions of a map's largest peak, cluster size, cluster mass and TFCE score."""

from dataclasses import dataclass

import numpy as np

from waldmap.base.engine import Engine
from waldmap.base.errors import InputError
from waldmap.config.settings import Inference
from waldmap.inference.batches import seconds_per_fit, split
from waldmap.inference.problem import Layout, Problem
from waldmap.inference.pvalues import critical_value
from waldmap.inference.shuffling import Shuffler
from waldmap.inference.spatial import enhance, find_clusters
from waldmap.stats.fit import fit_prepared
from waldmap.stats.prepared import Model, prepare

# Each permuted |t*| grows by this share of 1 + |t*|: more than the solver's and float32's error.
# All four maxima grow with |t*|, so a permutation that ties with the data is always counted.
TIE_MARGIN = 1e-5


@dataclass(frozen=True, eq=False)
class NullMaxima:
    """Arrays with an entry per permutation.

    Attributes
    ----------
    peak, size, mass, tfce : float arrays
        The largest of each over both signs. All are infinite if a fit failed, since its t* could
        have been anything: the permutation then counts against every finding.
    failures : int array
        The patterns whose fit failed; all of them if the permuted design lost rank.
    """

    peak: np.ndarray
    size: np.ndarray
    mass: np.ndarray
    tfce: np.ndarray
    failures: np.ndarray


@dataclass(frozen=True, eq=False)
class _Plan:
    problem: Problem
    layout: Layout
    shuffler: Shuffler
    settings: Inference


def null_maxima(
    problem: Problem,
    layout: Layout,
    weight: np.ndarray,
    indices: range,
    settings: Inference,
    blocks: np.ndarray | None,
    engine: Engine,
) -> NullMaxima:
    """Refit every pattern under each permutation in ``indices``, and keep the maxima.

    ``weight`` is the tested contrast. Subjects are exchanged only within their ``blocks``.
    Permutation i depends only on the seed, i and the blocks.
    """
    if problem.estimator == "ml":
        raise ValueError("permutation needs an estimator with finite estimates, not 'ml'")
    shuffler = Shuffler(problem.design, weight, blocks)
    if obstacle := shuffler.obstacle("this term"):
        raise InputError(obstacle)
    seconds = len(problem.bits) * seconds_per_fit(_model(problem, problem.design, weight))
    batches = [indices[batch] for batch in split(len(indices), seconds, engine.threads)]
    plan = _Plan(problem, layout, shuffler, settings)
    rows = engine.map(_permute, batches, plan, "Permuting") if batches else []
    peak, size, mass, tfce, failures = np.concatenate([np.empty((0, 5)), *rows]).T.copy()
    return NullMaxima(peak, size, mass, tfce, failures.astype(np.int64))


def map_maxima(
    values: np.ndarray, layout: Layout, settings: Inference
) -> tuple[float, float, float, float]:
    """The largest peak, cluster size, cluster mass and TFCE score of a map over the voxels."""
    connectivity = settings.connectivity
    clusters = find_clusters(values, layout, critical_value(settings.cluster_p), connectivity)
    return (
        np.abs(values).max(),
        clusters.size.max(initial=0),
        clusters.mass.max(initial=0),
        enhance(values, layout, connectivity).max(),
    )


def _permute(indices: range, plan: _Plan) -> np.ndarray:
    problem, shuffler = plan.problem, plan.shuffler
    rows = np.full((len(indices), 5), np.inf)
    for row, index in zip(rows, indices, strict=True):
        design = shuffler.permuted(plan.settings.seed, index)
        if design is None:
            row[4] = len(problem.bits)
            continue
        tstar = fit_prepared(problem.bits, _model(problem, design, shuffler.weight)).tstar[:, 0]
        row[4] = np.isnan(tstar).sum()
        if not row[4]:
            tstar += TIE_MARGIN * (np.sign(tstar) + tstar)
            row[:4] = map_maxima(tstar[plan.layout.pattern_of_voxel], plan.layout, plan.settings)
    return rows


def _model(problem: Problem, design: np.ndarray, weight: np.ndarray) -> Model:
    return prepare(design, np.asarray(weight, float)[None], problem.link, problem.estimator)
