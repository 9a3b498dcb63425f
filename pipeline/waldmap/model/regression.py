"""A family with its designs: likelihood, estimating equations and the analytic adjustment."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg

from waldmap.model.family import Family
from waldmap.model.wald import Wald, invert


class Regression:
    """A model with one design per linear predictor of ``family``.

    The designs may lack full rank. The parameter ``theta`` refers to orthogonal bases of
    them, which keeps the arithmetic well conditioned whatever the covariates' units.

    Attributes
    ----------
    rows : array of shape (n, k, len(theta))
        ``rows @ theta`` is η.
    contrasts : array of shape (columns of all designs, len(theta))
        ``contrasts @ theta`` are the designs' coefficients; NaN where one is not identified.
    """

    def __init__(self, family: Family, designs: Sequence[np.ndarray]) -> None:
        self.family, self.designs = family, designs
        self._bases, contrasts = zip(*map(_orthogonalise, designs), strict=True)
        stacked = linalg.block_diag(*self._bases)
        self.rows = np.stack(np.split(stacked, len(designs)), axis=1)
        self.contrasts = linalg.block_diag(*contrasts)

    def of_rows(self, rows: np.ndarray) -> "Regression":
        return Regression(self.family.of_rows(rows), [design[rows] for design in self.designs])

    def without(self, coefficient: int) -> "Regression":
        """The model with one coefficient held at zero."""
        designs = []
        for design in self.designs:
            designs.append(design[:, np.arange(design.shape[1]) != coefficient])
            coefficient -= design.shape[1]
        return Regression(self.family, designs)

    def starts(self, y: np.ndarray) -> Iterator[np.ndarray]:
        """Least squares on the link scale; then a constant, which no link finds out of range."""
        guess, (basis, *other_bases) = self.family.guess(y), self._bases
        for target in (guess, np.full(len(guess), np.median(guess))):
            first = target @ basis / len(basis)
            others = zip(self.family.guess_others(basis @ first, y), other_bases, strict=True)
            yield np.concatenate([first, *(value * other.mean(axis=0) for value, other in others)])

    def log_likelihood(self, theta: np.ndarray, y: np.ndarray) -> float:
        return float(self.family.log_likelihood(self.rows @ theta, y).sum())

    def score(self, theta: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self._total(self.family.score(self.rows @ theta, y))

    def information(self, theta: np.ndarray) -> np.ndarray:
        return self._sandwich(self.family.weights(self.rows @ theta))

    def score_adjustment(self, theta: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """Firth's A. Maximum likelihood has the first-order bias −covariance · A."""
        skewness = self.family.skewness(self.rows @ theta)
        return (
            self._total(np.einsum("nabu,nab->nu", skewness, self._predictor_covariance(covariance)))
            / 2
        )

    def wald(self, theta: np.ndarray, estimator: str) -> Wald:
        """Adjust every coefficient, in O(np²) each.

        For a contrast c and covariance F, κ² = cᵀFc has the gradient ``g``, and ``tau`` is
        the trace of F times its Hessian.
        """
        covariance = invert(self.information(theta))
        bias = np.zeros_like(theta)
        if estimator == "ml":
            bias = -covariance @ self.score_adjustment(theta, covariance)
        first, second = self.family.weight_derivatives(self.rows @ theta)
        curvature = self._sandwich(
            np.einsum("nabuv,nuv->nab", second, self._predictor_covariance(covariance))
        )
        se, shift, scale = np.empty((3, len(self.contrasts)))
        for j, contrast in enumerate(self.contrasts):
            f = covariance @ contrast
            variance = contrast @ f
            m = self._sandwich(np.einsum("nabu,nb->nau", first, self.rows @ f))
            g = -f @ m
            tau = 2 * np.sum((covariance @ m) * (m @ covariance)) - f @ curvature @ f
            se[j] = np.sqrt(variance)
            g = g / variance
            shift[j] = (f @ g / 2 - contrast @ bias) / se[j]
            scale[j] = 1 + tau / (4 * variance) - 3 * g @ covariance @ g / 8 + bias @ g / 2
        return Wald(self.contrasts @ theta, se, shift, scale)

    def _total(self, per_row: np.ndarray) -> np.ndarray:
        return per_row.ravel() @ self.rows.reshape(per_row.size, -1)

    def _sandwich(self, per_row: np.ndarray) -> np.ndarray:
        flat = (per_row.shape[0] * per_row.shape[1], -1)
        return self.rows.reshape(flat).T @ (per_row @ self.rows).reshape(flat)

    def _predictor_covariance(self, covariance: np.ndarray) -> np.ndarray:
        """The covariance of each row's η."""
        return np.einsum("nap,nbp->nab", np.tensordot(self.rows, covariance, 1), self.rows)


def _orthogonalise(design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    lengths = np.linalg.norm(design, axis=0)
    lengths[lengths == 0] = 1
    left, singular, right = np.linalg.svd(design / lengths, full_matrices=False)
    kept = singular > max(design.shape) * np.finfo(float).eps * singular.max(initial=0)
    size = np.sqrt(len(design))
    contrasts = right[kept].T / singular[kept] / lengths[:, None] * size
    # A coefficient is identified if its unit vector lies in the span of the design's rows.
    contrasts[(right[kept] ** 2).sum(axis=0) < 1 - 1e-12] = np.nan
    return left[:, kept] * size, contrasts
