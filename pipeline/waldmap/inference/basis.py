"""The geometry of a contrast, in a form that does not depend on the covariates' units."""

import numpy as np

# A vector closer to a span than this share of its length lies in it.
IN_SPAN = 1e-8


def orthonormal(design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Q and R with design = QR. No BLAS, whose rounding would depend on the thread count."""
    columns = np.array(design.T, float, order="C")
    triangle = np.zeros((len(columns), len(columns)))
    for j in range(len(columns)):
        rest = residual(columns[j], columns[:j].T)
        columns[j] = rest / length(rest)
        triangle[j, j:] = np.einsum("i,ik->k", columns[j], design[:, j:])
    return np.ascontiguousarray(columns.T), triangle


def split_design(design: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Write Xβ as tested · ψ + nuisance · λ, where ψ = weight · β.

    Returns
    -------
    tested : array (n,)
        Orthogonal to ``nuisance``. For a coefficient, its column's residual on the others.
    nuisance : array (n, p − 1)
        An orthonormal basis of the model in which ψ = 0.
    """
    basis, triangle = orthonormal(design)
    direction = np.zeros(len(weight))
    for j in range(len(weight)):
        direction[j] = (weight[j] - triangle[:j, j] @ direction[:j]) / triangle[j, j]
    others = np.linalg.qr(direction[:, None], mode="complete")[0][:, 1:]
    tested = np.einsum("ij,j->i", basis, direction / (direction @ direction))
    return tested, np.einsum("ij,jk->ik", basis, others)


def residual(vector: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """What orthonormal columns leave of a vector. Projecting twice is accurate to rounding."""
    for _ in range(2):
        vector = vector - np.einsum("ij,j->i", basis, np.einsum("i,ij->j", vector, basis))
    return vector


def in_span(vector: np.ndarray, basis: np.ndarray) -> bool:
    return length(residual(vector, basis)) <= IN_SPAN * length(vector)


def length(vector: np.ndarray) -> float:
    return float(np.sqrt(np.sum(vector * vector)))
