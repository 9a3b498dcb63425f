"""The arithmetic that a core can do, and how much of it a fit needs."""

import numba

from benchmarks.cohorts import median_seconds
from waldmap.stats.lanes import LANES, fill, get_lane, zeros
from waldmap.stats.model import Model

# Counted in stats/lane_links.py, with a division as one.
_PROBIT_OPERATIONS = 55


@numba.njit(nogil=True)
def _multiply_add(rounds: int, factor: float) -> float:
    """Twelve independent registers: enough to keep every arithmetic unit busy."""
    a, b, c = fill(factor), fill(2 * factor), fill(3 * factor)
    for _ in range(rounds):
        a, b, c = a * factor + factor, b * factor + factor, c * factor + factor
    total = zeros(1)
    total[0] = a + b + c
    return sum([get_lane(total, 0, lane) for lane in range(LANES)])


def operations_per_second() -> float:
    """Double-precision fused multiply-adds on one core."""
    rounds = 100_000_000
    _multiply_add(1, 0.5)
    return 3 * LANES * rounds / median_seconds(lambda: _multiply_add(rounds, 0.5), 5)


def operations_per_fit(model: Model, iterations: float) -> float:
    """The leading terms for probit and `mean`. A multiply-add is one operation."""
    rows, p = model.rows.shape
    pairs = p * (p + 1) / 2
    information = rows * (p + _PROBIT_OPERATIONS + 2 * pairs) + p * pairs
    step = rows * (p + 7) + 8 * p * p + len(model.extreme_rows) * (2 * p + 6)
    contrast = rows * (p + pairs + 3) + p**3 + 4 * p * p
    return iterations * (information + step) + information + 12 * rows + p * contrast
