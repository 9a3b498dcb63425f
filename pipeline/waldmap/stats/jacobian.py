"""The Jacobian of the adjusted score, to about three digits, which makes Newton steps possible.

With Tⱼ(v) = Σ v xⱼ xxᵀ, it is −J, where

    Jⱼₖ = the observed information − ½ Σ (wg)′ q xⱼxₖ + ½ tr(F Tⱼ(wg) F Tₖ(w′)).

wg and w′ are nearly proportional, so their mean stands for both. That halves the work, and makes J
symmetric. It leaves out the shift of ``median``.
"""

from typing import NamedTuple

import numpy as np

from waldmap.stats.prepared import ML, Equations
from waldmap.stats.scoring import (
    Information,
    add_tile,
    adjustment_factor,
    link_values,
    set_rates,
    update_information,
    weigh,
)
from waldmap.stats.simd.algebra import (
    invert,
    multiply_symmetric,
    slice_moments,
    trace_of_product,
    unpack_symmetric,
)
from waldmap.stats.simd.jit import lean, step
from waldmap.stats.simd.lanes import LaneArray, zeros
from waldmap.stats.simd.tables import add_column_sums, clear, rows_in, third_moments, tiles


class Jacobian(NamedTuple):
    observed: LaneArray  # per row, what multiplies xxᵀ in the observed information
    half_wg1: LaneArray  # per row, ½(wg)′
    mean: LaneArray  # per row, ½(wg + w′)
    moments: LaneArray  # Σ mean · xxx
    ft: LaneArray  # F Tⱼ for each j
    matrix: LaneArray  # J
    inverse: LaneArray
    correction: LaneArray  # J⁻¹I, from a scoring step to a Newton step


@step
def new_jacobian(rows: int, p: int, like: np.ndarray) -> Jacobian:
    return Jacobian(
        zeros(rows, like), zeros(rows, like), zeros(rows, like),
        zeros(p * (p + 1) * (p + 2) // 6, like), zeros(p**3, like), zeros(p * p, like),
        zeros(p * p, like), zeros(p * p, like),
    )  # fmt: skip


@lean
def differentiate_score(
    model: Equations,
    counts: LaneArray,
    estimate: LaneArray,
    information: Information,
    jacobian: Jacobian,
    scoring_step: LaneArray,
) -> None:
    """Set the information, the IWLS step and the correction, NaN unless J is positive definite."""
    p, per_row, packed = len(estimate), information.per_row, information.packed
    observed, half_wg1, mean, _, _, matrix, inverse, correction = jacobian
    for tile in tiles(model.rows):
        first, count = rows_in(model.rows, tile)
        set_rates(model, tile, estimate, information)
        for k in range(count):
            i = first + k
            lambda1, lambda0, r, r1 = values = link_values(model, i, k, information)
            w = weigh(model, i, k, counts[i], values, information)
            fall1, rise0 = lambda1 * (lambda1 - r), lambda0 * (lambda0 + r)  # −λ₁′ and λ₀′
            s, half_wg = 2.0 * r - (lambda1 - lambda0), information.half_wg[i]
            g1 = adjustment_factor(model.estimator, r1, -fall1 - rise0)
            observed[i] = counts[i] * fall1 + (model.totals[i] - counts[i]) * rise0
            half_wg1[i] = half_wg * s + 0.5 * w * g1
            mean[i] = half_wg + 0.5 * w * s
        add_tile(model, tile, information)
    update_information(model, information, scoring_step)

    clear(packed)
    for tile in tiles(model.rows):
        first, count = rows_in(model.rows, tile)
        for k in range(count):
            per_row[k] = observed[first + k] - half_wg1[first + k] * information.q[first + k]
        add_column_sums(model.products, tile, per_row, information.scratch, packed)
    if model.estimator != ML:
        _add_traces(model, information, jacobian)
    unpack_symmetric(packed, p, matrix)
    invert(matrix, information.column, inverse)
    multiply_symmetric(inverse, information.matrix, p, correction)


@lean
def _add_traces(model: Equations, information: Information, jacobian: Jacobian) -> None:
    """Add ½ tr(F Tⱼ F Tₖ) to the packed J."""
    p, ft, t = len(model.triangle), jacobian.ft, jacobian.matrix
    third_moments(model.rows, model.products, jacobian.mean, information.scratch, jacobian.moments)
    for j in range(p):
        slice_moments(jacobian.moments, j, p, t)
        multiply_symmetric(information.inverse, t, p, ft[j * p * p :])
        for k in range(j + 1):
            trace = trace_of_product(ft[j * p * p :], ft[k * p * p :], p)
            information.packed[j * (j + 1) // 2 + k] += 0.5 * trace
