"""The table of a term's clusters."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from waldmap.inference.problem import Layout
from waldmap.inference.spatial import Clusters

if TYPE_CHECKING:
    from waldmap.cohort.images.overlays import Atlas

REGIONS_LISTED = 3


def find_peaks(clusters: Clusters, tstar: np.ndarray, layout: Layout) -> np.ndarray:
    """Each cluster's peak, as a position in the map.

    Voxels with one pattern share their t*, so a peak is often a plateau: take its middle voxel.
    """
    height = np.abs(tstar[clusters.members])
    on_top = height == largest_in_cluster(clusters, height)[clusters.cluster_of_member]
    tied, cluster = clusters.members[on_top], clusters.cluster_of_member[on_top]
    ties = np.bincount(cluster)
    distance = sum(
        (axis - (np.bincount(cluster, axis) / ties)[cluster]) ** 2
        for axis in np.unravel_index(layout.voxels[tied], layout.shape)
    )
    return tied[np.lexsort((distance, cluster))[np.cumsum(ties) - ties]]


def largest_in_cluster(clusters: Clusters, of_members: np.ndarray) -> np.ndarray:
    largest = np.full(len(clusters.size), -np.inf)
    np.maximum.at(largest, clusters.cluster_of_member, of_members.astype(float, copy=False))
    return largest


def cluster_table(
    clusters: Clusters,
    peaks: np.ndarray,
    tstar: np.ndarray,
    p_values: Mapping[str, np.ndarray],
    layout: Layout,
    *,
    affine: np.ndarray,
    counts: np.ndarray,
    atlas: "Atlas | None",
    voxel_mm3: float,
) -> pd.DataFrame:
    """A row per cluster, by falling mass. ``p_values`` holds columns with an entry per cluster."""
    where = np.unravel_index(layout.voxels[peaks], layout.shape)
    x, y, z = (np.asarray(affine, float) @ np.vstack([*where, np.ones(len(peaks))]))[:3]
    table = pd.DataFrame(
        {
            "sign": np.where(tstar[peaks] > 0, "positive", "negative"),
            "voxels": clusters.size,
            "volume_mm3": clusters.size * float(voxel_mm3),
            "mass": clusters.mass,
            "x": x,
            "y": y,
            "z": z,
            "tstar": tstar[peaks],
            "lesions": counts[where].astype(np.int64),
            **p_values,
        }
    )
    if atlas is not None:
        at_peak = [atlas.names.get(label) for label in atlas.volume[where].tolist()]
        table["region"] = pd.Series(at_peak, dtype=object)
        table["regions"] = pd.Series(_shares(clusters, layout, atlas), dtype=object)
    table = table.sort_values("mass", ascending=False, kind="stable", ignore_index=True)
    table.insert(0, "cluster", np.arange(1, len(table) + 1))
    return table


def _shares(clusters: Clusters, layout: Layout, atlas: "Atlas") -> list[str | None]:
    """For each cluster, text such as "Thalamus (62%); Putamen (30%)"."""
    labels = atlas.volume.ravel()[layout.voxels[clusters.members]]
    named = labels != 0
    regions = max(1, len(atlas.labels))
    pairs = clusters.cluster_of_member[named].astype(np.int64) * regions
    pairs, voxels = np.unique(
        pairs + np.searchsorted(atlas.labels, labels[named]), return_counts=True
    )
    listed: list[list[str]] = [[] for _ in clusters.size]
    for i in np.argsort(-voxels, kind="stable"):
        cluster, region = divmod(int(pairs[i]), regions)
        if len(listed[cluster]) < REGIONS_LISTED:
            share = _percent(voxels[i] / clusters.size[cluster])
            listed[cluster].append(f"{atlas.names[int(atlas.labels[region])]} ({share})")
    return ["; ".join(parts) or None for parts in listed]


def _percent(share: float) -> str:
    if share < 0.01:
        return "<1%"
    return ">99%" if 0.99 < share < 1 else f"{share:.0%}"
