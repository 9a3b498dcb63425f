"""Compute a draw's s* only where a cheap bound shows that it could be the peak or join a cluster.

Those maxima are the same, to the last bit, as if it were computed everywhere.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from waldmap.inference.pvalues import on_side
from waldmap.inference.score import ScoreTest
from waldmap.stats.score_bound import STEPS, UNBOUNDED, score_bounds, similar_rows

LEAST_RESPONSES = 2_000_000  # patterns × subjects: with fewer, the calls cost more than the sums
_SUBJECTS_PER_GROUP, _MOST_GROUPS, _GROUPING_PATTERNS = 16, 1024, 64
# Alone, a draw's s* costs about eight times what it does among other draws.
_TRIAL_PATTERNS, _MOST_PASSING = 512, 0.06


@dataclass(frozen=True, eq=False)
class Screen:
    test: ScoreTest
    group_of_row: np.ndarray
    threshold: float  # at which clusters form

    @classmethod
    def of(
        cls,
        test: ScoreTest,
        bits: np.ndarray,
        fits: np.ndarray,
        trial: np.ndarray,
        threshold: float,
    ) -> "Screen | None":
        """None if too many patterns pass under the regressors of some ``trial`` draws."""
        fitted = np.flatnonzero(~np.isnan(fits[:, 0]))
        if not len(fitted) or not len(trial):
            return None
        some = np.random.default_rng(0).permutation(fitted)[:_TRIAL_PATTERNS]
        groups = min(len(test.observed) // _SUBJECTS_PER_GROUP, _MOST_GROUPS)
        group_of_row = similar_rows(test.null, fits[some[:_GROUPING_PATTERNS]], groups)
        bounds = score_bounds(bits[some], test.null, fits[some], trial, group_of_row)
        passing = np.mean(bounds >= _in_steps(threshold))
        return cls(test, group_of_row, threshold) if passing < _MOST_PASSING else None

    def drawn(
        self, bits: np.ndarray, fits: np.ndarray, regressors: np.ndarray, side: int
    ) -> Iterator[np.ndarray]:
        """Each draw's s*, or 0 where it is below both the threshold and the peak."""
        bounds = score_bounds(bits, self.test.null, fits, regressors, self.group_of_row)
        for bound, draw in zip(bounds, regressors, strict=True):
            values = np.zeros(len(bits), np.float32)
            floor, ceiling = min(self.threshold, UNBOUNDED / STEPS), UNBOUNDED
            # If nothing passes the threshold, the peak is among those that may pass the highest.
            while (least := _in_steps(floor)) <= ceiling:
                chosen = np.flatnonzero((bound >= least) & (bound <= ceiling))
                if len(chosen):
                    values[chosen] = self.test.drawn(bits[chosen], fits[chosen], draw[None])[0]
                peak = np.fmax.reduce(np.abs(on_side(values, side)), initial=0)
                floor, ceiling = max(float(peak), floor - 0.5), least - 1
            yield values


def _in_steps(height: float) -> int:
    return int(min(STEPS * height, UNBOUNDED))
