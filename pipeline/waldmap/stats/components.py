"""How voxels join into clusters as they are added one by one: the tree behind clusters and TFCE."""

import numpy as np

from waldmap.stats.simd.jit import inline, kernel
from waldmap.stats.simd.memory import prefetch

_AHEAD = 6  # voxels


@kernel
def merge_tree(positions: np.ndarray, steps: np.ndarray, box: np.ndarray) -> np.ndarray:
    """For each voxel, the next one to join its cluster, or itself if none does.

    ``positions`` are flat indices into ``box``, which holds zeros and has a margin, and ``steps``
    lead from a voxel to its neighbours.
    """
    count = len(positions)
    heir = np.empty(count, np.int32)
    # A forest of sets, numbered from 1. A root holds minus its size, and has a latest voxel.
    above, latest = np.empty(count + 1, np.int32), np.empty(count + 1, np.int32)
    sets, near = 0, np.empty(len(steps) + 1, np.int32)
    lines = steps[np.append(True, np.diff(steps) > 2)] + 1  # one in each run of neighbours
    for voxel in range(count):
        # Voxels come in no spatial order, so each would otherwise wait for memory.
        coming = positions[min(voxel + _AHEAD, count - 1)]
        for line in lines:
            prefetch(box, coming + line)
        # Which neighbours are there cannot be predicted, so they are listed without a branch.
        found, last = 0, 0
        for step in steps:
            near[np.uint32(found)] = neighbour = box[np.uint32(positions[voxel] + step)]
            found += (neighbour != 0) & (neighbour != last)
            last = max(last, neighbour)
        heir[voxel], root = voxel, 0
        for i in range(found):
            other = _root(above, near[i])
            if other == root:
                continue
            heir[latest[other]] = voxel
            if root == 0:
                root = other
                continue
            if above[other] < above[root]:
                root, other = other, root
            above[root] += above[other]
            above[other] = root
        if root == 0:
            root = sets = sets + 1
            above[root] = 0
        above[root] -= 1
        latest[root], box[positions[voxel]] = voxel, root
    return heir


@inline
def _root(above: np.ndarray, member: int) -> int:
    root = member
    while above[root] > 0:
        root = above[root]
    if root != member:
        above[member] = root
    return root


@kernel
def cluster_numbers(heir: np.ndarray) -> np.ndarray:
    """Each voxel's cluster, from 0 for that of the last voxel."""
    numbers, count = np.empty_like(heir), 0
    for voxel in range(len(heir) - 1, -1, -1):
        if heir[voxel] == voxel:
            numbers[voxel] = count
            count += 1
        else:
            numbers[voxel] = numbers[heir[voxel]]
    return numbers


@kernel
def enhanced(heir: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """∫ extent(h)^0.5 · h² dh from 0 to each height, for voxels added from the highest down."""
    scores = np.ones(len(heir))  # first the extent at each voxel's height, then its score
    for voxel in range(len(heir)):
        if heir[voxel] != voxel:
            scores[heir[voxel]] += scores[voxel]
    for voxel in range(len(heir) - 1, -1, -1):
        below, last = heir[voxel], heir[voxel] == voxel
        rise = np.float64(heights[voxel]) ** 3 - (0.0 if last else np.float64(heights[below]) ** 3)
        scores[voxel] = np.sqrt(scores[voxel]) * rise / 3 + (0.0 if last else scores[below])
    return scores
