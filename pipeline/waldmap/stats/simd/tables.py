"""Sums over the rows of a design, a tile of rows at a time, with other weights in each lane.

``scratch`` holds a tile and a row of the widest table.
"""

from typing import NamedTuple

import numpy as np

from waldmap.stats.simd.algebra import TILE, add_sums, row_sum
from waldmap.stats.simd.jit import inline, lean
from waldmap.stats.simd.lanes import LaneArray, fill


class Table(NamedTuple):
    """A matrix whose entry (i, j) is factors[the tile of i, j] · values[i, sources[j]].

    Columns that are proportional within a tile share a column of ``values``, and its cost.
    """

    bounds: np.ndarray  # each tile's first row, and then the number of rows
    values: np.ndarray
    sources: np.ndarray
    factors: np.ndarray


@inline
def tiles(table: Table) -> range:
    return range(len(table.bounds) - 1)


@inline
def rows_in(table: Table, tile: int) -> tuple[int, int]:
    """The tile's first row, and how many it has."""
    return table.bounds[tile], table.bounds[tile + 1] - table.bounds[tile]


@inline
def clear(numbers: LaneArray) -> None:
    for j in range(len(numbers)):
        numbers[j] = fill(0.0, numbers)


@lean
def add_column_sums(
    table: Table, tile: int, weights: LaneArray, scratch: LaneArray, out: LaneArray
) -> None:
    """out += tileᵀ · weights."""
    bounds, values, sources, factors = table
    sums = scratch[: values.shape[1]]
    clear(sums)
    add_sums(values[bounds[tile] : bounds[tile + 1]], weights, sums)
    for j in range(len(out)):
        out[j] += factors[tile, j] * sums[sources[j]]


@lean
def row_sums(
    table: Table, tile: int, weights: LaneArray, scratch: LaneArray, out: LaneArray
) -> None:
    """out = tile · weights."""
    bounds, values, sources, factors = table
    clear(scratch[: values.shape[1]])
    for j in range(len(sources)):
        scratch[sources[j]] += factors[tile, j] * weights[j]
    _row_sums(values[bounds[tile] : bounds[tile + 1]], scratch, out)


@lean
def scaled_column_sums(
    table: Table, weights: LaneArray, scales: LaneArray, scratch: LaneArray, out: LaneArray
) -> None:
    """out = tableᵀ · (weights ∘ scales)."""
    clear(out)
    for tile in tiles(table):
        first, count = rows_in(table, tile)
        for k in range(count):
            scratch[k] = weights[first + k] * scales[first + k]
        add_column_sums(table, tile, scratch, scratch[TILE:], out)


@lean
def third_moments(
    rows: Table, products: Table, weights: LaneArray, scratch: LaneArray, out: LaneArray
) -> None:
    """Σ weight · xⱼxₖxₗ for j ≥ k ≥ l, in that order."""
    clear(out)
    for tile in tiles(rows):
        (first, count), position, sums = rows_in(rows, tile), 0, scratch[TILE:]
        for j in range(len(rows.sources)):
            source, pairs = rows.sources[j], (j + 1) * (j + 2) // 2
            if j == 0 or source != rows.sources[j - 1]:
                for k in range(count):
                    scratch[k] = rows.values[first + k, source] * weights[first + k]
                needed = sums[: (source + 1) * (source + 2) // 2]
                clear(needed)
                add_sums(products.values[first : first + count], scratch, needed)
            for pair in range(pairs):
                factor = rows.factors[tile, j] * products.factors[tile, pair]
                out[position + pair] += factor * sums[products.sources[pair]]
            position += pairs


@inline
def _row_sums(values: np.ndarray, weights: LaneArray, out: LaneArray) -> None:
    """The first column holds ones."""
    rows, columns = values.shape
    for pair in range(rows // 2):
        i = 2 * pair
        upper = lower = weights[0]
        for j in range(columns - 1):
            upper += values[i, j + 1] * weights[j + 1]
            lower += values[i + 1, j + 1] * weights[j + 1]
        out[i], out[i + 1] = upper, lower
    if rows % 2:
        out[rows - 1] = row_sum(values, rows - 1, weights)
