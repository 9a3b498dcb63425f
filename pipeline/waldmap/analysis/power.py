"""A tested term's `detectable` map."""

from collections.abc import Mapping

import numpy as np

from waldmap.analysis.study import Study
from waldmap.cohort.patterns.lesions import Lesions
from waldmap.config.settings import Inference
from waldmap.inference.detectable import detectable
from waldmap.inference.estimates import Estimates
from waldmap.inference.permutation import NullMaxima
from waldmap.inference.pvalues import critical_maximum, critical_value
from waldmap.stats.bits import minority_counts


def detectable_map(
    label: str,
    study: Study,
    lesions: Lesions,
    estimates: Estimates,
    null: NullMaxima | None,
    critical: Mapping[str, float | None],
    settings: Inference,
) -> np.ndarray:
    """By cluster size or mass, a voxel need only join a cluster, if the effect is wide enough.
    TFCE has no threshold for a voxel, so the peak's stands in."""
    test, deciding = study.tested[label], settings.corrections[0] if null else "fdr"
    threshold = critical[deciding] or np.inf
    if null and critical[deciding] is not None:
        threshold = critical_maximum(null.peak, settings.alpha)
        if deciding in ("size", "mass"):
            threshold = critical_value(settings.cluster_p, side=test.side)

    minority = minority_counts(lesions.bits, len(study.subjects))
    if lesions.people_minority is not None:
        minority[lesions.pattern_of_voxel] = lesions.people_minority.ravel()[lesions.voxels].clip(1)
    fits = (
        estimates.effect[:, : len(study.columns)],
        estimates.se[:, list(study.terms).index(label)],
    )
    scored = null is not None and test.statistic == "score"
    problem = study.model.problem(lesions.bits)
    found = detectable(problem, test.hypothesis(), *fits, minority, threshold, scored)
    return found.astype(np.float32)[lesions.pattern_of_voxel]
