"""Flat volumes as runs of equal values.

A lesion has some twenty times fewer runs than voxels, so all later work is done on runs. A set of
voxels is given by its *edges*: the sorted positions at which runs start and stop, in turn.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np


class Runs(NamedTuple):
    """``values[i]`` holds from position ``bounds[i]`` up to ``bounds[i + 1]``."""

    bounds: np.ndarray
    values: np.ndarray

    def size(self, chosen: np.ndarray) -> int:
        """The number of voxels in the chosen runs."""
        return int(np.diff(self.bounds)[chosen].sum())

    def edges(self, chosen: np.ndarray) -> np.ndarray:
        """The edges of the chosen runs, with neighbours joined."""
        padded = np.zeros(len(chosen) + 2, bool)
        padded[1:-1] = chosen
        return self.bounds[padded[1:] != padded[:-1]]


def encode(blocks: Iterable[np.ndarray]) -> Runs:
    """The runs of a volume that arrives in blocks."""
    bounds, values, position = [], [], 0
    for block in blocks:
        # Bit patterns are compared, since NaN differs from itself.
        bits = block.view(f"u{block.itemsize}") if block.itemsize <= 8 else block
        # Most blocks hold no lesion, which a maximum shows several times faster.
        empty = bits is not block and not bits.max()
        starts = np.flatnonzero(changes(bits[:1] if empty else bits))
        values.append(block[starts])
        bounds.append((starts + position).astype(np.int32))
        position += len(block)
    return Runs(np.concatenate([*bounds, np.array([position], np.int32)]), np.concatenate(values))


def changes(values: np.ndarray) -> np.ndarray:
    """True for the first value, and for each that differs from the one before."""
    changed = np.empty(len(values), bool)
    changed[:1] = True
    np.not_equal(values[1:], values[:-1], out=changed[1:])
    return changed


def count(edges: np.ndarray) -> int:
    return int((edges[1::2] - edges[::2]).sum())


def to_voxels(edges: np.ndarray) -> np.ndarray:
    lengths = edges[1::2] - edges[::2]
    voxels = np.repeat(edges[1::2] - np.cumsum(lengths, dtype=np.int64), lengths)
    voxels += np.arange(len(voxels))
    return voxels


def to_edges(voxels: np.ndarray) -> np.ndarray:
    """The edges of distinct voxels, in any order."""
    voxels = np.sort(voxels.astype(np.int32))
    first = changes(voxels - np.arange(len(voxels), dtype=np.int32))
    return np.column_stack([voxels[first], voxels[np.roll(first, -1)] + 1]).ravel()


def covered(sets: Sequence[np.ndarray], times: int) -> np.ndarray:
    """The edges of the voxels that lie in at least so many of the sets, given by their edges."""
    edges = np.concatenate(sets)
    bounds, place = np.unique(edges, return_inverse=True)
    depth = np.cumsum(np.bincount(place, np.resize([1, -1], len(edges))))
    return Runs(bounds, depth[:-1]).edges(depth[:-1] >= times) if edges.size else edges


def totals(sets: Sequence[np.ndarray], weights: np.ndarray, voxels: int) -> np.ndarray:
    """Per voxel, the sum of the weights of the sets that hold it. Unsigned sums wrap around."""
    steps, signed = np.zeros(voxels + 1, weights.dtype), np.column_stack([weights, -weights])
    for start in range(0, len(sets), 16):  # few enough to stay in the processor's cache
        some = sets[start : start + 16]
        values = np.repeat(signed[start : start + len(some)], [len(e) // 2 for e in some], axis=0)
        np.add.at(steps, np.concatenate(some, dtype=np.intp), values.ravel())
    return np.cumsum(steps[:-1], dtype=steps.dtype, out=steps[:-1])


def before(chosen: np.ndarray) -> np.ndarray:
    """For each position up to and including the end, how many chosen voxels precede it."""
    found = np.zeros(len(chosen) + 1, np.int32)
    np.cumsum(chosen, dtype=np.int32, out=found[1:])
    return found
