"""Group a design's rows into cells, within which the columns of its factors are constant.

A sum over rows then needs the products of the other columns alone. Factors are recognised by their
values, so any coding serves.
"""

from typing import NamedTuple

import numpy as np

from waldmap.stats.simd.algebra import TILE
from waldmap.stats.simd.tables import Table

# In multiply-adds, what each cell costs by itself, and for each product of two columns.
_PER_CELL, _PER_PRODUCT = 300, 10


class Cells(NamedTuple):
    of_row: np.ndarray
    constant: np.ndarray  # per column, whether it is constant within each cell


def find_cells(rows: np.ndarray) -> Cells:
    """Split the rows by as many of the columns with the fewest values as repays the cells' cost."""
    count, p = rows.shape
    codes = np.array([np.unique(column, return_inverse=True)[1] for column in rows.T], np.int64)
    codes = codes.reshape(p, count)  # a null model may have no columns
    cell, best, least = np.zeros(count, np.int64), None, np.inf
    for column in [0 * cell, *codes[np.argsort(codes.max(axis=1), kind="stable")]]:
        _, first, cell = np.unique(cell * count + column, return_index=True, return_inverse=True)
        if (cost := len(first) * (_PER_CELL + _PER_PRODUCT * p * (p + 1) / 2)) >= least:
            break
        constant = (codes == codes[:, first[cell]]).all(axis=1)
        varying = p - constant.sum()
        if (cost := cost + count * (varying + 1) * (varying + 2)) < least:
            best, least = Cells(cell, constant), cost
    assert best is not None
    return best


def tables(rows: np.ndarray, cell: np.ndarray, constant: int) -> tuple[Table, Table]:
    """The rows and their products zⱼzₖ, k ≤ j. The first ``constant`` columns follow the cell."""
    count, p = rows.shape
    edges = [0, *(np.flatnonzero(np.diff(cell)) + 1), count]
    bounds = np.concatenate([*map(np.arange, edges, edges[1:], [TILE] * len(edges)), [count]])
    varying = np.column_stack([np.ones(count), rows[:, constant:]])
    factors = np.where(np.arange(p) < constant, rows[bounds[:-1]], 1.0)
    sources = np.maximum(np.arange(p) - constant + 1, 0)
    (j, k), (a, b) = np.tril_indices(p), np.tril_indices(varying.shape[1])
    return Table(bounds, varying, sources, factors), Table(
        bounds,
        np.ascontiguousarray(varying[:, a] * varying[:, b]),
        sources[j] * (sources[j] + 1) // 2 + sources[k],
        np.ascontiguousarray(factors[:, j] * factors[:, k]),
    )
