"""Beta regression, with a predictor for the mean μ and one for log φ, the precision.

The log-likelihood is linear in the shapes μφ and (1 − μ)φ, less a cumulant function
log Γ(μφ) + log Γ((1 − μ)φ) − log Γ(φ). The information and its derivatives follow from the
chain rule on these three arguments, called c below (axis ``c``; rows are axis ``n``).
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from waldmap.model.family import Family, polygamma
from waldmap.stats.links import BinaryLink

_SIGNS = np.array([1.0, 1.0, -1.0])
_MOVES_WITH_MEAN = np.array([1.0, -1.0, 0.0])
# For each element of a derivative of order 1, 2, 3: how often the mean's predictor occurs.
_MEAN_ORDERS = [order - np.indices((2,) * order).sum(axis=0) for order in (1, 2, 3)]


@dataclass(frozen=True)
class Beta(Family):
    """``y`` holds log y and log(1 − y), so that draws very near 0 or 1 are not rounded to it."""

    link: BinaryLink

    def prepare(self, response: np.ndarray) -> np.ndarray:
        return np.column_stack([np.log(response), np.log1p(-response)])

    def guess(self, y: np.ndarray) -> np.ndarray:
        response = np.exp(y[:, 0])
        return self.link.quantile((response + response.mean()) / 2)

    def guess_others(self, first: np.ndarray, y: np.ndarray) -> list[float]:
        mean = np.exp(self.link.log_mean(first))
        precision = np.sum(mean * (1 - mean)) / np.sum((np.exp(y[:, 0]) - mean) ** 2) - 1
        return [np.log(max(precision, 0.5))]

    def _shapes(self, eta: np.ndarray) -> np.ndarray:
        logs = np.zeros((len(eta), 3))
        logs[:, 0], logs[:, 1] = self.link.log_mean(eta[:, 0]), self.link.log_complement(eta[:, 0])
        return np.exp(logs + eta[:, 1:])

    def _shape_derivatives(self, eta: np.ndarray, order: int) -> list[np.ndarray]:
        """c, c_a, c_ab, … up to ``order``. Differentiating by log φ changes nothing."""
        first = eta[:, :1]
        by_mean = np.empty((len(eta), 3, order + 1))
        by_mean[..., 0] = self._shapes(eta)
        by_mean[..., 1] = np.exp(self.link.log_density(first) + eta[:, 1:]) * _MOVES_WITH_MEAN
        if order > 1:
            by_mean[..., 2] = by_mean[..., 1] * self.link.r(first)
        if order > 2:
            by_mean[..., 3] = by_mean[..., 1] * (self.link.r(first) ** 2 + self.link.r_prime(first))
        return [by_mean[..., 0], *(by_mean[..., orders] for orders in _MEAN_ORDERS[:order])]

    def log_likelihood(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        c = self._shapes(eta)
        return (c[:, :2] * y).sum(axis=1) - special.gammaln(c) @ _SIGNS

    def score(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        c, c1 = self._shape_derivatives(eta, 1)
        digamma = special.digamma(c)
        return np.einsum("nc,nca->na", y - digamma[:, :2] + digamma[:, 2:], c1[:, :2])

    def weights(self, eta: np.ndarray) -> np.ndarray:
        c, c1 = self._shape_derivatives(eta, 1)
        return np.einsum("nc,nca,ncb->nab", _SIGNS * polygamma(1, c), c1, c1)

    def skewness(self, eta: np.ndarray) -> np.ndarray:
        c, c1, c2 = self._shape_derivatives(eta, 2)
        k2, k3 = ((_SIGNS * polygamma(order, c))[..., None, None] for order in (1, 2))
        return np.einsum("ncab,ncu->nabu", k3 * c1[..., None] * c1[..., None, :] + k2 * c2, c1)

    def weight_derivatives(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # W_ab is the sum over c of k·o_ab, with k = ±trigamma(c) and o_ab = c_a c_b.
        c, c1, c2, c3 = self._shape_derivatives(eta, 3)
        k, slope, curvature = (_SIGNS * polygamma(order, c) for order in (1, 2, 3))
        k1 = slope[..., None] * c1
        o = np.einsum("nca,ncb->ncab", c1, c1)
        k2 = curvature[..., None, None] * o + slope[..., None, None] * c2
        o1 = np.einsum("ncau,ncb->ncabu", c2, c1)
        o2 = np.einsum("ncauv,ncb->ncabuv", c3, c1) + np.einsum("ncau,ncbv->ncabuv", c2, c2)
        o1, o2 = o1 + o1.swapaxes(2, 3), o2 + o2.swapaxes(2, 3)
        first = np.einsum("ncu,ncab->nabu", k1, o) + np.einsum("nc,ncabu->nabu", k, o1)
        mixed = np.einsum("ncv,ncabu->nabuv", k1, o1)
        second = np.einsum("ncuv,ncab->nabuv", k2, o) + np.einsum("nc,ncabuv->nabuv", k, o2)
        return first, second + mixed + mixed.swapaxes(3, 4)

    def simulate(self, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        shapes = self._shapes(eta)[:, :2]
        # Gamma(a) is Gamma(a + 1) · U^(1/a), whose logarithm cannot underflow.
        logs = np.log(rng.gamma(shapes + 1)) - rng.exponential(size=shapes.shape) / shapes
        return -np.logaddexp(0, logs[:, ::-1] - logs)
