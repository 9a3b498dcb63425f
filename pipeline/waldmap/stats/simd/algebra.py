"""Linear algebra with a different small problem in each lane.

A p × p matrix is a flat array of p² SIMD numbers. A ``table`` is an ordinary array with a row for
each row of the design, and is the same for all lanes.
"""

import numpy as np

from waldmap.stats.simd.jit import inline, lean
from waldmap.stats.simd.lanes import LaneArray, Lanes, fill, where

# So many rows' weights stay in the first cache while all columns pass.
TILE = 96

# A pivot that has lost all but this share of its size is rounding error.
_SINGULAR = 1e-13


@lean
def column_sums(table: np.ndarray, weights: LaneArray, out: LaneArray) -> None:
    """out = tableᵀ · weights."""
    for j in range(len(out)):
        out[j] = fill(0.0, out)
    for first in range(0, len(table), TILE):
        add_sums(table[first : first + TILE], weights[first : first + TILE], out)


@inline
def add_sums(tile: np.ndarray, weights: LaneArray, out: LaneArray) -> None:
    """out += tileᵀ · weights, for as many of the columns as ``out`` holds."""
    columns = len(out)
    for pair in range(columns // 2):
        j = 2 * pair
        left, right = out[j], out[j + 1]
        for i in range(len(tile)):
            left += tile[i, j] * weights[i]
            right += tile[i, j + 1] * weights[i]
        out[j], out[j + 1] = left, right
    if columns % 2:
        last = out[columns - 1]
        for i in range(len(tile)):
            last += tile[i, columns - 1] * weights[i]
        out[columns - 1] = last


@lean
def contract(moments: LaneArray, vector: LaneArray, out: LaneArray) -> None:
    """Sum packed third moments against a vector over one index, which leaves a packed triangle."""
    for pair in range(len(out)):
        out[pair] = fill(0.0, out)
    position = 0
    for j in range(len(vector)):
        for k in range(j + 1):
            for l in range(k + 1):  # noqa: E741
                moment = moments[position]
                out[k * (k + 1) // 2 + l] += moment * vector[j]
                if k < j:
                    out[j * (j + 1) // 2 + l] += moment * vector[k]
                if l < k:
                    out[j * (j + 1) // 2 + k] += moment * vector[l]
                position += 1


@lean
def slice_moments(moments: LaneArray, j: int, p: int, out: LaneArray) -> None:
    """Of packed third moments, the whole matrix of those that have the index j."""
    for k in range(p):
        for l in range(k + 1):  # noqa: E741
            high, middle, low = max(j, k), min(max(j, l), k), min(j, l)
            position = high * (high + 1) * (high + 2) // 6 + middle * (middle + 1) // 2 + low
            out[k * p + l] = out[l * p + k] = moments[position]


@inline
def row_sum(table: np.ndarray, row: int, weights: LaneArray) -> Lanes:
    total = fill(0.0, weights)
    for j in range(table.shape[1]):
        total += table[row, j] * weights[j]
    return total


@lean
def dot(a: LaneArray, b: LaneArray) -> Lanes:
    total = fill(0.0, a)
    for j in range(len(a)):
        total += a[j] * b[j]
    return total


@lean
def multiply(matrix: LaneArray, vector: LaneArray, out: LaneArray) -> None:
    p = len(vector)
    for j in range(p):
        row = matrix[j * p : (j + 1) * p]
        total = fill(0.0, out)
        for k in range(p):
            total += row[k] * vector[k]
        out[j] = total


@lean
def multiply_symmetric(left: LaneArray, right: LaneArray, p: int, out: LaneArray) -> None:
    """out = left · right, where ``right`` is symmetric."""
    for j in range(p):
        for pair in range((p + 1) // 2):
            k, other = 2 * pair, min(2 * pair + 1, p - 1)
            row, first, second = left[j * p :], right[k * p :], right[other * p :]
            one, two = fill(0.0, out), fill(0.0, out)
            for i in range(p):
                one += row[i] * first[i]
                two += row[i] * second[i]
            out[j * p + k], out[j * p + other] = one, two


@lean
def trace_of_product(a: LaneArray, b: LaneArray, p: int) -> Lanes:
    total = fill(0.0, a)
    for j in range(p):
        for k in range(p):
            total += a[j * p + k] * b[k * p + j]
    return total


@lean
def unpack_symmetric(packed: LaneArray, p: int, out: LaneArray) -> None:
    """From the lower triangle, row by row, to the whole matrix."""
    position = 0
    for j in range(p):
        for k in range(j + 1):
            out[j * p + k] = out[k * p + j] = packed[position]
            position += 1


@lean
def pack_quadratic_form(matrix: LaneArray, p: int, out: LaneArray) -> None:
    """The coefficient of each product xⱼxₖ, k ≤ j, in xᵀ · matrix · x."""
    position = 0
    for j in range(p):
        for k in range(j + 1):
            out[position] = matrix[j * p + k] * (1.0 if j == k else 2.0)
            position += 1


@lean
def invert(matrix: LaneArray, column: LaneArray, out: LaneArray) -> None:
    """Invert a positive definite matrix by sweeping. A singular lane becomes NaN.

    ``column`` is scratch space of length p.
    """
    p = len(column)
    for j in range(p * p):
        out[j] = matrix[j]
    for pivot in range(p):
        for j in range(p):
            column[j] = out[max(j, pivot) * p + min(j, pivot)]
        usable = column[pivot] > _SINGULAR * matrix[pivot * p + pivot]
        reciprocal = where(usable, 1.0 / column[pivot], np.nan)
        for j in range(p):
            factor = column[j] * reciprocal
            row = out[j * p : (j + 1) * p]
            for k in range(j + 1):
                row[k] -= factor * column[k]
        for j in range(p):
            out[max(j, pivot) * p + min(j, pivot)] = column[j] * reciprocal
        out[pivot * p + pivot] = -reciprocal
    for j in range(p):
        for k in range(j + 1):
            out[j * p + k] = out[k * p + j] = -out[j * p + k]
