"""A design, link and estimator in the form that the kernels take."""

from typing import NamedTuple

import numpy as np

from waldmap.stats.links import LINKS
from waldmap.stats.nodes import interpolation_nodes
from waldmap.stats.simd.links import LINK_NAMES

ESTIMATOR_NAMES = ("mean", "jeffreys", "median", "ml")
MEAN, JEFFREYS, MEDIAN, ML = range(4)


class Model(NamedTuple):
    """The kernels work in an orthogonal basis of the design: X = Z · triangle, γ = triangle · β.

    That makes the arithmetic the same however covariates are scaled or shifted. Subjects with
    equal covariates share one row of Z, as a binomial observation.
    """

    link: int
    estimator: int
    rows: np.ndarray  # the distinct rows of Z
    products: np.ndarray  # for each, zⱼzₖ with k ≤ j
    totals: np.ndarray  # the number of subjects in each
    row_of_subject: np.ndarray
    extreme_rows: np.ndarray  # the rows at which a step changes η most
    triangle: np.ndarray
    coefficients: np.ndarray  # βⱼ as weights on γ
    contrasts: np.ndarray  # each contrast as weights on γ
    constant: np.ndarray  # the γ that comes closest to η = 1 for everyone
    start_by_count: np.ndarray  # a constant η to start from, by the number of lesions
    gain_by_count: np.ndarray  # there, the IWLS step per unit of Σ (y − ȳ) z
    nodes: np.ndarray  # the rows that stand in for all during the search, if any do
    node_totals: np.ndarray
    node_weights: np.ndarray  # each row's share in each node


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
    shares = totals / subjects
    rows, triangle = _orthogonalise(distinct, shares)
    coefficients = np.ascontiguousarray(np.linalg.inv(triangle))
    j, k = np.tril_indices(p)
    start = LINKS[link].quantile((np.arange(subjects + 1) + p / 4) / (subjects + p / 2))
    nodes, node_weights = (
        (np.zeros(0, np.int64), rows[:, :0].copy()) if few_fits else interpolation_nodes(rows)
    )
    return Model(
        link=LINK_NAMES.index(link),
        estimator=ESTIMATOR_NAMES.index(estimator),
        rows=rows,
        products=np.ascontiguousarray(rows[:, j] * rows[:, k]),
        totals=totals.astype(np.float64),
        row_of_subject=row_of_subject.ravel().astype(np.int64),
        extreme_rows=_extreme_rows(rows),
        triangle=triangle,
        coefficients=coefficients,
        contrasts=np.einsum("cj,jk->ck", weights, coefficients, order="C"),
        constant=np.einsum("i,ij->j", shares, rows),
        start_by_count=start,
        gain_by_count=np.exp(-LINKS[link].log_density(start)) / subjects,
        nodes=nodes,
        node_totals=np.einsum("i,ik->k", totals, node_weights),
        node_weights=node_weights,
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
