"""From one term's estimates to its maps and its cluster table."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from waldmap.base.status import Status
from waldmap.config.settings import Inference
from waldmap.inference.cluster_table import cluster_table, find_peaks, largest_in_cluster
from waldmap.inference.estimates import Estimates, over_adjusted
from waldmap.inference.problem import Layout
from waldmap.inference.pvalues import as_logp, critical_value, fdr_logp, normal_logp, permutation_p
from waldmap.inference.spatial import Clusters, enhance, find_clusters

if TYPE_CHECKING:
    from waldmap.cohort.images.overlays import Atlas
    from waldmap.inference.permutation import NullMaxima


@dataclass(frozen=True, eq=False)
class TermResults:
    """What is reported of one term.

    Attributes
    ----------
    maps : dict of float32 arrays over ``layout.voxels``
        By the statistic's name in docs/outputs.md; NaN where there is no value.
    clusters : DataFrame
    undefined : bool array over ``layout.voxels``
        Where t* has a value but the p-value, the interval, t** or r has none.
    """

    maps: dict[str, np.ndarray]
    clusters: pd.DataFrame
    undefined: np.ndarray


def describe_term(
    estimates: Estimates,
    index: int,
    layout: Layout,
    settings: Inference,
    *,
    root_column: int | None = None,
    bootstrap_column: int | None = None,
    null: "NullMaxima | None" = None,
    affine: np.ndarray,
    counts: np.ndarray,
    atlas: "Atlas | None" = None,
    voxel_mm3: float,
) -> TermResults:
    """Compute the maps and clusters of the contrast in column ``index`` of ``estimates``.

    ``root_column`` and ``bootstrap_column`` are this term's in ``estimates.root`` and
    ``estimates.bootstrap_sd``. ``counts`` is the volume of lesion counts.
    """
    pattern = layout.pattern_of_voxel
    values, testable = _wald_statistics(estimates, index, settings.alpha)
    values["logp"] = normal_logp(testable)
    voxels = np.bincount(pattern, minlength=len(estimates.status))
    values["logpFDR"] = fdr_logp(values["logp"], voxels, settings.fdr)
    if bootstrap_column is not None:
        values["tstarstar"] = values["tstar"] / estimates.bootstrap_sd[:, bootstrap_column]
    if root_column is not None:
        values["r"] = estimates.root[:, root_column]
    incomplete = np.any([np.isnan(value) for value in values.values()], axis=0)
    undefined = (incomplete & ~np.isnan(values["tstar"]))[pattern]
    maps = {name: value.astype(np.float32)[pattern] for name, value in values.items()}

    tstar = testable[pattern]
    threshold = critical_value(settings.cluster_p)
    clusters = find_clusters(tstar, layout, threshold, settings.connectivity)
    peaks = find_peaks(clusters, tstar, layout)
    p_values = {
        "p": 10 ** -values["logp"][pattern[peaks]],
        "pFDR": 10 ** -values["logpFDR"][pattern[peaks]],
    }
    if null is not None and len(null.peak):
        scores = enhance(tstar, layout, settings.connectivity)
        p_values |= {
            "pFWE": permutation_p(np.abs(tstar[peaks]), null.peak),
            "pSize": permutation_p(clusters.size, null.size),
            "pMass": permutation_p(clusters.mass, null.mass),
            "pTFCE": permutation_p(
                largest_in_cluster(clusters, scores[clusters.members]), null.tfce
            ),
        }
        corrected = {
            "logpFWE": permutation_p(np.abs(testable), null.peak)[pattern],
            "logpSize": _spread(p_values["pSize"], clusters, len(tstar)),
            "logpMass": _spread(p_values["pMass"], clusters, len(tstar)),
            "logpTFCE": permutation_p(scores, null.tfce),
        }
        for name, p in corrected.items():
            maps[name] = np.where(np.isnan(tstar), np.nan, as_logp(p)).astype(np.float32)
    table = cluster_table(
        clusters, peaks, tstar, p_values, layout,
        affine=affine, counts=counts, atlas=atlas, voxel_mm3=voxel_mm3,
    )  # fmt: skip
    return TermResults(maps, table, undefined)


def _wald_statistics(
    estimates: Estimates, index: int, alpha: float
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The maps by name, and t* where it can be tested."""
    effect, se, shift, scale = (
        np.ascontiguousarray(field[:, index])
        for field in (estimates.effect, estimates.se, estimates.shift, estimates.scale)
    )
    t, z = effect / se, critical_value(alpha)
    tstar = shift + scale * t
    doubtful = (estimates.status == Status.PARTLY_DEFINED) & over_adjusted(effect, se, shift, scale)
    # t* is linear in the null value, and falls as that rises only where the scale is positive.
    unit = se / np.where((scale > 0) & ~doubtful, scale, np.nan)
    values = {
        "effect": effect,
        "se": se,
        "t": t,
        "tstar": tstar,
        "ciLow": effect - unit * (z - shift),
        "ciHigh": effect + unit * (z + shift),
    }
    return values, np.where(doubtful, np.nan, tstar)


def _spread(of_cluster: np.ndarray, clusters: Clusters, voxels: int) -> np.ndarray:
    """Give each voxel its cluster's p-value, and 1 outside the clusters."""
    p = np.ones(voxels)
    p[clusters.members] = of_cluster[clusters.cluster_of_member]
    return p
