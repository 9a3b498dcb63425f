"""Variances of a fit's scores, for joint tests and for repeated scans. See docs/repeated.md."""

from typing import NamedTuple

import numpy as np

from waldmap.stats.lesions import score_terms
from waldmap.stats.prepared import Model
from waldmap.stats.scoring import contrast_direction
from waldmap.stats.simd.algebra import column_sums, dot, invert, row_sum, unpack_symmetric
from waldmap.stats.simd.jit import kernel, step, writable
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


class Variances(NamedTuple):
    """Of Σ u x for q columns x, as arrays (patterns, q, q). The last two need people."""

    information: np.ndarray  # Σ w xxᵀ, as if every scan were of another person
    sandwich: np.ndarray
    exchangeable: np.ndarray


class _Scans(NamedTuple):
    columns: np.ndarray  # x, for each scan
    products: np.ndarray  # for each row of the model, Σ xⱼxₖ over its scans, with k ≤ j
    by_person: np.ndarray  # the scans, one person after another
    bounds: np.ndarray  # where in that each person's start, and where the last one's end


def score_variances(
    bits: np.ndarray,
    model: Model,
    estimates: np.ndarray,
    people: np.ndarray | None,
    columns: np.ndarray | None = None,
) -> Variances:
    """At each pattern's γ. ``people`` numbers each scan's person from 0, and ``columns`` has a
    row per scan: by default, that of Z."""
    q = model.rows.shape[1] if columns is None else columns.shape[1]
    out, no_ratios = np.empty((3, len(bits), q * q)), np.empty((len(bits), 0))
    _variances(*_arguments(bits, model, estimates, people, columns), out, no_ratios)
    return Variances(*out.reshape(3, len(bits), q, q))


def variance_ratios(
    bits: np.ndarray, model: Model, estimates: np.ndarray, people: np.ndarray
) -> np.ndarray:
    """For each pattern and contrast, the larger variance of repeated scans over the model's."""
    ratios = np.empty((len(bits), len(model.contrasts)))
    _variances(*_arguments(bits, model, estimates, people, None), np.empty((0, 0, 0)), ratios)
    return ratios


def _arguments(
    bits: np.ndarray,
    model: Model,
    estimates: np.ndarray,
    people: np.ndarray | None,
    columns: np.ndarray | None,
) -> tuple[object, ...]:
    if columns is None:
        columns, products = model.rows[model.row_of_subject], model.products * model.totals[:, None]
    else:
        j, k = np.tril_indices(columns.shape[1])
        products = np.zeros((len(model.rows), len(j)))
        np.add.at(products, model.row_of_subject, columns[:, j] * columns[:, k])
    people = np.zeros(0, np.int64) if people is None else people
    bounds = np.append(0, np.cumsum(np.bincount(people)))
    scans = _Scans(*map(writable, (columns, products, np.argsort(people, kind="stable"), bounds)))
    arrays = model.rows, model.row_of_subject, model.contrasts, bits, estimates
    return model.link, *map(writable, arrays), scans


@kernel
def _variances(
    which_link: int,
    rows: np.ndarray,
    row_of_subject: np.ndarray,
    contrasts: np.ndarray,
    bits: np.ndarray,
    estimates: np.ndarray,
    scans: _Scans,
    out: np.ndarray,
    ratios: np.ndarray,
) -> None:
    """Either output may be empty."""
    (n, p), q, pairs, like = rows.shape, scans.columns.shape[1], scans.products.shape[1], rows
    lambda1, lambda0, w = zeros(n, like), zeros(n, like), zeros(n, like)
    u, estimate = zeros(len(row_of_subject), like), zeros(p, like)
    packed, matrix = zeros(3 * pairs, like), zeros(q * q, like)
    inverse, f, ff = zeros(q * q, like), zeros(q, like), zeros(pairs, like)
    ratio = zeros(ratios.shape[1], like)
    information, sandwich, together = packed[:pairs], packed[pairs : 2 * pairs], packed[2 * pairs :]
    for first in range(0, len(bits), LANES):
        lanes = load_lanes(estimates, first, estimate)
        for i in range(n):
            lambda1[i], lambda0[i], _, _ = link(which_link, row_sum(rows, i, estimate))
            w[i] = lambda1[i] * lambda0[i]
        column_sums(scans.products, w, information)
        if len(scans.by_person):
            score_terms(bits[first : first + lanes], row_of_subject, lambda1, lambda0, u)
            rho = _sum_over_people(scans, row_of_subject, u, w, sandwich, together)
            for j in range(pairs):
                together[j] = (1.0 - rho) * information[j] + rho * together[j]
        for kind in range(len(out)):
            unpack_symmetric(packed[kind * pairs :], q, matrix)
            store_lanes(matrix, first, out[kind])
        if not len(ratio):
            continue
        unpack_symmetric(information, q, matrix)
        invert(matrix, f, inverse)
        for c in range(len(ratio)):
            independent = contrast_direction(contrasts, c, inverse, f)
            for j in range(q):
                for k in range(j + 1):
                    ff[j * (j + 1) // 2 + k] = f[j] * f[k] * (1.0 if j == k else 2.0)
            ratio[c] = at_least(dot(ff, sandwich), dot(ff, together)) / independent
        store_lanes(ratio, first, ratios)


@step
def _sum_over_people(
    scans: _Scans,
    row_of_subject: np.ndarray,
    u: LaneArray,
    w: LaneArray,
    of_u: LaneArray,
    of_root_w: LaneArray,
) -> Lanes:
    """Add up the outer products of each person's Σ u x and Σ √w x, and return ρ."""
    q = scans.columns.shape[1]
    ux, root_wx = zeros(q, u), zeros(q, u)
    for j in range(len(of_u)):
        of_u[j] = of_root_w[j] = fill(0.0, u)
    squares, products, pairs = fill(0.0, u), fill(0.0, u), 0
    for person in range(len(scans.bounds) - 1):
        start, stop, earlier = scans.bounds[person], scans.bounds[person + 1], fill(0.0, u)
        for j in range(q):
            ux[j] = root_wx[j] = fill(0.0, u)
        for place in range(start, stop):
            i = scans.by_person[place]
            root_w = sqrt(w[row_of_subject[i]])
            pearson = u[i] / root_w
            squares += pearson * pearson
            products += pearson * earlier
            earlier += pearson
            pairs += place - start
            for j in range(q):
                ux[j] += scans.columns[i, j] * u[i]
                root_wx[j] += scans.columns[i, j] * root_w
        position = 0
        for j in range(q):
            for k in range(j + 1):
                of_u[position] += ux[j] * ux[k]
                of_root_w[position] += root_wx[j] * root_wx[k]
                position += 1
    return at_most(at_least(products / squares * (len(u) / max(pairs, 1)), 0.0), 1.0)
