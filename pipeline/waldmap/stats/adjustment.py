"""The location adjustment of Di Caterina & Kosmidis (2019), in O(np²) per contrast.

The names are those of docs/method.md, where t* = shift + scale · t is derived from κ² = cᵀFc.
"""

from typing import NamedTuple

import numpy as np

from waldmap.stats.lesions import add_lesions
from waldmap.stats.prepared import MEAN, MEDIAN, Model
from waldmap.stats.scoring import (
    Information,
    add_median_shift,
    contrast_direction,
    new_information,
    update_information,
    weigh,
)
from waldmap.stats.simd.algebra import (
    column_sums,
    contract,
    dot,
    multiply,
    row_sum,
    third_moments,
    unpack_symmetric,
)
from waldmap.stats.simd.jit import kernel, step
from waldmap.stats.simd.lanes import (
    LANES,
    LaneArray,
    Lanes,
    fill,
    load_lanes,
    sqrt,
    store_lanes,
    zeros,
)
from waldmap.stats.simd.links import link


class _Curvature(NamedTuple):
    w1: LaneArray  # per row, w′
    w2q: LaneArray  # per row, w″q
    excess: LaneArray  # per row, what multiplies qx in A − A_mean
    w2q_matrix: LaneArray  # Σ w″q xxᵀ
    w1_moments: LaneArray  # Σ w′ xxx, or empty if the contrasts are too few to repay it
    bias: LaneArray
    f: LaneArray  # the rest is scratch space
    m: LaneArray
    fm: LaneArray
    minus_g: LaneArray


@kernel
def adjust(model: Model, bits: np.ndarray, estimates: np.ndarray, out: np.ndarray) -> None:
    """A row of ``out`` gets the length of the IWLS step from a pattern's γ, in standard errors,
    and then the effect, se, shift and scale of each contrast."""
    (rows, p), like, contrasts = model.rows.shape, model.rows, len(model.contrasts)
    information = new_information(model)
    lesions = information.score  # each is read just before it is replaced
    moments = p * (p + 1) * (p + 2) // 6 if 3 * contrasts > p + 2 else 0
    curvature = _Curvature(
        zeros(rows, like), zeros(rows, like), zeros(rows, like), zeros(p * p, like),
        zeros(moments, like), zeros(p, like), zeros(p, like), zeros(p * p, like),
        zeros(p * p, like), zeros(p, like),
    )  # fmt: skip
    estimate, scoring_step, values = zeros(p, like), zeros(p, like), zeros(out.shape[1], like)
    for first in range(0, len(estimates), LANES):
        for i in range(rows):
            lesions[i] = fill(0.0, like)
        for lane in range(load_lanes(estimates, first, estimate)):
            add_lesions(model, bits[first + lane], 1.0, lesions, lane)
        _differentiate(model, lesions, estimate, information, curvature, scoring_step)
        multiply(information.matrix, scoring_step, information.column)
        values[0] = sqrt(abs(dot(scoring_step, information.column)))
        for contrast in range(contrasts):
            own = values[1 + 4 * contrast :]
            own[0] = row_sum(model.contrasts, contrast, estimate)
            own[1], own[2], own[3] = _adjust_one(model, contrast, information, curvature)
        store_lanes(values, first, out)


@step
def _differentiate(
    model: Model,
    lesions: LaneArray,
    estimate: LaneArray,
    information: Information,
    curvature: _Curvature,
    scoring_step: LaneArray,
) -> None:
    """Set the information, the IWLS step, the derivatives of w, and the bias F(A − A_mean)."""
    rows, excess = model.rows, curvature.excess
    for i in range(len(rows)):
        lambda1, lambda0, r, r1 = values = link(model.link, row_sum(rows, i, estimate))
        w = weigh(model, i, lesions[i], values, information)
        s = 2.0 * r - (lambda1 - lambda0)
        s1 = 2.0 * r1 + lambda1 * (lambda1 - r) + lambda0 * (lambda0 + r)
        curvature.w1[i] = w * s
        curvature.w2q[i] = w * (s * s + s1)
        if model.estimator != MEAN:
            excess[i] = information.half_wg[i] - 0.5 * w * r
    update_information(model, information, scoring_step)
    for i in range(len(rows)):
        curvature.w2q[i] *= information.q[i]
    column_sums(model.products, curvature.w2q, information.packed)
    unpack_symmetric(information.packed, rows.shape[1], curvature.w2q_matrix)
    if len(curvature.w1_moments):
        third_moments(rows, model.products, curvature.w1, information.per_row, curvature.w1_moments)
    if model.estimator != MEAN:
        for i in range(len(rows)):
            excess[i] *= information.q[i]
        column_sums(rows, excess, curvature.f)
        multiply(information.inverse, curvature.f, curvature.bias)
    if model.estimator == MEDIAN:
        add_median_shift(model, information, curvature.bias)


@step
def _adjust_one(
    model: Model, contrast: int, information: Information, curvature: _Curvature
) -> tuple[Lanes, Lanes, Lanes]:
    """One contrast's se, shift and scale."""
    p, inverse, w1a = model.rows.shape[1], information.inverse, information.per_row
    w1, _, _, w2q_matrix, w1_moments, bias, f, m, fm, minus_g = curvature
    variance = contrast_direction(model.contrasts, contrast, inverse, f)
    multiply(w2q_matrix, f, information.column)
    tau = -dot(f, information.column)
    if len(w1_moments):
        contract(w1_moments, f, information.packed)
    else:
        for i in range(len(w1a)):
            w1a[i] = w1[i] * row_sum(model.rows, i, f)
        column_sums(model.products, w1a, information.packed)
    unpack_symmetric(information.packed, p, m)
    for j in range(p):
        multiply(m, inverse[j * p : (j + 1) * p], fm[j * p : (j + 1) * p])
    for j in range(p):
        for k in range(p):
            tau += 2.0 * fm[j * p + k] * fm[k * p + j]
    multiply(m, f, minus_g)
    multiply(inverse, minus_g, information.column)

    se = sqrt(variance)
    shift = -(dot(f, minus_g) / (2.0 * variance) + row_sum(model.contrasts, contrast, bias)) / se
    gfg = dot(minus_g, information.column)
    scale = 1.0 + (0.25 * tau - 0.375 * gfg / variance - 0.5 * dot(bias, minus_g)) / variance
    return se, shift, scale
