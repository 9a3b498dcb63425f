"""The tables of a term's clusters and peaks."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from waldmap.inference.problem import Layout
from waldmap.inference.space.clusters import Clusters

if TYPE_CHECKING:
    from waldmap.cohort.images.overlays import Atlas

REGIONS_LISTED = 3


@dataclass(frozen=True, eq=False)
class Anatomy:
    """What the tables say of a voxel besides its statistics."""

    layout: Layout
    affine: np.ndarray  # to millimetres
    counts: np.ndarray  # the volume of lesion counts
    voxel_mm3: float
    atlas: "Atlas | None" = None


def peak_table(
    peaks: np.ndarray,
    statistics: Mapping[str, np.ndarray],
    p_values: Mapping[str, np.ndarray],
    anatomy: Anatomy,
) -> pd.DataFrame:
    """A row for each of some positions in the map. The mappings hold columns."""
    layout, atlas = anatomy.layout, anatomy.atlas
    where = np.unravel_index(layout.voxels[peaks], layout.shape)
    place = dict(zip("xyz", layout.world(peaks, anatomy.affine).T, strict=True))
    lesions = anatomy.counts[where].astype(np.int64)
    table = pd.DataFrame({**place, **statistics, "lesions": lesions, **p_values})
    if atlas is not None:
        at_peak = [atlas.names.get(label) for label in atlas.volume[where].tolist()]
        table["region"] = pd.Series(at_peak, dtype=object)
    return table


def cluster_table(
    clusters: Clusters, tops: pd.DataFrame, signs: np.ndarray | None, anatomy: Anatomy
) -> pd.DataFrame:
    """A row per cluster, by falling mass, indexed as ``clusters`` are. ``tops`` is the
    `peak_table` of their highest voxels. A joint test's clusters have no ``signs``."""
    volumes = clusters.size * float(anatomy.voxel_mm3)
    extent = {"voxels": clusters.size, "volume_mm3": volumes, "mass": clusters.mass}
    table = pd.concat([pd.DataFrame(extent), tops], axis=1)
    if signs is not None:
        table.insert(0, "sign", np.where(signs > 0, "positive", "negative"))
    if anatomy.atlas is not None:
        table["regions"] = pd.Series(_shares(clusters, anatomy.layout, anatomy.atlas), dtype=object)
    table = table.sort_values("mass", ascending=False, kind="stable")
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
