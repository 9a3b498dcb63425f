"""Clusters and TFCE of a map over the analysed voxels. The two signs never join."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from waldmap.inference.problem import Layout

# The exponents of extent and height that Smith & Nichols (2009) recommend for volumes.
TFCE_EXTENT, TFCE_HEIGHT = 0.5, 2.0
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
    shape, positions = layout.box
    structure = ndimage.generate_binary_structure(3, _AXES_APART[connectivity])
    sides = np.flatnonzero(values > threshold), np.flatnonzero(values < -threshold)
    found, count = [np.zeros(0, np.int32)], 0
    for side in sides:
        if len(side):
            volume = np.zeros(shape, bool)
            volume.ravel()[positions[side]] = True
            labels, new = ndimage.label(volume, structure)
            found.append(labels.ravel()[positions[side]] + (count - 1))
            count += new
    members, cluster = np.concatenate(sides), np.concatenate(found)
    mass = np.bincount(cluster, np.abs(values[members]) - threshold).astype(float)
    return Clusters(members, cluster, np.bincount(cluster), mass)


def enhance(values: np.ndarray, layout: Layout, connectivity: int) -> np.ndarray:
    """The size of each voxel's exact TFCE score. A voxel without a value counts as 0."""
    from tfce import tfce  # imports scipy.stats, which maps without permutations can spare

    shape, positions = layout.box
    volume = np.zeros(shape, np.float32)
    volume.ravel()[positions] = np.nan_to_num(values)
    # The package works in Fortran order; transposing saves a copy and keeps the neighbours.
    scores = tfce(volume.T, connectivity=connectivity, E=TFCE_EXTENT, H=TFCE_HEIGHT).T
    return np.abs(scores.ravel()[positions])
