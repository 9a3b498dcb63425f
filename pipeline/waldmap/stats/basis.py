"""The geometry of a contrast, in a form that does not depend on the covariates' units."""

import numpy as np

# A vector closer to a span than this share of its length lies in it.
IN_SPAN = 1e-8
_ROUNDING, _DIGITS = 1e-13, 11


def orthonormal(design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Q and R with design = QR. No BLAS, whose rounding would depend on the thread count."""
    columns = np.array(design.T, float, order="C")
    triangle = np.zeros((len(columns), len(columns)))
    for j in range(len(columns)):
        rest = residual(columns[j], columns[:j].T)
        columns[j] = rest / length(rest)
        triangle[j, j:] = np.einsum("i,ik->k", columns[j], design[:, j:])
    return np.ascontiguousarray(columns.T), triangle


def split_design(design: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Write Xβ as tested · ψ + nuisance · λ, where ψ = weights · β for k independent rows.

    Returns
    -------
    tested : array (n, k)
        Orthogonal to ``nuisance``. For coefficients, their columns' residuals on the others.
    nuisance : array (n, p − k)
        An orthonormal basis of the model in which ψ = 0.
    """
    basis, triangle = orthonormal(design)
    directions = np.zeros(weights.T.shape)
    for j in range(len(directions)):
        directions[j] = (weights[:, j] - triangle[:j, j] @ directions[:j]) / triangle[j, j]
    rotation, scales = np.linalg.qr(directions, mode="complete")
    k = len(weights)
    tested = np.einsum("ij,jk->ik", basis, np.linalg.solve(scales[:k], rotation[:, :k].T).T)
    return tested, np.einsum("ij,jk->ik", basis, rotation[:, k:])


def own_columns(basis: np.ndarray, design: np.ndarray) -> np.ndarray:
    """The span of an orthonormal basis, through as many of the design's own columns as lie in it.

    Fits are faster on those, in which factors and equal rows can be recognised.
    """
    own = design[:, [length(residual(c, basis)) <= _ROUNDING * length(c) for c in design.T]]
    overlap = np.einsum("ij,ik->jk", basis, orthonormal(own)[0])
    others = np.linalg.qr(overlap, mode="complete")[0][:, own.shape[1] :]
    # Rounded, so that subjects with equal covariates keep equal rows.
    return np.hstack([own, np.einsum("ij,jk->ik", basis, others).round(_DIGITS) + 0])


def extension(columns: np.ndarray, basis: np.ndarray, least: np.ndarray | float) -> np.ndarray:
    """Orthonormal columns for what ``columns`` add to an orthonormal basis, in their order.

    A column that adds no more than the length ``least`` is left out.
    """
    known = basis.shape[1]
    for column, bound in zip(columns.T, np.broadcast_to(least, columns.shape[1]), strict=True):
        rest = residual(column, basis)
        if length(rest) > bound:
            basis = np.column_stack([basis, rest / length(rest)])
    return basis[:, known:]


def residual(vector: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """What orthonormal columns leave of a vector. Projecting twice is accurate to rounding."""
    for _ in range(2):
        vector = vector - np.einsum("ij,j->i", basis, np.einsum("i,ij->j", vector, basis))
    return vector


def in_span(vector: np.ndarray, basis: np.ndarray) -> bool:
    return length(residual(vector, basis)) <= IN_SPAN * length(vector)


def length(vector: np.ndarray) -> float:
    return float(np.sqrt(np.sum(vector * vector)))
