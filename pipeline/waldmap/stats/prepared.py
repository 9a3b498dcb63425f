"""A design, link and estimator in the form that the kernels take."""

from typing import NamedTuple

import numpy as np

from waldmap.stats.cells import find_cells, tables
from waldmap.stats.nodes import interpolation_nodes
from waldmap.stats.simd.links import LINK_NAMES
from waldmap.stats.simd.tables import Table
from waldmap.stats.start import Start

ESTIMATOR_NAMES = ("mean", "jeffreys", "median", "ml")
MEAN, JEFFREYS, MEDIAN, ML = range(4)


class Equations(NamedTuple):
    """What the solver and the adjustment sum over: all rows, or the interpolation nodes."""

    link: int
    estimator: int
    rows: Table
    products: Table
    totals: np.ndarray  # the number of subjects in each row
    extreme_rows: np.ndarray  # the rows at which a step changes η most
    triangle: np.ndarray
    coefficients: np.ndarray


class Nodes(NamedTuple):
    equations: Equations
    weights: np.ndarray  # each row's share in each node
    exact: bool  # whether a root on them is usually one on all rows, unless its slopes are steep


class Model(NamedTuple):
    """The kernels work in an orthogonal basis of the design: X = Z · triangle, γ = triangle · β.

    That makes the arithmetic the same however covariates are scaled or shifted. Subjects with
    equal covariates share one row of Z, as a binomial observation.
    """

    link: int
    estimator: int
    rows: np.ndarray  # the distinct rows of Z, cell by cell
    products: np.ndarray  # for each, zⱼzₖ with k ≤ j
    totals: np.ndarray  # the number of subjects in each
    row_of_subject: np.ndarray
    triangle: np.ndarray  # triangular once the factors' columns are put first
    coefficients: np.ndarray  # βⱼ as weights on γ
    contrasts: np.ndarray  # each contrast as weights on γ
    start: Start
    equations: Equations
    nodes: Nodes | None


def prepare(
    design: np.ndarray, weights: np.ndarray, link: str, estimator: str, few_fits: bool = False
) -> Model:
    """Nothing here is a large BLAS call, whose rounding would depend on the thread count.

    With ``few_fits`` there are no interpolation nodes, which repay their cost only over many.
    """
    subjects, p = design.shape
    distinct, row_of_subject, totals = np.unique(
        np.asarray(design, np.float64), axis=0, return_inverse=True, return_counts=True
    )
    cell, constant = find_cells(distinct)
    by_cell, columns = np.argsort(cell, kind="stable"), np.argsort(~constant, kind="stable")
    distinct, cell, totals = distinct[by_cell], cell[by_cell], totals[by_cell].astype(np.float64)
    rows, triangle = _orthogonalise(distinct[:, columns], totals / subjects)
    coefficients = np.ascontiguousarray(np.linalg.inv(triangle)[np.argsort(columns)])
    triangle = np.ascontiguousarray(triangle[:, np.argsort(columns)])
    kind, extreme = (LINK_NAMES.index(link), ESTIMATOR_NAMES.index(estimator)), _extreme_rows(rows)

    def equations(chosen: np.ndarray | slice, counts: np.ndarray) -> Equations:
        both = tables(rows[chosen], cell[chosen], constant.sum())
        return Equations(*kind, *both, counts, extreme, triangle, coefficients)

    nodes = None
    if not few_fits and (found := interpolation_nodes(distinct, rows)):
        chosen, shares, exact = found
        nodes = Nodes(equations(chosen, np.einsum("i,ik->k", totals, shares)), shares, exact)
    j, k = np.tril_indices(p)
    return Model(
        *kind,
        rows=rows,
        products=np.ascontiguousarray(rows[:, j] * rows[:, k]),
        totals=totals,
        row_of_subject=np.argsort(by_cell)[row_of_subject.ravel()].astype(np.int64),
        triangle=triangle,
        coefficients=coefficients,
        contrasts=np.einsum("cj,jk->ck", weights, coefficients, order="C"),
        start=Start.of(link, rows, totals, extreme),
        equations=equations(slice(None), totals),
        nodes=nodes,
    )


def _orthogonalise(matrix: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gram–Schmidt under row weights. Projecting twice makes it accurate to rounding."""
    columns = matrix.T.copy()
    triangle = np.zeros((len(columns), len(columns)))
    for j, column in enumerate(columns):
        for _ in range(2):
            overlap = np.einsum("ki,i->k", columns[:j], shares * column)
            column -= np.einsum("k,ki->i", overlap, columns[:j])
            triangle[:j, j] += overlap
        triangle[j, j] = np.sqrt(np.sum(shares * column**2))
        column /= triangle[j, j]
    return np.ascontiguousarray(columns.T), triangle


def _extreme_rows(rows: np.ndarray) -> np.ndarray:
    """A few sets of p rows, each picked greedily for volume: outliers and rare levels lead."""
    count, p = rows.shape
    sets = 3
    if count <= (sets + 1) * p:
        return rows
    chosen: list[int] = []
    for _ in range(sets):
        rest = rows.copy()
        rest[chosen] = 0
        for _ in range(p):
            lengths = np.einsum("ij,ij->i", rest, rest)
            longest = int(lengths.argmax())
            if lengths[longest] < 1e-12:
                break
            chosen.append(longest)
            direction = rest[longest] / np.sqrt(lengths[longest])
            rest -= np.einsum("ij,j->i", rest, direction)[:, None] * direction
    return rows[chosen]
