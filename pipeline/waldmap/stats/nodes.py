"""A few rows of the design that stand in for all while a fit is searched for.

A fit sums smooth functions f of the rows. Each is close to its interpolant through a few nodes,
f(zᵢ) ≈ Σₖ weightᵢₖ f(nodeₖ), so a subject and their lesion can be shared out among the nodes.
"""

import numpy as np

_FEWEST_NODES, _MOST_NODES = 32, 256
_SLOPE = 0.3  # of the trial functions, per standard deviation of a covariate
# Nodes are added until so many trial functions in a row are met to within this.
_RUN, _ERROR = 4, 1e-10


def interpolation_nodes(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and their weights, or empty arrays if the rows are too few or too scattered.

    This is empirical interpolation: each trial function, shaped like the
    weights of some fit, puts a node where the nodes so far miss it most.
    """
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
            return np.array(nodes), np.ascontiguousarray(basis[: k + 1].T)
    return np.zeros(0, np.int64), np.zeros((len(rows), 0))
