"""The skew-corrected score statistic s* of many regressors, from one fit of the null model.

The names are those of docs/inference.md. Every sum over subjects is a table, made once from the
regressors, times u, w or wl. All is in single precision.
"""

from itertools import combinations_with_replacement, permutations
from typing import NamedTuple

import numpy as np

from waldmap.stats.lesions import score_terms
from waldmap.stats.prepared import Model
from waldmap.stats.simd.algebra import dot, invert, multiply, row_sum, unpack_symmetric
from waldmap.stats.simd.jit import inline, kernel, step, writable
from waldmap.stats.simd.lanes import (
    LANES,
    LaneArray,
    Lanes,
    at_least,
    fill,
    get_lane,
    load_lanes,
    log,
    polynomial,
    sqrt,
    where,
    zeros,
)
from waldmap.stats.simd.links import link

# Subjects whose weights fill 16 KiB, so that they stay in the first cache while a table passes.
_TILE = 2048 // LANES
_PATTERNS_AT_ONCE = 1 << 15
# Of Σwe², added to the variance so that rounding cannot make it negative.
_RIDGE = 1e-6
# 2((1 + a) log(1 + a) − a)/a² near a = 0, where that form cancels.
_SERIES = [2 * (-1) ** j / ((j + 1) * (j + 2)) for j in range(10)]
_near_zero = polynomial(_SERIES, _SERIES)


class _Tables(NamedTuple):
    """A row per sum. Subjects with one row of Z have one w, so their columns are added up."""

    by_u: np.ndarray  # z; then each draw's e
    by_w: np.ndarray  # zzᵀ, packed; then each draw's ez and packed eeᵀ
    by_wl: np.ndarray  # each draw's products of three of e, as often as each occurs
    triples: np.ndarray  # which three


def sums_per_draw(p: int, k: int) -> int:
    """The rows of the tables, for p columns in the null model and k tested ones."""
    return k + k * p + k * (k + 1) // 2 + k * (k + 1) * (k + 2) // 6


def score_statistics(
    bits: np.ndarray, null: Model, estimates: np.ndarray, regressors: np.ndarray
) -> np.ndarray:
    """s* for each draw and pattern, NaN where the null fit failed. It has a sign only if k is 1.

    ``estimates`` holds each pattern's γ under ``null``. ``regressors`` has the shape (draws,
    subjects, k), and holds residuals on the null model, of about unit size.
    """
    tables, rows = _tables(null, regressors), writable(null.rows, np.float32)
    row_of_subject = writable(null.row_of_subject)
    out = np.empty((len(regressors), len(bits)), np.float32)
    for first in range(0, len(bits), _PATTERNS_AT_ONCE):
        part = slice(first, first + _PATTERNS_AT_ONCE)
        patterns, at = writable(bits[part]), writable(estimates[part], np.float32)
        _statistics(null.link, rows, row_of_subject, patterns, at, tables, out, first)
    return out


def _tables(null: Model, regressors: np.ndarray) -> _Tables:
    z, k = null.rows[null.row_of_subject].T, regressors.shape[2]
    triples = list(combinations_with_replacement(range(k), 3))
    orders = np.array([len(set(permutations(triple))) for triple in triples])[:, None]
    by_row = np.argsort(null.row_of_subject, kind="stable")
    starts = np.searchsorted(null.row_of_subject[by_row], np.arange(len(null.rows)))

    def merged(table: np.ndarray) -> np.ndarray:
        return np.add.reduceat(table[:, by_row], starts, axis=1)

    by_u, by_w, by_wl = [z], [null.products.T * null.totals], []
    for e in regressors.transpose(0, 2, 1):
        ez = (merged(e)[:, None] * null.rows.T).reshape(-1, len(null.rows))
        by_u.append(e)
        by_w += [ez, merged(e[np.array(np.tril_indices(k))].prod(axis=0))]
        by_wl.append(merged(orders * e[np.array(triples)].prod(axis=1)))
    u, w, wl = (writable(np.concatenate(t, dtype=np.float32)) for t in (by_u, by_w, by_wl))
    return _Tables(u, w, wl, np.array(triples))


@kernel
def _statistics(
    which_link: int,
    rows: np.ndarray,
    row_of_subject: np.ndarray,
    bits: np.ndarray,
    estimates: np.ndarray,
    tables: _Tables,
    out: np.ndarray,
    offset: int,
) -> None:
    (n, p), like, triples = rows.shape, rows, tables.triples
    k = (len(tables.by_u) - p) // len(out)
    z_pairs, e_pairs = p * (p + 1) // 2, k * (k + 1) // 2
    lambda1, lambda0, w, wl = zeros(n, like), zeros(n, like), zeros(n, like), zeros(n, like)
    u, estimate, value = zeros(len(row_of_subject), like), zeros(p, like), zeros(1, like)
    of_u, of_w = zeros(len(tables.by_u), like), zeros(len(tables.by_w), like)
    of_wl = zeros(len(tables.by_wl), like)
    information, inverse, fm = zeros(p * p, like), zeros(p * p, like), zeros(p, like)
    squares, variance, precision = zeros(k * k, like), zeros(k * k, like), zeros(k * k, like)
    numerator, direction, scratch = zeros(k, like), zeros(k, like), zeros(k, like)
    for first in range(0, len(bits), 2 * LANES):
        lanes = load_lanes(estimates, first, estimate)
        for i in range(n):
            lambda1[i], lambda0[i], _, _ = link(which_link, row_sum(rows, i, estimate))
            w[i] = lambda1[i] * lambda0[i]
            wl[i] = w[i] * (lambda1[i] - lambda0[i])
        score_terms(bits[first : first + lanes], row_of_subject, lambda1, lambda0, u)
        _products(tables.by_u, u, of_u)
        _products(tables.by_w, w, of_w)
        _products(tables.by_wl, wl, of_wl)
        unpack_symmetric(of_w, p, information)
        invert(information, fm, inverse)

        for draw in range(len(out)):
            m = of_w[z_pairs + draw * (k * p + e_pairs) :]
            unpack_symmetric(m[k * p :], k, squares)
            for a in range(k):
                multiply(inverse, m[a * p : (a + 1) * p], fm)
                numerator[a] = of_u[p + draw * k + a] - dot(fm, of_u)
                for b in range(k):
                    variance[a * k + b] = squares[a * k + b] - dot(fm, m[b * p :])
                variance[a * k + a] += _RIDGE * squares[a * k + a]
            invert(variance, scratch, precision)
            multiply(precision, numerator, direction)
            # The combination of the k regressors that has the largest score, s.
            s = sqrt(at_least(dot(numerator, direction), 1e-20))
            for a in range(k):
                direction[a] = direction[a] / s
            third = fill(0.0, s)
            for t in range(len(triples)):
                a, b, c = triples[t]
                third += of_wl[draw * len(triples) + t] * direction[a] * direction[b] * direction[c]
            multiply(squares, direction, scratch)
            second = at_least(dot(direction, scratch), 1e-20)
            size = s * _shrinkage(at_least(s * third / (second * sqrt(second)), 0.0))
            value[0] = where(numerator[0] < 0.0, -size, size) if k == 1 else size
            for lane in range(lanes):
                out[draw, offset + first + lane] = get_lane(value, 0, lane)


@inline
def _shrinkage(a: Lanes) -> Lanes:
    """s*/s."""
    return sqrt(where(a < 0.25, _near_zero(a), 2.0 * ((1.0 + a) * log(1.0 + a) - a) / (a * a)))


@step
def _products(table: np.ndarray, weights: LaneArray, out: LaneArray) -> None:
    """out = table · weights. BLAS would round a sum by its place in the table."""
    for j in range(len(out)):
        out[j] = fill(0.0, out)
    for first in range(0, len(weights), _TILE):
        tile = weights[first : first + _TILE]
        for j in range(0, len(out), 2):
            other = min(j + 1, len(out) - 1)
            upper, lower = table[j, first:], table[other, first:]
            left, right = fill(0.0, out), fill(0.0, out)
            for i in range(len(tile)):
                left += upper[i] * tile[i]
                right += lower[i] * tile[i]
            out[j], out[other] = out[j] + left, out[other] + right
