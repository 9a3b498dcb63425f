"""What the solver and the adjustment both compute: the information, and each estimator's terms.

Every estimator solves U + A = 0, with A = ½ Σ w q g x for its own g, plus I·m for ``median``.
"""

from typing import NamedTuple

from waldmap.stats.prepared import JEFFREYS, MEDIAN, ML, Model
from waldmap.stats.simd.algebra import (
    column_sums,
    dot,
    invert,
    multiply,
    pack_quadratic_form,
    row_sum,
    row_sums,
    unpack_symmetric,
)
from waldmap.stats.simd.jit import inline, step
from waldmap.stats.simd.lanes import LaneArray, Lanes, fill, zeros
from waldmap.stats.simd.links import LinkValues


class Information(NamedTuple):
    w: LaneArray  # per row, summed over its subjects
    score: LaneArray  # per row, what multiplies x in U
    half_wg: LaneArray  # per row, what multiplies qx in A
    q: LaneArray  # per row, xᵀFx
    matrix: LaneArray  # I
    inverse: LaneArray  # F
    skew: LaneArray  # per row, w(l/6 − r/2); only ``median`` needs it
    packed: LaneArray  # the rest is scratch space
    column: LaneArray
    per_row: LaneArray


@step
def new_information(model: Model) -> Information:
    rows, p = model.rows.shape
    pairs, like = model.products.shape[1], model.rows
    return Information(
        zeros(rows, like), zeros(rows, like), zeros(rows, like), zeros(rows, like),
        zeros(p * p, like), zeros(p * p, like), zeros(rows, like), zeros(pairs, like),
        zeros(p, like), zeros(rows, like),
    )  # fmt: skip


@inline
def weigh(
    model: Model, i: int, lesions: Lanes, values: LinkValues, information: Information
) -> Lanes:
    """Set what row i adds to the sums, and return its w."""
    (lambda1, lambda0, r, _), total = values, model.totals[i]
    information.w[i] = w = total * lambda1 * lambda0
    information.score[i] = lesions * lambda1 - (total - lesions) * lambda0
    information.half_wg[i] = 0.5 * w * adjustment_factor(model.estimator, r, lambda1 - lambda0)
    if model.estimator == MEDIAN:
        information.skew[i] = w * ((lambda1 - lambda0) * (1 / 6) - 0.5 * r)
    return w


@step
def update_information(model: Model, information: Information, scoring_step: LaneArray) -> None:
    """Once every row is weighed, fill in I, F and q, and the IWLS step F(U + A)."""
    p = model.rows.shape[1]
    column_sums(model.products, information.w, information.packed)
    unpack_symmetric(information.packed, p, information.matrix)
    invert(information.matrix, information.column, information.inverse)
    pack_quadratic_form(information.inverse, p, information.packed)
    row_sums(model.products, information.packed, information.q)
    score, half_wg, q = information.score, information.half_wg, information.q
    for i in range(len(score)):
        score[i] += half_wg[i] * q[i]
    column_sums(model.rows, score, information.column)
    multiply(information.inverse, information.column, scoring_step)
    if model.estimator == MEDIAN:
        add_median_shift(model, information, scoring_step)


@inline
def adjustment_factor(estimator: int, r: Lanes, l: Lanes) -> Lanes:  # noqa: E741
    """The estimator's g."""
    if estimator == JEFFREYS:
        return 2.0 * r - l
    if estimator == ML:
        return fill(0.0, r)
    return r


@step
def contrast_direction(weights: LaneArray, row: int, inverse: LaneArray, out: LaneArray) -> Lanes:
    """Set out = Fc for the contrast c = weights[row], and return its variance cᵀFc."""
    p = len(out)
    for j in range(p):
        out[j] = row_sum(weights, row, inverse[j * p : (j + 1) * p])
    return row_sum(weights, row, out)


@step
def add_median_shift(model: Model, information: Information, out: LaneArray) -> None:
    """Add m. It is defined coefficient by coefficient, so in the user's basis and not in ours."""
    p, cubes = len(out), information.per_row
    for j in range(p):
        variance = contrast_direction(
            model.coefficients, j, information.inverse, information.column
        )
        row_sums(model.rows, information.column, cubes)
        for i in range(len(cubes)):
            cubes[i] = cubes[i] * cubes[i] * cubes[i]
        shift = dot(information.skew, cubes) / variance
        for k in range(j + 1):
            out[k] += model.triangle[k, j] * shift
