"""The skew-corrected score statistic s* of many regressors, from one fit of the null model.

The names are those of docs/methods/inference.md. All is in single precision.
"""

from collections.abc import Iterator

import numpy as np

from waldmap.stats.lesions import score_terms
from waldmap.stats.prepared import Model
from waldmap.stats.score_bound import NO_BARS, Bars, bound_scores
from waldmap.stats.score_tables import Tables, products
from waldmap.stats.simd.algebra import dot, invert, multiply, row_sum, unpack_symmetric
from waldmap.stats.simd.jit import inline, kernel, step, writable
from waldmap.stats.simd.lanes import (
    LANES,
    LaneArray,
    Lanes,
    at_least,
    at_most,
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
from waldmap.stats.variances import People, add_outer_products, correlation, variance_floor

_WORDS_AT_ONCE = 1 << 19
# Of the largest sum that cancels in a variance: added, so that rounding cannot make that negative.
# Where it still does, the weights leave next to nothing of the regressors, and the second serves.
_RIDGES = (1e-6, 1e-3)
# 2((1 + a) log(1 + a) − a)/a² near a = 0, where that form cancels.
_SERIES = [2 * (-1) ** j / ((j + 1) * (j + 2)) for j in range(10)]
_near_zero = polynomial(_SERIES, _SERIES)


def no_fit(estimates: np.ndarray) -> np.ndarray:
    """Which patterns' null fit failed. A null model without columns cannot."""
    return np.asarray(np.isnan(estimates[:, :1]).any(axis=1))


def score_statistics(
    bits: np.ndarray,
    null: Model,
    estimates: np.ndarray,
    regressors: np.ndarray,
    k: int,
    people: np.ndarray | None = None,
) -> np.ndarray:
    """s* for each draw and pattern, NaN where the null fit failed. It has a sign only if k is 1.

    ``estimates`` holds each pattern's γ under ``null``. ``regressors`` has the shape (draws,
    subjects, q), and holds orthogonal residuals on the null model, of about unit size. The last k
    are tested, and the others are adjusted for.
    """
    parts = score_parts(bits, null, estimates, regressors, k, people, NO_BARS, np.arange(len(bits)))
    out = np.empty((len(regressors), len(bits)), np.float32)
    for part, found in parts:
        out[:, part[0] : part[-1] + 1] = found
    return out


def score_parts(
    bits: np.ndarray,
    null: Model,
    estimates: np.ndarray,
    regressors: np.ndarray,
    k: int,
    people: np.ndarray | None,
    bars: Bars,
    chosen: np.ndarray,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The same, for some of the ``chosen`` patterns at a time. A value below its draw's bar may be
    left at 0."""
    tables, rows = Tables.of(null, regressors, k), writable(null.rows, np.float32)
    fixed = null.link, rows, writable(null.row_of_subject), People.of(people), tables
    columns = rows.shape[1] + regressors.shape[2]

    def statistics(patterns: np.ndarray, at: np.ndarray, bars: Bars, ridge: float) -> np.ndarray:
        floor = np.zeros(len(at)) if people is None else variance_floor(patterns, people, columns)
        given = writable(patterns), writable(at, np.float32), writable(floor[:, None], np.float32)
        found = np.zeros((len(regressors), len(patterns)), np.float32)
        _statistics(*fixed, bars, *given, ridge, found)
        return found

    at_once = max(_WORDS_AT_ONCE // (bits.shape[1] + len(regressors)) // 64, 1) * 64
    for first in range(0, len(chosen), at_once):
        part = chosen[first : first + at_once]
        patterns, at = bits[part], estimates[part]
        found = statistics(patterns, at, bars, _RIDGES[0])
        lost = np.flatnonzero(np.isnan(found).any(axis=0) & ~no_fit(at))
        if len(lost):
            again = statistics(patterns[lost], at[lost], NO_BARS, _RIDGES[1])
            found[:, lost] = np.where(np.isnan(found[:, lost]), again, found[:, lost])
        yield part, found


@kernel
def _statistics(
    which_link: int,
    rows: np.ndarray,
    row_of_subject: np.ndarray,
    people: People,
    tables: Tables,
    bars: Bars,
    bits: np.ndarray,
    estimates: np.ndarray,
    floors: np.ndarray,
    ridge: float,
    out: np.ndarray,
) -> None:
    (n, p), like, triples, scans = rows.shape, rows, tables.triples, len(row_of_subject)
    q, k, (zz, ez_ee) = tables.e.shape[1], triples[-1, 0] + 1, tables.by_w
    draws, bounds, once = np.arange(len(out)), zeros(len(out), like), np.zeros(1, np.int64)
    lambda1, lambda0, w, wl = zeros(n, like), zeros(n, like), zeros(n, like), zeros(n, like)
    u, estimate, value = zeros(scans, like), zeros(p, like), zeros(1, like)
    zu, of_zz, of_u = zeros(p, like), zeros(zz.shape[1], like), zeros(len(out) * q, like)
    of_w, of_wl = zeros(len(out) * ez_ee.shape[1], like), zeros(len(out) * len(triples), like)
    information, inverse, squares = zeros(p * p, like), zeros(p * p, like), zeros(q * q, like)
    variances, numerators = zeros(q * q, like), zeros(q, like)
    variance, precision, matrix = zeros(k * k, like), zeros(k * k, like), zeros(k * k, like)
    numerator, direction, scratch = numerators[q - k :], zeros(k, like), zeros(k, like)
    # What the weights take out of each regressor, as multiples of z and of the regressors.
    of_z, of_e, missed = zeros(q * p, like), zeros(q * q, like), zeros(p, like)
    repeated, floor, rho = len(people.scans) > 0, zeros(1, like), fill(0.0, like)
    root_w, efficient = zeros(scans * repeated, like), zeros(k * scans * repeated, like)
    sums, robust = zeros(2 * k, like), zeros(k * (k + 1), like)
    for first in range(0, len(bits), 2 * LANES):
        lanes = load_lanes(estimates, first, estimate)
        for i in range(n):
            lambda1[i], lambda0[i], _, _ = link(which_link, row_sum(rows, i, estimate))
            w[i] = lambda1[i] * lambda0[i]
            wl[i] = w[i] * (lambda1[i] - lambda0[i])
        score_terms(bits[first : first + lanes], row_of_subject, lambda1, lambda0, u)
        products(tables.z, once, u, zu)
        products(zz, once, w, of_zz)
        unpack_symmetric(of_zz, p, information)
        invert(information, missed, inverse)
        chosen = draws
        if len(bars.group_of_row):
            null_fit = w, u, zu, information, inverse
            bound_scores(rows, row_of_subject, tables.e, bars, *null_fit, bounds)
            chosen = _reaching(bounds, lanes, bars.heights)
        products(tables.e, chosen, u, of_u)
        products(ez_ee, chosen, w, of_w)
        products(tables.by_wl, chosen, wl, of_wl)
        if repeated:
            load_lanes(floors, first, floor)
            rho = correlation(people, row_of_subject, u, w, root_w)

        for at, draw in enumerate(chosen):
            m = of_w[at * ez_ee.shape[1] :]
            unpack_symmetric(m[q * p :], q, squares)
            for a in range(q):
                fm = of_z[a * p : (a + 1) * p]
                multiply(inverse, m[a * p : (a + 1) * p], fm)
                numerators[a] = of_u[at * q + a] - dot(fm, zu)
                # What Fm misses by rounding, which is much where few subjects have any weight.
                multiply(information, fm, missed)
                cancelled = fill(0.0, like)
                for j in range(p):
                    missed[j] = m[a * p + j] - missed[j]
                    cancelled += fm[j] * fm[j] * information[j * p + j]
                for b in range(a + 1):
                    taken = dot(fm, m[b * p :]) + dot(missed, of_z[b * p :])
                    variances[a * q + b] = variances[b * q + a] = squares[a * q + b] - taken
                    of_e[a * q + b] = of_e[b * q + a] = fill(1.0 if a == b else 0.0, like)
                variances[a * q + a] += ridge * at_least(cancelled, squares[a * q + a])
            if q > k:
                _adjust_for(q - k, numerators, variances, of_z, of_e)
            _last_block(variances, q, k, variance)
            invert(variance, scratch, precision)
            multiply(precision, numerator, direction)
            # The combination of the k regressors that has the largest score, s.
            s = sqrt(at_least(dot(numerator, direction), 1e-20))
            for a in range(k):
                direction[a] = direction[a] / s
            third = fill(0.0, s)
            for t in range(len(triples)):
                a, b, c = triples[t]
                third += of_wl[at * len(triples) + t] * direction[a] * direction[b] * direction[c]
            _last_block(squares, q, k, matrix)
            multiply(matrix, direction, scratch)
            second = at_least(dot(direction, scratch), 1e-20)
            shrinkage = _shrinkage(at_least(s * third / (second * sqrt(second)), 0.0))
            if repeated:
                z, e = tables.z[0], tables.e[draw]
                _efficient(z, e, of_z[(q - k) * p :], of_e[(q - k) * q :], efficient)
                _sum_over_people(people, efficient, u, root_w, sums, robust)
                s = fill(np.inf, s)
                for kind in range(2):  # the sandwich, then the exchangeable variance
                    share = rho if kind else fill(1.0, s)
                    unpack_symmetric(robust[kind * len(robust) // 2 :], k, matrix)
                    for j in range(k * k):
                        matrix[j] = share * matrix[j] + (1.0 - share + floor[0]) * variance[j]
                    invert(matrix, scratch, precision)
                    multiply(precision, numerator, direction)
                    s = at_most(sqrt(abs(dot(numerator, direction))), s)
            size = s * shrinkage
            value[0] = where(numerator[0] < 0.0, -size, size) if k == 1 else size
            for lane in range(lanes):
                out[draw, first + lane] = get_lane(value, 0, lane)
            if len(bars.group_of_row):
                _raise_bar(bars, draw, out[draw, first : first + lanes])


@step
def _reaching(bounds: LaneArray, lanes: int, heights: np.ndarray) -> np.ndarray:
    """The draws in which some lane may reach the bar."""
    reaches = np.zeros(len(bounds), np.bool_)
    for draw in range(len(bounds)):
        for lane in range(lanes):
            reaches[draw] |= not get_lane(bounds, draw, lane) < heights[draw]
    return np.flatnonzero(reaches)


@inline
def _raise_bar(bars: Bars, draw: int, values: np.ndarray) -> None:
    for value in values:
        if (height := bars.side * value if bars.side else abs(value)) > bars.heights[draw]:
            bars.heights[draw] = min(height, bars.threshold)


@step
def _adjust_for(
    count: int, numerators: LaneArray, variances: LaneArray, of_z: LaneArray, of_e: LaneArray
) -> None:
    """Take the first ``count`` regressors out of the later ones, by Gaussian elimination."""
    q = len(numerators)
    p = len(of_z) // q
    for pivot in range(count):
        for a in range(pivot + 1, q):
            slope = variances[a * q + pivot] / variances[pivot * q + pivot]
            numerators[a] -= slope * numerators[pivot]
            for b in range(q):
                variances[a * q + b] -= slope * variances[pivot * q + b]
                of_e[a * q + b] -= slope * of_e[pivot * q + b]
            for j in range(p):
                of_z[a * p + j] -= slope * of_z[pivot * p + j]


@inline
def _last_block(matrix: LaneArray, q: int, k: int, out: LaneArray) -> None:
    for a in range(k):
        for b in range(k):
            out[a * k + b] = matrix[(q - k + a) * q + q - k + b]


@step
def _efficient(
    z: np.ndarray, e: np.ndarray, of_z: LaneArray, of_e: LaneArray, out: LaneArray
) -> None:
    """Each tested regressor in each scan, once the weights have taken the others out of it."""
    (p, scans), q = z.shape, len(e)
    for a in range(len(of_z) // p):
        for i in range(scans):
            total = fill(0.0, out)
            for j in range(q):
                total += e[j, i] * of_e[a * q + j]
            for j in range(p):
                total -= z[j, i] * of_z[a * p + j]
            out[a * scans + i] = total


@step
def _sum_over_people(
    people: People, e: LaneArray, u: LaneArray, root_w: LaneArray, sums: LaneArray, out: LaneArray
) -> None:
    """Add up the outer products of each person's Σ u e, and after them those of Σ √w e."""
    k = len(sums) // 2
    for j in range(len(out)):
        out[j] = fill(0.0, u)
    for person in range(len(people.bounds) - 1):
        for a in range(k):
            of_u, of_root_w = fill(0.0, u), fill(0.0, u)
            for place in range(people.bounds[person], people.bounds[person + 1]):
                i = people.scans[place]
                of_u += e[a * len(u) + i] * u[i]
                of_root_w += e[a * len(u) + i] * root_w[i]
            sums[a], sums[k + a] = of_u, of_root_w
        add_outer_products(sums, k, out)


@inline
def _shrinkage(a: Lanes) -> Lanes:
    """s*/s."""
    return sqrt(where(a < 0.25, _near_zero(a), 2.0 * ((1.0 + a) * log(1.0 + a) - a) / (a * a)))
