"""A few rows of the design that stand in for all while a fit is searched for.

A fit sums smooth functions f of the rows. Each is close to its interpolant through a few nodes,
f(zᵢ) ≈ Σₖ weightᵢₖ f(nodeₖ), so a subject and their lesion can be shared out among the nodes.
"""

import numpy as np

_FEWEST_NODES, _MOST_NODES = 32, 256
_SLOPE = 0.3  # of the trial functions, per standard deviation of a covariate
# The standard deviation of η up to which exact nodes usually give the root of all rows.
EXACT_UP_TO = 2.1 * _SLOPE
# Nodes are added until so many trial functions in a row are met to within this.
_RUN, _ERROR = 4, 1e-10
_ROWS_PER_ROUGH_NODE = 5
_TRIAL_ROWS = 2000  # rough nodes are tried on about so many rows first
_SMOOTH, _STEEP = 0.0075, 0.075  # the decay of the covariance, per squared standard deviation
_UNEXPLAINED = 1e-6  # rough nodes that leave more of the variance cost more than they save


def interpolation_nodes(
    design: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray, bool] | None:
    """The nodes, their weights and whether they are exact, unless the rows are too few or too
    scattered. ``rows`` are the ``design``'s distinct rows in an orthogonal basis."""
    exact = _exact_nodes(rows)
    if (found := exact or _rough_nodes(design)) is None:
        return None
    order = np.argsort(found[0])
    weights = np.array(found[1][order].T, np.float64 if exact else np.float32, order="C")
    return np.array(found[0])[order], weights, bool(exact)


def _exact_nodes(rows: np.ndarray) -> tuple[list[int], np.ndarray] | None:
    """Empirical interpolation: each trial function, shaped like the weights of some fit, puts a
    node where the nodes so far miss it most."""
    most, centred = min(len(rows) // 3, _MOST_NODES), rows - rows.mean(axis=0)
    basis, generator = np.empty((most, len(rows))), np.random.default_rng(0)
    nodes: list[int] = []
    errors: list[float] = []
    for k in range(most if most >= _FEWEST_NODES else 0):
        eta = np.einsum("ij,j->i", centred, generator.normal(0, _SLOPE, rows.shape[1]))
        missed = np.exp(-0.5 * (eta + generator.uniform(0, 2.5)) ** 2)
        missed -= np.einsum("k,ki->i", missed[nodes], basis[:k])
        nodes.append(int(np.abs(missed).argmax()))
        errors.append(abs(missed[nodes[k]]))
        # Progress only slows down, so nodes that are far behind will not catch up.
        if not 0 < min(errors[-_RUN:]) < 10 * _ERROR ** (k / most):
            break
        basis[k] = missed / missed[nodes[k]]
        basis[:k] -= basis[:k, nodes[k], None] * basis[k]
        if max(errors[-_RUN:]) < _ERROR:
            return nodes, basis[: k + 1]
    return None


def _rough_nodes(design: np.ndarray) -> tuple[list[int], np.ndarray] | None:
    """Kriging of a random function that is smooth in all covariates but steep in any one, as risk
    is in lesion volume. Each node is the row that the nodes so far predict worst."""
    most = min(len(design) // _ROWS_PER_ROUGH_NODE, _MOST_NODES)
    stride = len(design) // _TRIAL_ROWS
    if most < _FEWEST_NODES or (stride > 1 and _rough_nodes(design[::stride]) is None):
        return None
    columns = np.array([(c - c.mean()) / c.std() for c in design.T if c.min() < c.max()])
    continuous = [len(np.unique(column)) > 2 for column in columns]
    if not any(continuous):
        return None
    basis, unexplained = np.empty((most, len(design))), np.ones(len(design))
    nodes: list[int] = []
    while (k := len(nodes)) < most and unexplained.max() > _ERROR:
        nodes.append(node := int(unexplained.argmax()))
        squares = (columns - columns[:, node, None]) ** 2
        steep = np.exp(-_STEEP * squares[continuous]).mean(axis=0)
        covariance = np.exp(-_SMOOTH * squares.sum(axis=0)) * steep
        covariance -= np.einsum("k,ki->i", basis[:k, node], basis[:k])
        basis[k] = covariance / np.sqrt(covariance[node])
        unexplained -= basis[k] ** 2
    if not unexplained.mean() < _UNEXPLAINED:
        return None
    at_nodes, basis = basis[:k, nodes], basis[:k]
    for j in reversed(range(k)):
        basis[j] -= np.einsum("k,ki->i", at_nodes[j, j + 1 :], basis[j + 1 :])
        basis[j] /= at_nodes[j, j]
    return nodes, basis
