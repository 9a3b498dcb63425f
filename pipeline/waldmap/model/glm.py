"""Generalized linear models.

With d = dμ/dη and variance φV(μ): w = d²/V, r = (log d)′, l = (log V)′ and s = 2r − l,
so that w′ = ws and w″ = w(s² + s′).
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import special

from waldmap.model.family import Family, polygamma
from waldmap.stats.links import BinaryLink, Elementwise


@dataclass(frozen=True)
class MeanLink:
    """A link for a mean that is not a probability; the names are those of `BinaryLink`."""

    mean: Elementwise
    density: Elementwise
    r: Elementwise
    r_prime: Elementwise
    quantile: Elementwise


MEAN_LINKS = {
    "log": MeanLink(np.exp, np.exp, np.ones_like, np.zeros_like, np.log),
    "identity": MeanLink(np.positive, np.ones_like, np.zeros_like, np.zeros_like, np.positive),
    "inverse": MeanLink(
        mean=np.reciprocal,
        density=lambda eta: -(eta**-2),
        r=lambda eta: -2 / eta,
        r_prime=lambda eta: 2 / eta**2,
        quantile=np.reciprocal,
    ),
    "sqrt": MeanLink(
        mean=lambda eta: np.where(eta > 0, eta**2, np.nan),
        density=lambda eta: 2 * eta,
        r=np.reciprocal,
        r_prime=lambda eta: -(eta**-2),
        quantile=np.sqrt,
    ),
}


class _Glm(Family):
    """A GLM with φ = 1."""

    link: BinaryLink | MeanLink

    @abstractmethod
    def _w_l_l_prime(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...

    def weights(self, eta: np.ndarray) -> np.ndarray:
        return self._w_l_l_prime(eta)[0][:, None]

    def skewness(self, eta: np.ndarray) -> np.ndarray:
        return (self._w_l_l_prime(eta)[0] * self.link.r(eta))[:, None, None]

    def weight_derivatives(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        w, l_, l_prime = self._w_l_l_prime(eta)
        s, s_prime = 2 * self.link.r(eta) - l_, 2 * self.link.r_prime(eta) - l_prime
        return (w * s)[:, None, None], (w * (s**2 + s_prime))[:, None, None, None]


@dataclass(frozen=True)
class Binomial(_Glm):
    link: BinaryLink
    totals: np.ndarray

    def separation_totals(self) -> np.ndarray:
        return self.totals

    def of_rows(self, rows: np.ndarray) -> "Binomial":
        return replace(self, totals=self.totals[rows])

    def guess(self, y: np.ndarray) -> np.ndarray:
        return self.link.quantile((y + 0.5) / (self.totals + 1))

    def _hazards(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """d/μ and d/(1 − μ)."""
        log_density = self.link.log_density(eta)
        return (
            np.exp(log_density - self.link.log_mean(eta)),
            np.exp(log_density - self.link.log_complement(eta)),
        )

    def _w_l_l_prime(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        (up, down), r = self._hazards(eta), self.link.r(eta)
        return self.totals[:, None] * up * down, up - down, up * (r - up) - down * (r + down)

    def log_likelihood(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        failures = self.totals - y
        return y * self.link.log_mean(eta[:, 0]) + failures * self.link.log_complement(eta[:, 0])

    def score(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        up, down = self._hazards(eta[:, 0])
        return (y * up - (self.totals - y) * down)[:, None]

    def simulate(self, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        mean = np.exp(self.link.log_mean(eta[:, 0]))
        return rng.binomial(self.totals.astype(np.int64), mean).astype(float)


@dataclass(frozen=True)
class _PowerVariance(_Glm):
    """A GLM with V = μ to some power."""

    link: MeanLink
    power: ClassVar[int]

    def _mean(self, eta: np.ndarray) -> np.ndarray:
        return self.link.mean(eta[:, 0])

    def _w_l_l_prime(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        mean, density = self.link.mean(eta), self.link.density(eta)
        growth = density / mean if self.power else np.zeros_like(eta)
        l_ = self.power * growth
        return density**2 / mean**self.power, l_, l_ * (self.link.r(eta) - growth)

    def score(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        mean = self._mean(eta)
        return self.link.density(eta) * ((y - mean) / mean**self.power)[:, None]


class Poisson(_PowerVariance):
    power = 1

    def separation_totals(self) -> float | None:
        return np.inf if self.link is MEAN_LINKS["log"] else None

    def guess(self, y: np.ndarray) -> np.ndarray:
        return self.link.quantile(y + 0.5)

    def log_likelihood(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        mean = self._mean(eta)
        # Other links reach μ = 0 at a finite η: an edge, at which Wald statistics mean nothing.
        least = 0 if self.link is MEAN_LINKS["log"] else 1e-10
        return np.where(mean > least, y * np.log(mean) - mean, np.nan)

    def simulate(self, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.poisson(self._mean(eta)).astype(float)


class Dispersed(_PowerVariance):
    """A GLM whose second predictor is φ itself, the scale on which its bias is reduced.

    With ν = 1/φ, a row's log-likelihood is −ν·deviance/2 − K(ν).
    """

    @abstractmethod
    def _deviance(self, mean: np.ndarray, y: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _cumulant(self, order: int, nu: np.ndarray) -> np.ndarray:
        """K or one of its first three derivatives."""

    def guess_others(self, first: np.ndarray, y: np.ndarray) -> list[float]:
        return [self._deviance(self.link.mean(first), y).mean()]

    def log_likelihood(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        nu = 1 / eta[:, 1]
        return -nu * self._deviance(self._mean(eta), y) / 2 - self._cumulant(0, nu)

    def score(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        nu = 1 / eta[:, 1]
        excess = self._deviance(self._mean(eta), y) / 2 + self._cumulant(1, nu)
        return np.column_stack([nu * super().score(eta[:, :1], y)[:, 0], nu**2 * excess])

    def weights(self, eta: np.ndarray) -> np.ndarray:
        nu, weights = 1 / eta[:, 1], np.zeros((len(eta), 2, 2))
        weights[:, 0, 0] = nu * super().weights(eta[:, :1]).ravel()
        weights[:, 1, 1] = nu**4 * self._cumulant(2, nu)
        return weights

    def skewness(self, eta: np.ndarray) -> np.ndarray:
        nu, skewness = 1 / eta[:, 1], np.zeros((len(eta), 2, 2, 2))
        skewness[:, 0, 0, 0] = nu * super().skewness(eta[:, :1]).ravel()
        skewness[:, 0, 0, 1] = nu**2 * super().weights(eta[:, :1]).ravel()
        skewness[:, 1, 1, 1] = -(nu**5) * (nu * self._cumulant(3, nu) + 2 * self._cumulant(2, nu))
        return skewness

    def weight_derivatives(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Only w/φ is differentiated: the information is block diagonal, so φ's own block
        # does not enter the variance of any coefficient.
        nu, w = 1 / eta[:, 1], super().weights(eta[:, :1]).ravel()
        w1, w2 = (derivative.ravel() for derivative in super().weight_derivatives(eta[:, :1]))
        first, second = np.zeros((len(eta), 2, 2, 2)), np.zeros((len(eta), 2, 2, 2, 2))
        first[:, 0, 0, 0], first[:, 0, 0, 1] = nu * w1, -(nu**2) * w
        second[:, 0, 0, 0, 0], second[:, 0, 0, 1, 1] = nu * w2, 2 * nu**3 * w
        second[:, 0, 0, 0, 1] = second[:, 0, 0, 1, 0] = -(nu**2) * w1
        return first, second


class Gamma(Dispersed):
    power = 2

    def guess(self, y: np.ndarray) -> np.ndarray:
        # Halfway to the average: the tiny values of a skewed response say little about its mean.
        return self.link.quantile((y + y.mean()) / 2)

    def _deviance(self, mean: np.ndarray, y: np.ndarray) -> np.ndarray:
        return 2 * (y / mean - 1 - np.log(y / mean))

    def _cumulant(self, order: int, nu: np.ndarray) -> np.ndarray:
        if order == 0:
            return special.gammaln(nu) + nu - nu * np.log(nu)
        if order == 1:
            return special.digamma(nu) - np.log(nu)
        return polygamma(order - 1, nu) + (-1 / nu) ** (order - 1)

    def simulate(self, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.gamma(1 / eta[:, 1], self._mean(eta) * eta[:, 1])


class Gaussian(Dispersed):
    power = 0

    def guess(self, y: np.ndarray) -> np.ndarray:
        if self.link is MEAN_LINKS["identity"]:
            return y
        side = -1 if self.link is MEAN_LINKS["inverse"] and y.mean() < 0 else 1
        return self.link.quantile(side * np.maximum(side * y, np.abs(y).mean() / 10))

    def _deviance(self, mean: np.ndarray, y: np.ndarray) -> np.ndarray:
        return (y - mean) ** 2

    def _cumulant(self, order: int, nu: np.ndarray) -> np.ndarray:
        return -np.log(nu) / 2 if order == 0 else (-0.5, 0.5, -1)[order - 1] / nu**order

    def simulate(self, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(self._mean(eta), np.sqrt(eta[:, 1]))
