"""The location adjustment of Di Caterina & Kosmidis (2019), in O(np²) per contrast.

The names are those of docs/methods/method.md, which derives t* = shift + scale · t from κ² = cᵀFc.
"""

from typing import NamedTuple

import numpy as np

from waldmap.stats.lesions import Lesions, add_lesions
from waldmap.stats.prepared import MEAN, MEDIAN, Equations
from waldmap.stats.scoring import (
    Information,
    add_median_shift,
    add_tile,
    contrast_direction,
    link_values,
    move_rates,
    new_information,
    predict,
    score,
    set_rates,
    squared_length,
    update_information,
    weigh,
)
from waldmap.stats.simd.algebra import (
    contract,
    dot,
    multiply,
    multiply_symmetric,
    row_sum,
    trace_of_product,
    unpack_symmetric,
)
from waldmap.stats.simd.jit import kernel, lean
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
from waldmap.stats.simd.tables import (
    add_column_sums,
    clear,
    rows_in,
    scaled_column_sums,
    third_moments,
    tiles,
)

# A generous bound on the error of `move_rates`, in standard errors per squared step.
_SECOND_ORDER = 30.0


class _Curvature(NamedTuple):
    w1: LaneArray  # per row, w′
    w2: LaneArray  # per row, w″
    excess: LaneArray  # per row, what multiplies qx in A − A_mean
    w2q_matrix: LaneArray  # Σ w″q xxᵀ
    w1_moments: LaneArray  # Σ w′ xxx, or empty if the contrasts are too few to repay it
    bias: LaneArray
    f: LaneArray  # the rest is scratch space
    m: LaneArray
    fm: LaneArray
    minus_g: LaneArray


@kernel
def adjust(
    model: Equations,
    contrasts: np.ndarray,
    lesions: Lesions,
    patterns: np.ndarray,
    corrections: np.ndarray,
    estimates: np.ndarray,
    out: np.ndarray,
) -> None:
    """For each of the ``patterns``, a row of ``out`` gets the length of the IWLS step from its γ,
    in standard errors, and then the effect, se, shift and scale of each contrast.

    Given the search's ``corrections``, γ first takes one more step, which must be very short.
    """
    rows, p, like = len(model.totals), len(model.triangle), model.totals
    information, counts = new_information(model, True), zeros(rows, like)
    moments = p * (p + 1) * (p + 2) // 6 if 3 * len(contrasts) > p + 2 else 0
    curvature = _Curvature(
        information.lambda1, information.lambda0,  # each is read just before it is replaced
        zeros(rows * (model.estimator != MEAN), like), zeros(p * p, like), zeros(moments, like),
        zeros(p, like), zeros(p, like), zeros(p * p, like), zeros(p * p, like), zeros(p, like),
    )  # fmt: skip
    correction, last_step = zeros(p * p, like), zeros(p if len(corrections) else 0, like)
    estimate, scoring_step, values = zeros(p, like), zeros(p, like), zeros(out.shape[1], like)
    for first in range(0, len(patterns), LANES):
        lanes = load_lanes(estimates, first, estimate)
        for lane in range(lanes):
            add_lesions(lesions, patterns[first + lane], 1.0, counts, lane)
        error = fill(0.0, like)
        if len(last_step):
            load_lanes(corrections, first, correction)
            score(model, counts, estimate, information, scoring_step)
            multiply(correction, scoring_step, last_step)
            for j in range(p):
                estimate[j] += last_step[j]
            store_lanes(estimate, first, estimates)
            error = _SECOND_ORDER * squared_length(information, last_step)
        _differentiate(model, counts, estimate, last_step, information, curvature, scoring_step)
        values[0] = sqrt(squared_length(information, scoring_step)) + error
        for lane in range(lanes):
            add_lesions(lesions, patterns[first + lane], -1.0, counts, lane)
        for c in range(len(contrasts)):
            own = values[1 + 4 * c :]
            own[0] = row_sum(contrasts, c, estimate)
            own[1], own[2], own[3] = _adjust_one(model, contrasts, c, information, curvature)
        store_lanes(values, first, out)


@lean
def _differentiate(
    model: Equations,
    counts: LaneArray,
    estimate: LaneArray,
    last_step: LaneArray,
    information: Information,
    curvature: _Curvature,
    scoring_step: LaneArray,
) -> None:
    """Set the information, the IWLS step, the derivatives of w, and the bias F(A − A_mean)."""
    q, packed, scratch = information.q, information.packed, information.scratch
    for tile in tiles(model.rows):
        first, count = rows_in(model.rows, tile)
        if len(last_step):
            move_rates(model, tile, estimate, last_step, information)
        else:
            set_rates(model, tile, estimate, information)
        for k in range(count):
            i = first + k
            lambda1, lambda0, r, r1 = values = link_values(model, i, k, information)
            w = weigh(model, i, k, counts[i], values, information)
            s = 2.0 * r - (lambda1 - lambda0)
            s1 = 2.0 * r1 + lambda1 * (lambda1 - r) + lambda0 * (lambda0 + r)
            curvature.w1[i] = w * s
            curvature.w2[i] = w * (s * s + s1)
            if model.estimator != MEAN:
                curvature.excess[i] = information.half_wg[i] - 0.5 * w * r
        add_tile(model, tile, information)
    update_information(model, information, scoring_step)
    scaled_column_sums(model.products, curvature.w2, q, scratch, packed)
    unpack_symmetric(packed, len(estimate), curvature.w2q_matrix)
    if len(curvature.w1_moments):
        third_moments(model.rows, model.products, curvature.w1, scratch, curvature.w1_moments)
    if model.estimator != MEAN:
        scaled_column_sums(model.rows, curvature.excess, q, scratch, curvature.f)
        multiply(information.inverse, curvature.f, curvature.bias)
    if model.estimator == MEDIAN:
        add_median_shift(model, information, curvature.bias)


@lean
def _adjust_one(
    model: Equations,
    contrasts: np.ndarray,
    contrast: int,
    information: Information,
    curvature: _Curvature,
) -> tuple[Lanes, Lanes, Lanes]:
    """One contrast's se, shift and scale."""
    p, inverse, packed = len(model.triangle), information.inverse, information.packed
    w1, _, _, w2q_matrix, w1_moments, bias, f, m, fm, minus_g = curvature
    variance = contrast_direction(contrasts, contrast, inverse, f)
    if len(w1_moments):
        contract(w1_moments, f, packed)
    else:
        clear(packed)
        for tile in tiles(model.rows):
            first, count = predict(model, tile, f, information)
            w1a = information.per_row
            for k in range(count):
                w1a[k] *= w1[first + k]
            add_column_sums(model.products, tile, w1a, information.scratch, packed)
    unpack_symmetric(packed, p, m)
    multiply_symmetric(inverse, m, p, fm)
    multiply(w2q_matrix, f, information.column)
    tau = 2.0 * trace_of_product(fm, fm, p) - dot(f, information.column)
    multiply(m, f, minus_g)
    multiply(inverse, minus_g, information.column)

    se = sqrt(variance)
    shift = -(dot(f, minus_g) / (2.0 * variance) + row_sum(contrasts, contrast, bias)) / se
    gfg = dot(minus_g, information.column)
    scale = 1.0 + (0.25 * tau - 0.375 * gfg / variance - 0.5 * dot(bias, minus_g)) / variance
    return se, shift, scale
