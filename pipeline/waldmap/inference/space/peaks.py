"""A cluster's highest voxel, and the lesser peaks of a large one."""

import numpy as np

from waldmap.inference.problem import Layout
from waldmap.inference.space.clusters import Clusters, neighbour_steps

MOST_PEAKS = 16  # of one cluster
NEAREST_MM = 8.0
# In a large cluster, peaks keep this share of its volume's cube root apart, so that they cover it.
NEAREST_SHARE = 0.2


def find_peaks(clusters: Clusters, values: np.ndarray, layout: Layout) -> np.ndarray:
    """Each cluster's peak, as a position in the map.

    Voxels with one pattern share their value, so a peak is often a plateau: take its middle voxel.
    """
    height = np.abs(values[clusters.members])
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


def local_peaks(
    clusters: Clusters,
    tops: np.ndarray,
    values: np.ndarray,
    layout: Layout,
    affine: np.ndarray,
    connectivity: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The position in the map of each peak, and its cluster.

    The clusters' ``tops`` come first. Then each cluster in turn takes its highest local maximum
    that is not near a peak that it has.
    """
    maxima = _local_maxima(clusters, values, layout, connectivity)
    maxima = maxima[np.argsort(-np.abs(values[clusters.members[maxima]]), kind="stable")]
    left, cluster = clusters.members[maxima], clusters.cluster_of_member[maxima]
    volumes = clusters.size * abs(np.linalg.det(affine[:3, :3]))
    nearest = np.maximum(NEAREST_MM, NEAREST_SHARE * np.cbrt(volumes))
    peaks, owners = [tops], [np.arange(len(tops))]
    latest, places = np.zeros((len(tops), 3)), layout.world(left, affine)
    while len(left) and len(peaks) < MOST_PEAKS:
        latest[owners[-1]] = layout.world(peaks[-1], affine)
        far = np.linalg.norm(places - latest[cluster], axis=1) >= nearest[cluster]
        left, cluster, places = left[far], cluster[far], places[far]
        owner, first = np.unique(cluster, return_index=True)
        peaks.append(left[first])
        owners.append(owner)
    return np.concatenate(peaks), np.concatenate(owners)


def _local_maxima(
    clusters: Clusters, values: np.ndarray, layout: Layout, connectivity: int
) -> np.ndarray:
    """The members on a plateau, often of one voxel, that touches nothing higher."""
    shape, positions = layout.box
    places, steps = positions[clusters.members], neighbour_steps(layout, connectivity)
    signed = values[clusters.members]
    box, sign, found = np.zeros(np.prod(shape)), np.sign(signed), np.arange(len(places))
    box[places] = signed
    while True:
        before = found
        for step in steps:
            found = found[sign[found] * (box[places[found] + step] - signed[found]) <= 0]
        if len(found) == len(before):
            return found
        # The rest of a plateau must see that this part of it leads upwards.
        fallen = np.setdiff1d(before, found, assume_unique=True)
        box[places[fallen]] = np.nextafter(signed[fallen], 2 * signed[fallen])
