"""The location adjustment of Di Caterina & Kosmidis (2019), in O(np²) per contrast.

The names are those of docs/method.md, where t* = shift + scale · t is derived from κ² = cᵀFc.
"""

from typing import NamedTuple

import numpy as np

from waldmap.stats.prepared import MEAN, MEDIAN, Model
from waldmap.stats.scoring import (
    Information,
    add_median_shift,
    adjustment_factor,
    contrast_direction,
    new_information,
    skew_factor,
    update_information,
)
from waldmap.stats.simd.algebra import (
    column_sums,
    dot,
    multiply,
    row_sum,
    unpack_symmetric,
)
from waldmap.stats.simd.jit import kernel, step
from waldmap.stats.simd.lanes import LANES, LaneArray, Lanes, get_lane, set_lane, sqrt, zeros
from waldmap.stats.simd.links import link


class _Curvature(NamedTuple):
    w1: LaneArray  # per row, w′
    w2q: LaneArray  # per row, w″q
    w2q_matrix: LaneArray  # Σ w″q xxᵀ
    bias: LaneArray
    f: LaneArray  # the rest is scratch space
    m: LaneArray
    fm: LaneArray
    minus_g: LaneArray


@kernel
def adjust(model: Model, estimates: np.ndarray, out: np.ndarray) -> None:
    """Write effect, se, shift and scale to ``out``, of shape (4, patterns, contrasts)."""
    rows, p = model.rows.shape
    information = new_information(model)
    like = model.rows
    curvature = _Curvature(
        zeros(rows, like), zeros(rows, like), zeros(p * p, like), zeros(p, like), zeros(p, like),
        zeros(p * p, like), zeros(p * p, like), zeros(p, like),
    )  # fmt: skip
    estimate, values = zeros(p, like), zeros(4, like)
    for first in range(0, len(estimates), LANES):
        lanes = min(LANES, len(estimates) - first)
        for lane in range(lanes):
            for j in range(p):
                set_lane(estimate, j, lane, estimates[first + lane, j])
        _differentiate(model, estimate, information, curvature)
        for contrast in range(len(model.contrasts)):
            values[0] = row_sum(model.contrasts, contrast, estimate)
            values[1], values[2], values[3] = _adjust_one(model, contrast, information, curvature)
            for kind in range(4):
                for lane in range(lanes):
                    out[kind, first + lane, contrast] = get_lane(values, kind, lane)


@step
def _differentiate(
    model: Model, estimate: LaneArray, information: Information, curvature: _Curvature
) -> None:
    """Set the information, the derivatives of w, and the estimator's bias F(A − A_mean)."""
    rows, excess = model.rows, information.per_row
    for i in range(len(rows)):
        lambda1, lambda0, r, r1 = link(model.link, row_sum(rows, i, estimate))
        w = model.totals[i] * lambda1 * lambda0
        l = lambda1 - lambda0  # noqa: E741
        s = 2.0 * r - l
        s1 = 2.0 * r1 + lambda1 * (lambda1 - r) + lambda0 * (lambda0 + r)
        information.w[i] = w
        curvature.w1[i] = w * s
        curvature.w2q[i] = w * (s * s + s1)
        if model.estimator != MEAN:
            excess[i] = 0.5 * w * (adjustment_factor(model.estimator, r, l) - r)
            information.skew[i] = w * skew_factor(r, l)
    update_information(model, information)
    for i in range(len(rows)):
        curvature.w2q[i] *= information.q[i]
    column_sums(model.products, curvature.w2q, information.packed)
    unpack_symmetric(information.packed, len(estimate), curvature.w2q_matrix)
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
    w1, _, w2q_matrix, bias, f, m, fm, minus_g = curvature
    variance = contrast_direction(model.contrasts, contrast, inverse, f)
    multiply(w2q_matrix, f, information.column)
    tau = -dot(f, information.column)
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
