"""An upper bound on |s*| that costs a fraction of s* itself.

The score's variance is the least Σ w (e − zᵀb)² over b, so smaller weights can only lower it. Give
each group of subjects the smallest weight among them, and it needs sums over groups alone. The
numerator stays exact. The test of all drawn columns bounds that of some, and s bounds s*.
"""

import heapq
from typing import NamedTuple

import numpy as np

from waldmap.stats.links import LINKS
from waldmap.stats.prepared import Model
from waldmap.stats.score_tables import Moments, products
from waldmap.stats.simd.algebra import dot, invert, multiply, row_sum, unpack_symmetric
from waldmap.stats.simd.jit import lean, step, writable
from waldmap.stats.simd.lanes import LaneArray, Lanes, at_most, fill, sqrt, where, zeros
from waldmap.stats.simd.links import LINK_NAMES

# While no variance inflation factor passes this, rounding stays well inside the margins: a share
# of each sum of squares, and then a height that is added to the bound.
_MOST_INFLATION, _SHARE_OF_SQUARES, MARGIN = 1e3, 0.01, 0.01


class Bars(NamedTuple):
    """What a bound must reach for s* to be computed."""

    group_of_row: np.ndarray  # empty if it is computed everywhere
    by_least: Moments
    threshold: float
    side: int  # the sign of the values that count, or 0 for both
    heights: np.ndarray  # per draw: the threshold, or its highest value so far if that is lower

    @classmethod
    def of(
        cls, null: Model, regressors: np.ndarray, groups: np.ndarray, threshold: float, side: int
    ) -> "Bars":
        by_least = Moments.of(null, regressors).merged(groups)
        return cls(writable(groups), by_least, threshold, side, np.zeros(len(regressors)))


NO_BARS = Bars(np.zeros(0, np.int64), Moments(*np.zeros((2, 0, 0, 0), "f4")), 0.0, 0, np.zeros(0))


def similar_rows(null: Model, estimates: np.ndarray, count: int) -> np.ndarray:
    """Put the model's rows into at most ``count`` groups, within which the weights differ little
    under these ``estimates``. Any groups give a bound, and these give a close one."""
    eta, functions = null.rows @ estimates.T, LINKS[LINK_NAMES[null.link]]
    w = np.exp(
        2 * functions.log_density(eta) - functions.log_mean(eta) - functions.log_complement(eta)
    )
    w /= null.totals @ w

    def entry(members: np.ndarray) -> tuple[float, int, int, np.ndarray]:
        lost = null.totals[members] @ (w[members] - w[members].min(axis=0))
        return -lost.sum(), members[0], lost.argmax(), members

    groups = [entry(np.arange(len(w)))]
    while len(groups) < count and groups[0][0] < 0:
        *_, worst, members = heapq.heappop(groups)
        weights = w[members, worst]
        low = weights <= weights.mean().clip(weights.min(), np.nextafter(weights.max(), 0))
        heapq.heappush(groups, entry(members[low]))
        heapq.heappush(groups, entry(members[~low]))
    group_of_row = np.empty(len(w), np.int64)
    for number, (*_, members) in enumerate(groups):
        group_of_row[members] = number
    return group_of_row


@step
def bound_scores(
    rows: np.ndarray,
    row_of_subject: np.ndarray,
    e: np.ndarray,
    bars: Bars,
    w: LaneArray,
    u: LaneArray,
    zu: LaneArray,
    information: LaneArray,
    inverse: LaneArray,
    out: LaneArray,
) -> None:
    """A bound for each draw of independent scans, or NaN. ``zu`` is Σ z u."""
    p, q, like, (zz, ez_ee) = rows.shape[1], e.shape[1], rows, bars.by_least
    draws, sums, fm, scratch = np.arange(len(e)), ez_ee.shape[1], zeros(p, like), zeros(q, like)
    # Take Z out of u once, and not out of every draw.
    multiply(inverse, zu, fm)
    trusted, residuals = _nan_if_inflated(information, inverse, p), zeros(len(u), like)
    least, numerators = zeros(zz.shape[2], like), zeros(len(e) * q, like)
    for group in range(len(least)):
        least[group] = fill(np.inf, like)
    for i, row in enumerate(row_of_subject):
        residuals[i] = u[i] - w[row] * row_sum(rows, row, fm)
        least[bars.group_of_row[row]] = at_most(w[row], least[bars.group_of_row[row]])
    products(e, draws, residuals, numerators)

    moments, matrix = zeros(max(len(e) * sums, p * p), like), zeros(p * p, like)
    least_inverse, variance, precision = zeros(p * p, like), zeros(q * q, like), zeros(q * q, like)
    products(zz, draws[:1], least, moments)
    unpack_symmetric(moments, p, matrix)
    invert(matrix, fm, least_inverse)
    trusted *= _nan_if_inflated(matrix, least_inverse, p)
    products(ez_ee, draws, least, moments)
    for draw in draws:
        m, numerator = moments[draw * sums :], numerators[draw * q : (draw + 1) * q]
        unpack_symmetric(m[q * p :], q, variance)
        for a in range(q):
            multiply(least_inverse, m[a * p : (a + 1) * p], fm)
            variance[a * q + a] *= 1 - _SHARE_OF_SQUARES
            for b in range(q):
                variance[a * q + b] -= dot(fm, m[b * p :])
        invert(variance, scratch, precision)
        multiply(precision, numerator, scratch)
        out[draw] = trusted * sqrt(dot(scratch, numerator)) + MARGIN


@lean
def _nan_if_inflated(matrix: LaneArray, inverse: LaneArray, p: int) -> Lanes:
    """1, or NaN where single precision cannot be trusted."""
    flag = fill(1.0, matrix)
    for j in range(0, p * p, p + 1):
        flag = where(inverse[j] * matrix[j] < _MOST_INFLATION, flag, np.nan)
    return flag
