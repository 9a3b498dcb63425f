"""Covariances of a fit, for joint tests and for repeated scans. See docs/methods/method.md."""

from typing import NamedTuple

import numpy as np

from waldmap.stats.bits import minority_counts
from waldmap.stats.lesions import score_terms
from waldmap.stats.prepared import Model
from waldmap.stats.simd.algebra import (
    column_sums,
    invert,
    multiply,
    row_sum,
    unpack_symmetric,
)
from waldmap.stats.simd.jit import inline, kernel, step, writable
from waldmap.stats.simd.lanes import (
    LANES,
    LaneArray,
    Lanes,
    at_least,
    at_most,
    fill,
    load_lanes,
    sqrt,
    store_lanes,
    zeros,
)
from waldmap.stats.simd.links import link


class Covariances(NamedTuple):
    """Of γ, as arrays (patterns, p, p). The last two need people."""

    independent: np.ndarray  # F, as if every scan were of another person
    sandwich: np.ndarray
    exchangeable: np.ndarray


class People(NamedTuple):
    scans: np.ndarray  # one person's after another's; empty without repeated scans
    bounds: np.ndarray  # where in that each person's start, and where the last one's end

    @classmethod
    def of(cls, people: np.ndarray | None) -> "People":
        people = np.zeros(0, np.int64) if people is None else people
        return cls(np.argsort(people, kind="stable"), np.append(0, np.cumsum(np.bincount(people))))


def covariances(
    bits: np.ndarray, model: Model, estimates: np.ndarray, people: np.ndarray | None
) -> Covariances:
    """At each pattern's γ. ``people`` numbers each scan's person from 0."""
    p = model.rows.shape[1]
    out = np.empty((3, len(bits), p * p))
    arrays = model.rows, model.products * model.totals[:, None], model.row_of_subject
    _covariances(model.link, *map(writable, (*arrays, bits, estimates)), People.of(people), out)
    return Covariances(*out.reshape(3, len(bits), p, p))


def variance_floor(bits: np.ndarray, people: np.ndarray, columns: int) -> np.ndarray:
    """For each pattern, the least variance of repeated scans, as a share of the independent one.

    Where no lesion changes, both robust variances vanish, but bias reduction still leaves a
    slope. That slope is the larger the fewer people have a lesion.
    """
    count = people.max() + 1
    minority = minority_counts(bits, len(people)).clip(1) * count / len(people)
    return np.maximum(columns / count, 1 / minority).clip(max=1)


@kernel
def _covariances(
    which_link: int,
    rows: np.ndarray,
    products: np.ndarray,
    row_of_subject: np.ndarray,
    bits: np.ndarray,
    estimates: np.ndarray,
    people: People,
    out: np.ndarray,
) -> None:
    (n, p), pairs, scans, like = rows.shape, products.shape[1], len(row_of_subject), rows
    lambda1, lambda0, w = zeros(n, like), zeros(n, like), zeros(n, like)
    u, root_w, estimate = zeros(scans, like), zeros(scans, like), zeros(p, like)
    information, robust, scratch = zeros(pairs, like), zeros(2 * pairs, like), zeros(2 * p, like)
    matrix, inverse, half = zeros(p * p, like), zeros(p * p, like), zeros(p, like)
    found = zeros(p * p, like)
    for first in range(0, len(bits), LANES):
        lanes = load_lanes(estimates, first, estimate)
        for i in range(n):
            lambda1[i], lambda0[i], _, _ = link(which_link, row_sum(rows, i, estimate))
            w[i] = lambda1[i] * lambda0[i]
        column_sums(products, w, information)
        unpack_symmetric(information, p, matrix)
        invert(matrix, half, inverse)
        store_lanes(inverse, first, out[0])
        if not len(people.scans):
            continue
        score_terms(bits[first : first + lanes], row_of_subject, lambda1, lambda0, u)
        rho = correlation(people, row_of_subject, u, w, root_w)
        _sum_over_people(people, rows, row_of_subject, u, root_w, scratch, robust)
        for j in range(pairs):
            robust[pairs + j] = (1.0 - rho) * information[j] + rho * robust[pairs + j]
        for kind in range(2):
            unpack_symmetric(robust[kind * pairs :], p, matrix)
            for j in range(p):
                multiply(matrix, inverse[j * p : (j + 1) * p], half)
                multiply(inverse, half, found[j * p : (j + 1) * p])
            store_lanes(found, first, out[1 + kind])


@step
def correlation(
    people: People, row_of_subject: np.ndarray, u: LaneArray, w: LaneArray, root_w: LaneArray
) -> Lanes:
    """ρ, from the Pearson residuals of each person's pairs of scans. Also sets each scan's √w."""
    squares, products, pairs = fill(0.0, u), fill(0.0, u), 0
    for person in range(len(people.bounds) - 1):
        start, earlier = people.bounds[person], fill(0.0, u)
        for place in range(start, people.bounds[person + 1]):
            i = people.scans[place]
            root_w[i] = sqrt(w[row_of_subject[i]])
            pearson = u[i] / root_w[i]
            squares += pearson * pearson
            products += pearson * earlier
            earlier += pearson
            pairs += place - start
    return at_most(at_least(products / squares * (len(u) / max(pairs, 1)), 0.0), 1.0)


@step
def _sum_over_people(
    people: People,
    rows: np.ndarray,
    row_of_subject: np.ndarray,
    u: LaneArray,
    root_w: LaneArray,
    sums: LaneArray,
    out: LaneArray,
) -> None:
    """Add up the outer products of each person's Σ u x, and after them those of Σ √w x."""
    p = rows.shape[1]
    for j in range(len(out)):
        out[j] = fill(0.0, u)
    for person in range(len(people.bounds) - 1):
        for j in range(2 * p):
            sums[j] = fill(0.0, u)
        for place in range(people.bounds[person], people.bounds[person + 1]):
            i = people.scans[place]
            for j in range(p):
                sums[j] += rows[row_of_subject[i], j] * u[i]
                sums[p + j] += rows[row_of_subject[i], j] * root_w[i]
        add_outer_products(sums, p, out)


@inline
def add_outer_products(sums: LaneArray, p: int, out: LaneArray) -> None:
    """Of each of the two vectors in ``sums``, to its own packed triangle in ``out``."""
    position = 0
    for start in (0, p):
        for j in range(start, start + p):
            for k in range(start, j + 1):
                out[position] += sums[j] * sums[k]
                position += 1
