"""Clusters and TFCE of a map over the analysed voxels. The two signs never join."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from waldmap.inference.problem import Layout
from waldmap.stats.components import cluster_numbers, enhanced, merge_tree

_AXES_APART = {6: 1, 18: 2, 26: 3}


@dataclass(frozen=True, eq=False)
class Clusters:
    members: np.ndarray  # the positions in the map of the voxels above the threshold
    cluster_of_member: np.ndarray  # from 0
    size: np.ndarray  # per cluster
    mass: np.ndarray  # per cluster, the sum of |value| − threshold


def find_clusters(
    values: np.ndarray, layout: Layout, threshold: float, connectivity: int
) -> Clusters:
    """The connected sets of voxels above ``threshold``, and those below its negative."""
    sides = np.flatnonzero(values > threshold), np.flatnonzero(values < -threshold)
    positive, negative = (
        cluster_numbers(_tree(s[::-1], layout, connectivity))[::-1] for s in sides
    )
    members = np.concatenate(sides)
    cluster = np.concatenate([positive, negative + positive.max(initial=-1) + 1])
    mass = np.bincount(cluster, np.abs(values[members], dtype=float) - threshold).astype(float)
    return Clusters(members, cluster, np.bincount(cluster), mass)


def enhance(values: np.ndarray, layout: Layout, connectivity: int) -> np.ndarray:
    """The size of each voxel's exact TFCE score. A voxel without a value counts as 0."""
    scores = np.zeros(len(values))
    for voxels, found in _enhanced_sides(values, layout, connectivity):
        scores[voxels] = found
    return scores


def largest_enhanced(values: np.ndarray, layout: Layout, connectivity: int) -> float:
    return max(found.max(initial=0) for _, found in _enhanced_sides(values, layout, connectivity))


def neighbour_steps(layout: Layout, connectivity: int) -> np.ndarray:
    """From a flat index into ``layout.box`` to those of its neighbours."""
    _, columns, layers = layout.box[0]
    offsets = np.indices((3, 3, 3)).reshape(3, -1).T - 1
    apart = np.abs(offsets).sum(axis=1)
    near = offsets[(apart > 0) & (apart <= _AXES_APART[connectivity])]
    return near @ (columns * layers, layers, 1)


def _enhanced_sides(
    values: np.ndarray, layout: Layout, connectivity: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    values = values.astype(np.float32, copy=False)
    for side in (np.flatnonzero(values > 0), np.flatnonzero(values < 0)):
        # Positive floats sort as their bits do, and sorting keys is much quicker than argsort.
        keys = np.abs(values[side]).view(np.int32).astype(np.int64) << 32 | side
        keys.sort()
        voxels, heights = keys[::-1] & 0xFFFFFFFF, (keys[::-1] >> 32).astype(np.int32)
        yield voxels, enhanced(_tree(voxels, layout, connectivity), heights.view(np.float32))


def _tree(voxels: np.ndarray, layout: Layout, connectivity: int) -> np.ndarray:
    shape, positions = layout.box
    box = np.zeros(np.prod(shape), np.int32)
    return merge_tree(positions[voxels], neighbour_steps(layout, connectivity), box)
