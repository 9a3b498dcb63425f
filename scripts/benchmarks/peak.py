"""The arithmetic that a core can do, and how much of it a fit needs."""

import numba
import numpy as np

from benchmarks.cohorts import median_seconds
from waldmap.stats.fit import Fit
from waldmap.stats.prepared import Model
from waldmap.stats.simd.lanes import LANES, fill, get_lane, zeros

# Counted in stats/simd/links.py, with a division as one.
_PROBIT_IN_DOUBLE, _PROBIT_IN_SINGLE = 45, 35


@numba.njit(nogil=True)
def _multiply_add(rounds: int, factor: float) -> float:
    """Twelve independent registers: enough to keep every arithmetic unit busy."""
    total = zeros(1, np.empty(0))
    a, b, c = fill(factor, total), fill(2 * factor, total), fill(3 * factor, total)
    for _ in range(rounds):
        a, b, c = a * factor + factor, b * factor + factor, c * factor + factor
    total[0] = a + b + c
    return sum([get_lane(total, 0, lane) for lane in range(LANES)])


def operations_per_second() -> float:
    """Double-precision fused multiply-adds on one core."""
    rounds = 100_000_000
    _multiply_add(1, 0.5)
    return 3 * LANES * rounds / median_seconds(lambda: _multiply_add(rounds, 0.5), 5)


def operations_per_fit(model: Model, fit: Fit) -> float:
    """The leading terms for probit and `mean`. A multiply-add is one operation, and an operation
    in single precision is half of one."""
    rows, p = model.rows.shape
    pairs, searched = p * (p + 1) / 2, len(model.nodes) or rows
    per_row = 2 * p + 2 * pairs + 8
    step = searched * per_row + p * pairs + 8 * p * p + len(model.extreme_rows) * (2 * p + 6)
    drafting = fit.draft_iterations.mean() * (step + searched * _PROBIT_IN_SINGLE) / 2
    solving = fit.iterations.mean() * (step + searched * _PROBIT_IN_DOUBLE)
    moments = pairs * (p + 2) / 3
    adjusting = rows * (per_row + _PROBIT_IN_DOUBLE + 10 + pairs + p + moments)
    return drafting + solving + adjusting + p * (3 * moments + p**3 + 5 * p * p)
