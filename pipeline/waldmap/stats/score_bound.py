"""An upper bound on |s*| that costs a fraction of s* itself.

The score's variance is the least Σ w (e − zᵀb)² over b, so smaller weights can only lower it. Give
each group of subjects the smallest weight among them, and it needs sums over groups alone. The
numerator stays exact. The test of all drawn columns bounds that of some, and s bounds s*.
"""

import heapq

import numpy as np

from waldmap.stats.lesions import score_terms
from waldmap.stats.links import LINKS
from waldmap.stats.prepared import Model
from waldmap.stats.score_statistic import group_sums, products
from waldmap.stats.simd.algebra import dot, invert, multiply, row_sum, unpack_symmetric
from waldmap.stats.simd.jit import kernel, step, writable
from waldmap.stats.simd.lanes import (
    LANES,
    LaneArray,
    at_most,
    fill,
    get_lane,
    load_lanes,
    sqrt,
    where,
    zeros,
)
from waldmap.stats.simd.links import LINK_NAMES, link

STEPS, UNBOUNDED = 24, 255  # a bound is a byte, in so many steps per unit of s*
# While no variance inflation factor passes this, rounding stays well inside the margin.
_MOST_INFLATION, _MARGIN = 1e3, 0.01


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
        low = weights <= min(weights.mean(), np.nextafter(weights.max(), 0))
        heapq.heappush(groups, entry(members[low]))
        heapq.heappush(groups, entry(members[~low]))
    group_of_row = np.empty(len(w), np.int64)
    for number, (*_, members) in enumerate(groups):
        group_of_row[members] = number
    return group_of_row


def score_bounds(
    bits: np.ndarray,
    null: Model,
    estimates: np.ndarray,
    regressors: np.ndarray,
    group_of_row: np.ndarray,
) -> np.ndarray:
    """Over `STEPS` times the size of `score_statistics` of independent scans, or `UNBOUNDED`."""
    z, (draws, subjects, q) = null.rows[null.row_of_subject].T, regressors.shape
    merged, pairs = group_sums(group_of_row[null.row_of_subject]), np.array(np.tril_indices(q))
    by_least = [merged(null.products[null.row_of_subject].T)]
    for e in regressors.transpose(0, 2, 1):
        by_least += [merged((e[:, None] * z).reshape(-1, subjects)), merged(e[pairs].prod(axis=0))]
    tables = (
        null.rows,
        z,
        null.products.T * null.totals,
        regressors.transpose(0, 2, 1),
        np.concatenate(by_least),
    )
    rows, z, zz, e, least = (writable(table, np.float32) for table in tables)
    out = np.empty((draws, len(bits)), np.uint8)
    numbers = null.link, writable(null.row_of_subject), writable(group_of_row)
    fits = writable(bits), writable(estimates, np.float32)
    _bounds(*numbers, rows, z, zz, e.reshape(-1, subjects), least, *fits, out)
    return out


@kernel
def _bounds(
    which_link: int,
    row_of_subject: np.ndarray,
    group_of_row: np.ndarray,
    rows: np.ndarray,
    z: np.ndarray,
    zz: np.ndarray,
    e: np.ndarray,
    by_least: np.ndarray,
    bits: np.ndarray,
    estimates: np.ndarray,
    out: np.ndarray,
) -> None:
    """``by_least`` has a column per group, and the rows of `score_statistic`'s ``by_w``."""
    (n, p), like, q = rows.shape, rows, len(e) // len(out)
    lambda1, lambda0, w, u = zeros(n, like), zeros(n, like), zeros(n, like), zeros(z.shape[1], like)
    least, of_least = zeros(by_least.shape[1], like), zeros(len(by_least), like)
    estimate, of_z, fm, scratch = zeros(p, like), zeros(p, like), zeros(p, like), zeros(q, like)
    of_zz, information, inverse = zeros(len(zz), like), zeros(p * p, like), zeros(p * p, like)
    numerators, variance, precision = zeros(len(e), like), zeros(q * q, like), zeros(q * q, like)
    value = zeros(1, like)
    for first in range(0, len(bits), 2 * LANES):
        lanes = load_lanes(estimates, first, estimate)
        for group in range(len(least)):
            least[group] = fill(np.inf, like)
        for i in range(n):
            lambda1[i], lambda0[i], _, _ = link(which_link, row_sum(rows, i, estimate))
            w[i] = lambda1[i] * lambda0[i]
            least[group_of_row[i]] = at_most(w[i], least[group_of_row[i]])
        score_terms(bits[first : first + lanes], row_of_subject, lambda1, lambda0, u)
        # Take Z out of u once, and not out of every draw.
        products(z, u, of_z)
        products(zz, w, of_zz)
        _safe_inverse(of_zz, information, fm, inverse)
        multiply(inverse, of_z, fm)
        for i in range(n):
            w[i] *= row_sum(rows, i, fm)
        for i in range(len(u)):
            u[i] -= w[row_of_subject[i]]
        products(e, u, numerators)
        products(by_least, least, of_least)
        _safe_inverse(of_least, information, fm, inverse)

        for draw in range(len(out)):
            m = of_least[len(zz) + draw * (q * p + q * (q + 1) // 2) :]
            unpack_symmetric(m[q * p :], q, variance)
            for a in range(q):
                multiply(inverse, m[a * p : (a + 1) * p], fm)
                variance[a * q + a] *= 1 - _MARGIN
                for b in range(q):
                    variance[a * q + b] -= dot(fm, m[b * p :])
            invert(variance, scratch, precision)
            multiply(precision, numerators[draw * q : (draw + 1) * q], scratch)
            steps = STEPS * sqrt(dot(scratch, numerators[draw * q :])) + 1.0
            value[0] = where(steps < UNBOUNDED, steps, UNBOUNDED)
            for lane in range(lanes):
                out[draw, first + lane] = get_lane(value, 0, lane)


@step
def _safe_inverse(packed: LaneArray, matrix: LaneArray, scratch: LaneArray, out: LaneArray) -> None:
    """NaN where single precision cannot be trusted."""
    p = len(scratch)
    unpack_symmetric(packed, p, matrix)
    invert(matrix, scratch, out)
    for j in range(0, p * p, p + 1):
        out[j] = where(out[j] * matrix[j] < _MOST_INFLATION, out[j], np.nan)
