"""What a response distribution tells the fitting code, row by row."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special


class Family(ABC):
    """A distribution with k linear predictors: the mean's, then any for dispersion or precision.

    ``eta`` has shape (n, k). Derivatives are with respect to it, one trailing axis of length
    k each. Outside the parameter space the log-likelihood is not finite.
    """

    def separation_totals(self) -> np.ndarray | float | None:
        """The totals for `stats.separation`, or None if data cannot be separated."""
        return None

    def of_rows(self, rows: np.ndarray) -> "Family":
        return self

    def prepare(self, response: np.ndarray) -> np.ndarray:
        """The response in the form ``y`` that the other methods take and `simulate` gives."""
        return response

    @abstractmethod
    def guess(self, y: np.ndarray) -> np.ndarray:
        """A rough value of the first predictor in each row."""

    def guess_others(self, first: np.ndarray, y: np.ndarray) -> list[float]:
        """Rough values of the other predictors, given the first."""
        return []

    @abstractmethod
    def log_likelihood(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Each row's ℓ, up to terms without parameters."""

    @abstractmethod
    def score(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        """ℓ_a."""

    @abstractmethod
    def weights(self, eta: np.ndarray) -> np.ndarray:
        """The expected information W_ab = E(ℓ_a ℓ_b)."""

    @abstractmethod
    def skewness(self, eta: np.ndarray) -> np.ndarray:
        """S_abu = E(ℓ_a ℓ_b ℓ_u + ℓ_ab ℓ_u), the source of first-order bias (Firth 1993)."""

    @abstractmethod
    def weight_derivatives(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """W_abu and W_abuv."""

    @abstractmethod
    def simulate(self, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw a ``y``."""


def polygamma(order: int, x: np.ndarray) -> np.ndarray:
    """SciPy's function of this name for orders 1 to 3, without its overhead."""
    return (1, -2, 6)[order - 1] * special.zeta(order + 1, x)
