"""Clusters and TFCE of a map over the analysed voxels. The two signs never join.

Scattered voxels, as in multiple sclerosis, are treated as a graph. Where they fill much of
their bounding box, as in stroke, the box is quicker and far smaller. The results are the same.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from waldmap.inference.problem import Layout

# The exponents of extent and height that Smith & Nichols (2009) recommend for volumes.
TFCE_EXTENT, TFCE_HEIGHT = 0.5, 2.0
DENSEST_GRAPH, LARGEST_GRAPH = 0.25, 400_000  # share of the box; voxels
_AXES_APART = {6: 1, 18: 2, 26: 3}
_GRAPHS: WeakKeyDictionary[Layout, dict[int, sparse.csr_array]] = WeakKeyDictionary()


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
    found, count = [np.zeros(0, np.int32)], 0
    for side in sides:
        if len(side):
            new, labels = _components(side, layout, connectivity)
            found.append(labels + count)
            count += new
    members, cluster = np.concatenate(sides), np.concatenate(found)
    mass = np.bincount(cluster, np.abs(values[members]) - threshold).astype(float)
    return Clusters(members, cluster, np.bincount(cluster), mass)


def enhance(values: np.ndarray, layout: Layout, connectivity: int) -> np.ndarray:
    """The size of each voxel's exact TFCE score. A voxel without a value counts as 0."""
    from tfce import tfce  # imports scipy.stats, which maps without permutations can spare

    heights = np.nan_to_num(values.astype(np.float32), copy=False)
    graph = _graph(layout, connectivity)
    if graph is not None:
        return np.abs(tfce(heights, adjacency=graph, E=TFCE_EXTENT, H=TFCE_HEIGHT))
    shape, positions = layout.box
    volume = np.zeros(shape, np.float32)
    volume.ravel()[positions] = heights
    # The package works in Fortran order; transposing saves a copy and keeps the neighbours.
    scores = tfce(volume.T, connectivity=connectivity, E=TFCE_EXTENT, H=TFCE_HEIGHT).T
    return np.abs(scores.ravel()[positions])


def _components(chosen: np.ndarray, layout: Layout, connectivity: int) -> tuple[int, np.ndarray]:
    graph = _graph(layout, connectivity)
    if graph is not None:
        return connected_components(graph[chosen][:, chosen], directed=False)
    shape, positions = layout.box
    volume = np.zeros(shape, bool)
    volume.ravel()[positions[chosen]] = True
    labels, count = ndimage.label(volume, _structure(connectivity))
    return count, labels.ravel()[positions[chosen]] - 1


def _graph(layout: Layout, connectivity: int) -> sparse.csr_array | None:
    """Which voxels are neighbours; None where the box serves better."""
    shape, positions = layout.box
    if len(positions) > min(LARGEST_GRAPH, DENSEST_GRAPH * np.prod(shape)):
        return None
    graphs = _GRAPHS.setdefault(layout, {})
    if connectivity not in graphs:
        number = np.full(shape, -1, np.int32)
        number.ravel()[positions] = np.arange(len(positions))
        number = np.pad(number, 1, constant_values=-1)
        steps = (np.argwhere(_structure(connectivity)) - 1) @ number.strides // number.itemsize
        centres = np.flatnonzero(number >= 0)
        around = np.column_stack([number.ravel()[centres + step] for step in steps if step])
        neighbours = around[around >= 0]
        starts = np.concatenate([[0], np.cumsum((around >= 0).sum(axis=1))]).astype(np.int32)
        graphs[connectivity] = sparse.csr_array(
            (np.ones(len(neighbours), bool), neighbours, starts), shape=(len(positions),) * 2
        )
    return graphs[connectivity]


def _structure(connectivity: int) -> np.ndarray:
    return ndimage.generate_binary_structure(3, _AXES_APART[connectivity])
