"""Solve the score equations U = 0, or Firth's U + A = 0."""

from dataclasses import dataclass

import numpy as np

from waldmap.model.regression import Regression
from waldmap.model.wald import invert

MAX_ITERATIONS = 300
# Distances to the root are in standard errors. Rounding can put the first out of reach.
TOLERANCE = 1e-9
STALLED_TOLERANCE = 1e-6
# Of a variance, by the other parameters. Beyond this the information is singular to rounding.
MAX_INFLATION = 1e11


@dataclass(frozen=True)
class _Point:
    theta: np.ndarray
    log_likelihood: float
    information: np.ndarray
    covariance: np.ndarray
    adjustment: np.ndarray
    score: np.ndarray  # adjusted

    @property
    def distance(self) -> float:
        return float(np.sqrt(self.score @ self.covariance @ self.score))


def solve(
    model: Regression, y: np.ndarray, estimator: str, start: np.ndarray | None = None
) -> np.ndarray | None:
    """Return the estimate of ``theta``, or None if no start leads to one.

    ``start`` is for refits: the parameter that ``y`` was drawn from.
    """
    solver = _Solver(model, y, estimator)
    # Trial points may lie outside the parameter space, which shows as NaN.
    with np.errstate(all="ignore"):
        if start is not None and (root := solver.iterate(start)) is not None:
            return root
        # There can be several roots, such as one on either side of the inverse link's pole.
        roots = [root for root in map(solver.iterate, model.starts(y)) if root is not None]
        return max(roots, key=lambda root: model.log_likelihood(root, y), default=None)


@dataclass(frozen=True)
class _Solver:
    model: Regression
    y: np.ndarray
    estimator: str

    def iterate(self, theta: np.ndarray) -> np.ndarray | None:
        point, slow = self._at(theta), False
        for _ in range(MAX_ITERATIONS):
            if point is None:
                return None
            distance = point.distance
            after = self._newton(point) if slow and distance < 0.5 else None
            after = after or self._scoring(point)
            if after is None:
                return point.theta if distance < TOLERANCE else None
            slow = after.distance > 0.5 * distance
            stalled = distance <= after.distance < STALLED_TOLERANCE
            if after.distance < TOLERANCE or stalled:
                # The score also vanishes on the way to infinity, but so does the information.
                drift = np.sum(point.covariance * after.information) - len(theta)
                if abs(drift) < 1e-4:
                    return after.theta
            point = after
        return None

    def _at(self, theta: np.ndarray) -> _Point | None:
        log_likelihood = self.model.log_likelihood(theta, self.y)
        if not np.isfinite(log_likelihood):
            return None
        information = self.model.information(theta)
        try:
            covariance = invert(information)
        except np.linalg.LinAlgError:
            return None
        if np.max(information.diagonal() * covariance.diagonal(), initial=0) > MAX_INFLATION:
            return None
        adjustment = np.zeros_like(theta)
        if self.estimator == "mean":
            adjustment = self.model.score_adjustment(theta, covariance)
        score = self.model.score(theta, self.y) + adjustment
        point = _Point(theta, log_likelihood, information, covariance, adjustment, score)
        return point if np.isfinite(point.distance) else None

    def _scoring(self, point: _Point) -> _Point | None:
        """A Fisher scoring step, halved until it does not overshoot.

        U + A is in general no gradient, but with A held fixed it is that of ℓ + Aᵀθ.
        """
        step = point.covariance @ point.score
        rounding = 1e-6 * (1 + abs(point.log_likelihood))
        for _ in range(40):
            if after := self._at(point.theta + step):
                gain = after.log_likelihood - point.log_likelihood + point.adjustment @ step
                if gain > -rounding and after.score @ step >= -0.5 * point.score @ step:
                    return after
            step = step / 2
        return None

    def _newton(self, point: _Point) -> _Point | None:
        """A Newton step by finite differences, for where scoring crawls; None if it is no gain."""
        try:
            axes = np.linalg.cholesky(point.covariance).T
        except np.linalg.LinAlgError:
            return None
        slopes = []
        for axis in axes:
            if (near := self._at(point.theta + 1e-5 * axis)) is None:
                return None
            slopes.append(axes @ (point.score - near.score) / 1e-5)
        jacobian = np.transpose(slopes)
        # Newton's method is drawn to saddle points too, which scoring would leave.
        if np.linalg.eigvals(jacobian).real.min() <= 0:
            return None
        after = self._at(point.theta + np.linalg.solve(jacobian, axes @ point.score) @ axes)
        return after if after and after.distance < 0.5 * point.distance else None
