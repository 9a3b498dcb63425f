"""What is fitted, and where each pattern lies in the image."""

from collections.abc import Callable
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
    people: np.ndarray | None = None  # with repeated scans, each row's person, from 0


@dataclass(frozen=True, eq=False)
class Variable:
    """What a permutation draws: one of the model's variables, or several together."""

    values: np.ndarray  # (subjects, variables): numbers, or the codes of a factor's levels
    factors: tuple[bool, ...]
    columns: np.ndarray  # the positions of the design's columns that use it
    # From whose values each subject has, as (draws, subjects), to the designs. None where no
    # column also uses another variable, so that the rows of ``columns`` move as they are.
    rebuild: Callable[[np.ndarray], np.ndarray] | None = None


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """That a contrast is zero, or that several are."""

    weights: np.ndarray  # (p,) for a term, whose statistic has a sign; (k, p) for a joint test
    blocks: np.ndarray | None = None  # subjects are exchanged only within these
    variable: Variable | None = None  # by default, each tested column is a variable of its own
    side: int = 0  # the sign of the effects that count, or 0 for both

    @property
    def joint(self) -> bool:
        return self.weights.ndim == 2

    @property
    def rows(self) -> np.ndarray:
        return np.atleast_2d(np.asarray(self.weights, float))


@dataclass(frozen=True, eq=False)
class Layout:
    """The analysed voxels."""

    shape: tuple[int, ...]  # of the image
    voxels: np.ndarray  # sorted C-order flat indices into it
    pattern_of_voxel: np.ndarray  # the row of `Problem.bits` for each

    @cached_property
    def box(self) -> tuple[tuple[int, ...], np.ndarray]:
        """The shape of a box with a margin round the voxels, and their flat indices in it."""
        places = [axis - axis.min() + 1 for axis in np.unravel_index(self.voxels, self.shape)]
        shape = tuple(int(axis.max()) + 2 for axis in places)
        return shape, np.ravel_multi_index(places, shape).astype(np.int32)

    def where(self, patterns: np.ndarray) -> "Layout":
        """The voxels of the patterns that are flagged."""
        chosen = np.flatnonzero(patterns.take(self.pattern_of_voxel))
        return Layout(self.shape, self.voxels[chosen], self.pattern_of_voxel[chosen])

    def world(self, chosen: np.ndarray, affine: np.ndarray) -> np.ndarray:
        """The coordinates of some positions in the map, as an array (positions, 3)."""
        where = np.unravel_index(self.voxels[chosen], self.shape)
        return (np.asarray(affine, float) @ np.vstack([*where, np.ones(len(chosen))]))[:3].T
