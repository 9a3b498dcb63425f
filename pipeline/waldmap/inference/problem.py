"""What is fitted, and where each pattern lies in the image."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Problem:
    """One model for many response patterns."""

    bits: np.ndarray  # uint64 (patterns, ceil(subjects / 64))
    design: np.ndarray  # (subjects, p), of full rank
    link: str
    estimator: str


@dataclass(frozen=True, eq=False)
class Layout:
    """The analysed voxels."""

    shape: tuple[int, ...]  # of the image
    voxels: np.ndarray  # sorted C-order flat indices into it
    pattern_of_voxel: np.ndarray  # the row of `Problem.bits` for each

    @cached_property
    def box(self) -> tuple[tuple[int, ...], np.ndarray]:
        """The shape of the smallest box around the voxels, and their flat indices in it."""
        inside = np.zeros(self.shape, bool)
        inside.ravel()[self.voxels] = True
        for axis in range(3):
            used = np.flatnonzero(inside.any(axis=tuple({0, 1, 2} - {axis})))
            inside = inside.take(np.arange(used[0], used[-1] + 1), axis=axis)
        return inside.shape, np.flatnonzero(inside)
