"""What the solver and the adjustment both compute: the information, and each estimator's terms.

Every estimator solves U + A = 0, with A = ½ Σ w q g x for its own g, plus I·m for ``median``.
"""

from typing import NamedTuple

from waldmap.stats.prepared import JEFFREYS, ML, Model
from waldmap.stats.simd.algebra import (
    column_sums,
    dot,
    invert,
    pack_quadratic_form,
    row_sum,
    row_sums,
    unpack_symmetric,
)
from waldmap.stats.simd.jit import inline, step
from waldmap.stats.simd.lanes import LaneArray, Lanes, fill, zeros


class Information(NamedTuple):
    w: LaneArray  # per row, summed over its subjects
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
        zeros(rows, like), zeros(rows, like), zeros(p * p, like), zeros(p * p, like),
        zeros(rows, like), zeros(pairs, like), zeros(p, like), zeros(rows, like),
    )  # fmt: skip


@step
def update_information(model: Model, information: Information) -> None:
    """Fill in I, F and q from w."""
    p = model.rows.shape[1]
    column_sums(model.products, information.w, information.packed)
    unpack_symmetric(information.packed, p, information.matrix)
    invert(information.matrix, information.column, information.inverse)
    pack_quadratic_form(information.inverse, p, information.packed)
    row_sums(model.products, information.packed, information.q)


@inline
def adjustment_factor(estimator: int, r: Lanes, l: Lanes) -> Lanes:  # noqa: E741
    """The estimator's g."""
    if estimator == JEFFREYS:
        return 2.0 * r - l
    if estimator == ML:
        return fill(0.0, r)
    return r


@inline
def skew_factor(r: Lanes, l: Lanes) -> Lanes:  # noqa: E741
    return l * (1 / 6) - 0.5 * r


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
