"""From the derivatives of a variance to t*, its p-value and its interval."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from waldmap.base.errors import InputError


@dataclass(frozen=True)
class Wald:
    """Estimates with their adjustments: t* = shift + scale · t, whatever the null value."""

    estimate: np.ndarray
    se: np.ndarray
    shift: np.ndarray
    scale: np.ndarray

    def t(self, null: ArrayLike = 0.0) -> np.ndarray:
        return (self.estimate - np.asarray(null)) / self.se

    def tstar(self, null: ArrayLike = 0.0) -> np.ndarray:
        return self.shift + self.scale * self.t(null)

    def null_at(self, tstar: ArrayLike) -> np.ndarray:
        """The null value that gives ``tstar``; NaN where t* does not fall as the null rises."""
        scale = np.where(self.scale > 0, self.scale, np.nan)
        return self.estimate - self.se * (np.asarray(tstar) - self.shift) / scale

    def interval(self, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        z = -special.ndtri(alpha / 2)
        return self.null_at(z), self.null_at(-z)

    def columns(self, alpha: float, null: ArrayLike = 0.0) -> dict[str, np.ndarray]:
        low, high = self.interval(alpha)
        return {
            "estimate": self.estimate,
            "se": self.se,
            "t": self.t(null),
            "tstar": self.tstar(null),
            "p": two_sided_p(self.tstar(null)),
            "ciLow": low,
            "ciHigh": high,
        }


def two_sided_p(statistic: np.ndarray) -> np.ndarray:
    return 2 * special.ndtr(-np.abs(statistic))


def check_alpha(alpha: float) -> None:
    # Above a half it is nearly always the level, given by mistake.
    if not isinstance(alpha, Real) or not 0 < float(alpha) <= 0.5:
        raise InputError(
            f"alpha is {alpha!r}, but must be above 0 and at most 0.5: 0.05 gives 95% intervals."
        )


def invert(information: np.ndarray) -> np.ndarray:
    """Invert a positive definite matrix, whatever its parameters' units; else LinAlgError."""
    if not np.isfinite(information).all():
        raise np.linalg.LinAlgError("The information is not finite.")
    lengths = np.sqrt(np.abs(information.diagonal()))
    root = np.linalg.inv(np.linalg.cholesky(information) / lengths[:, None]) / lengths
    return root.T @ root
