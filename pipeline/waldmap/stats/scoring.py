"""What the solver and the adjustment both compute: the information, and each estimator's terms.

Every estimator solves U + A = 0, with A = ½ Σ w q g x for its own g, plus I·m for ``median``.
"""

from typing import NamedTuple

from waldmap.stats.prepared import JEFFREYS, MEDIAN, ML, Equations
from waldmap.stats.simd.algebra import (
    TILE,
    dot,
    invert,
    multiply,
    pack_quadratic_form,
    row_sum,
    unpack_symmetric,
)
from waldmap.stats.simd.jit import inline, lean, step
from waldmap.stats.simd.lanes import LaneArray, Lanes, fill, zeros
from waldmap.stats.simd.links import LinkValues, rates, with_slopes
from waldmap.stats.simd.tables import add_column_sums, clear, row_sums, rows_in, tiles


class Information(NamedTuple):
    """A pass takes each tile through `set_rates`, `weigh` and `add_tile`, so that little is kept
    per row, and ends with `update_information`."""

    eta: LaneArray  # per row of a tile
    lambda1: LaneArray  # these two per row of a tile, or per row if the rates are kept
    lambda0: LaneArray
    w: LaneArray  # per row of a tile, summed over its subjects
    score: LaneArray  # per row of a tile, what multiplies x in U
    half_wg: LaneArray  # per row, what multiplies qx in A
    q: LaneArray  # per row, xᵀFx. It overwrites ``half_wg``
    skew: LaneArray  # per row, w(l/6 − r/2); only ``median`` has it
    total: LaneArray  # U + A
    matrix: LaneArray  # I
    inverse: LaneArray  # F
    packed: LaneArray  # the rest is scratch space
    column: LaneArray
    per_row: LaneArray  # of a tile
    scratch: LaneArray


@step
def new_information(model: Equations, keep_rates: bool) -> Information:
    rows, p, like = len(model.totals), len(model.triangle), model.totals
    shared, kept = zeros(rows, like), TILE + rows * keep_rates
    return Information(
        zeros(TILE, like), zeros(kept, like), zeros(kept, like), zeros(TILE, like),
        zeros(TILE, like), shared, shared,
        zeros(rows * (model.estimator == MEDIAN), like), zeros(p, like), zeros(p * p, like),
        zeros(p * p, like), zeros(p * (p + 1) // 2, like), zeros(p, like), zeros(TILE, like),
        zeros(TILE + model.products.values.shape[1], like),
    )  # fmt: skip


@lean
def score(
    model: Equations,
    counts: LaneArray,
    estimate: LaneArray,
    information: Information,
    scoring_step: LaneArray,
) -> None:
    """A whole pass, for patterns with these counts of lesions in each row."""
    for tile in tiles(model.rows):
        first, count = rows_in(model.rows, tile)
        set_rates(model, tile, estimate, information)
        for k in range(count):
            values = link_values(model, first + k, k, information)
            weigh(model, first + k, k, counts[first + k], values, information)
        add_tile(model, tile, information)
    update_information(model, information, scoring_step)


@inline
def predict(
    model: Equations, tile: int, direction: LaneArray, information: Information
) -> tuple[int, int]:
    """Set ``per_row`` to x · direction. Give the tile's first row, and how many it has."""
    row_sums(model.rows, tile, direction, information.scratch, information.per_row)
    return rows_in(model.rows, tile)


@inline
def set_rates(model: Equations, tile: int, estimate: LaneArray, information: Information) -> None:
    first, count = rows_in(model.rows, tile)
    at = first if len(information.lambda1) > TILE else 0
    row_sums(model.rows, tile, estimate, information.scratch, information.eta)
    _rates(model.link, information.eta[:count], information.lambda1[at:], information.lambda0[at:])


@lean
def _rates(link: int, eta: LaneArray, lambda1: LaneArray, lambda0: LaneArray) -> None:
    for k in range(len(eta)):
        lambda1[k], lambda0[k] = rates(link, eta[k])


@lean
def move_rates(
    model: Equations, tile: int, estimate: LaneArray, last_step: LaneArray, information: Information
) -> None:
    """As `set_rates`, to first order, from the rates that were kept before a very short step."""
    first, count = predict(model, tile, last_step, information)
    row_sums(model.rows, tile, estimate, information.scratch, information.eta)
    for k in range(count):
        lambda1, lambda0, r, _ = link_values(model, first + k, k, information)
        change = information.per_row[k]
        information.lambda1[first + k] = lambda1 + lambda1 * (r - lambda1) * change
        information.lambda0[first + k] = lambda0 + lambda0 * (r + lambda0) * change


@inline
def link_values(model: Equations, i: int, k: int, information: Information) -> LinkValues:
    """Those of row i, the kth of its tile."""
    at = i if len(information.lambda1) > TILE else k
    eta, lambda1, lambda0 = information.eta[k], information.lambda1[at], information.lambda0[at]
    return with_slopes(model.link, eta, lambda1, lambda0)


@inline
def weigh(
    model: Equations, i: int, k: int, lesions: Lanes, values: LinkValues, information: Information
) -> Lanes:
    """Set what row i, the kth of its tile, adds to the sums, and return its w."""
    (lambda1, lambda0, r, _), total = values, model.totals[i]
    information.w[k] = w = total * lambda1 * lambda0
    information.score[k] = lesions * lambda1 - (total - lesions) * lambda0
    information.half_wg[i] = 0.5 * w * adjustment_factor(model.estimator, r, lambda1 - lambda0)
    if model.estimator == MEDIAN:
        information.skew[i] = w * ((lambda1 - lambda0) * (1 / 6) - 0.5 * r)
    return w


@inline
def add_tile(model: Equations, tile: int, information: Information) -> None:
    if tile == 0:
        clear(information.packed)
        clear(information.total)
    add_column_sums(model.products, tile, information.w, information.scratch, information.packed)
    add_column_sums(model.rows, tile, information.score, information.scratch, information.total)


@lean
def update_information(model: Equations, information: Information, scoring_step: LaneArray) -> None:
    """Once every tile is added, fill in I, F and q, and the IWLS step F(U + A)."""
    p, per_row, scratch = len(scoring_step), information.per_row, information.scratch
    unpack_symmetric(information.packed, p, information.matrix)
    invert(information.matrix, information.column, information.inverse)
    pack_quadratic_form(information.inverse, p, information.packed)
    for tile in tiles(model.rows):
        first, count = rows_in(model.rows, tile)
        row_sums(model.products, tile, information.packed, scratch, per_row)
        half_wg, q = information.half_wg[first:], information.q[first:]
        for k in range(count):
            q[k], per_row[k] = per_row[k], half_wg[k] * per_row[k]
        add_column_sums(model.rows, tile, per_row, scratch, information.total)
    multiply(information.inverse, information.total, scoring_step)
    if model.estimator == MEDIAN:
        add_median_shift(model, information, scoring_step)


@lean
def squared_length(information: Information, vector: LaneArray) -> Lanes:
    """In standard errors."""
    multiply(information.matrix, vector, information.column)
    return abs(dot(vector, information.column))


@inline
def adjustment_factor(estimator: int, r: Lanes, l: Lanes) -> Lanes:  # noqa: E741
    """The estimator's g."""
    if estimator == JEFFREYS:
        return 2.0 * r - l
    if estimator == ML:
        return fill(0.0, r)
    return r


@lean
def contrast_direction(weights: LaneArray, row: int, inverse: LaneArray, out: LaneArray) -> Lanes:
    """Set out = Fc for the contrast c = weights[row], and return its variance cᵀFc."""
    p = len(out)
    for j in range(p):
        out[j] = row_sum(weights, row, inverse[j * p : (j + 1) * p])
    return row_sum(weights, row, out)


@lean
def add_median_shift(model: Equations, information: Information, out: LaneArray) -> None:
    """Add m. It is defined coefficient by coefficient, so in the user's basis and not in ours."""
    p, f, a = len(out), information.column, information.per_row
    for j in range(p):
        variance = contrast_direction(model.coefficients, j, information.inverse, f)
        total = fill(0.0, out)
        for tile in tiles(model.rows):
            first, count = predict(model, tile, f, information)
            for k in range(count):
                total += information.skew[first + k] * (a[k] * a[k] * a[k])
        shift = total / variance
        for k in range(p):
            out[k] += model.triangle[k, j] * shift
