"""Compute a draw's s* only where a cheap bound shows that it could be the peak or join a cluster.

Those maxima are the same, to the last bit, as if it were computed everywhere.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from waldmap.inference.problem import Layout
from waldmap.inference.score import ScoreTest
from waldmap.stats.score_bound import MARGIN, Bars, similar_rows
from waldmap.stats.score_statistic import no_fit, score_parts

LEAST_RESPONSES = 2_000_000  # patterns × subjects: with fewer, the bound saves too little
_SUBJECTS_PER_GROUP, _MOST_GROUPS, _GROUPING_PATTERNS = 16, 1024, 64
_STRIDE, _CUBE = 199, 4
_TRIAL_RUNS, _RUN, _MOST_PASSING = 16, 64, 0.4  # runs of neighbouring patterns


@dataclass(frozen=True, eq=False)
class Screen:
    test: ScoreTest
    group_of_row: np.ndarray
    order: np.ndarray  # of the patterns with a null fit, neighbours together
    threshold: float  # at which clusters form
    side: int

    @classmethod
    def of(
        cls, test: ScoreTest, fits: np.ndarray, layout: Layout | None, threshold: float, side: int
    ) -> "Screen | None":
        order = _by_cube(layout, len(fits)) if layout else np.arange(len(fits))
        if not len(order := order[~no_fit(fits)[order]]):
            return None
        groups = min(len(test.observed) // _SUBJECTS_PER_GROUP, _MOST_GROUPS)
        typical = fits[np.random.default_rng(0).choice(order, _GROUPING_PATTERNS)]
        return cls(test, similar_rows(test.null, typical, groups), order, threshold, side)

    def pays(self, bits: np.ndarray, fits: np.ndarray, trial: np.ndarray) -> bool:
        """Whether few enough patterns pass under the regressors of some ``trial`` draws."""
        starts = np.random.default_rng(0).integers(len(self.order), size=(_TRIAL_RUNS, 1))
        some, bars = self.order.take(starts + np.arange(_RUN), mode="wrap"), self.bars(trial)
        bars.heights[:] = self.threshold
        parts = score_parts(
            bits, self.test.null, fits, trial, self.test.k, None, bars, some.ravel()
        )
        return np.mean(np.hstack([found for _, found in parts]) != 0) < _MOST_PASSING

    def bars(self, regressors: np.ndarray) -> Bars:
        return Bars.of(self.test.null, regressors, self.group_of_row, self.threshold, self.side)

    def drawn(
        self, bits: np.ndarray, fits: np.ndarray, regressors: np.ndarray
    ) -> Iterator[np.ndarray]:
        """Each draw's s*, or 0 where it is below both the threshold and the peak."""
        # A scattered sample goes first, so that each bar starts near its draw's peak.
        order = np.concatenate([self.order[::_STRIDE], self.order])
        bars, test, kept = self.bars(regressors), self.test, []
        for part, found in score_parts(
            bits, test.null, fits, regressors, test.k, None, bars, order
        ):
            least = np.maximum(bars.heights - MARGIN, np.finfo(np.float32).tiny, dtype=np.float32)
            places = np.flatnonzero(~(np.abs(found) < least[:, None]))
            draw, column = np.divmod(places, len(part))
            kept.append((draw.astype(np.int16), part[column].astype(np.int32), found.take(places)))
        draw, pattern, value = map(np.concatenate, zip(*kept, strict=True))
        for number in range(len(regressors)):
            values, own = np.zeros(len(bits), np.float32), np.flatnonzero(draw == number)
            values[pattern[own]] = value[own]
            yield values


def _by_cube(layout: Layout, patterns: int) -> np.ndarray:
    """The patterns of one small cube after another. They are computed together if any passes."""
    voxels = np.zeros(patterns, np.int64)
    voxels[layout.pattern_of_voxel] = layout.voxels
    return np.lexsort([axis // _CUBE for axis in np.unravel_index(voxels, layout.shape)])
