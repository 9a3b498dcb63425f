"""Links for a probability, as NumPy functions of the linear predictor η.

Everything is on the log scale, because fitted |η| passes 8 on real data, where 1 − μ
cannot be formed by subtraction.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

Elementwise = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class BinaryLink:
    """A link between a probability μ and η.

    Attributes
    ----------
    log_mean, log_complement, log_density : callable
        log μ, log(1 − μ) and log dμ/dη, of η.
    r, r_prime : callable
        The first and second derivative of ``log_density``.
    quantile : callable
        η, of μ.
    """

    log_mean: Elementwise
    log_complement: Elementwise
    log_density: Elementwise
    r: Elementwise
    r_prime: Elementwise
    quantile: Elementwise


def _hazard(eta: np.ndarray) -> np.ndarray:
    # Kept finite, so that a count of zero times a log-probability is zero.
    return np.exp(np.minimum(eta, 300.0))


def _cloglog_log_mean(eta: np.ndarray) -> np.ndarray:
    hazard = _hazard(eta)
    rare = eta + np.log(special.exprel(-np.minimum(hazard, 1.0)))
    common = np.log1p(-np.exp(-np.maximum(hazard, 1.0)))
    return np.where(hazard < 1, rare, common)


LINKS: dict[str, BinaryLink] = {
    "probit": BinaryLink(
        log_mean=special.log_ndtr,
        log_complement=lambda eta: special.log_ndtr(-eta),
        log_density=lambda eta: -0.5 * (eta * eta + np.log(2 * np.pi)),
        r=np.negative,
        r_prime=lambda eta: np.full(np.shape(eta), -1.0),
        quantile=special.ndtri,
    ),
    "logit": BinaryLink(
        log_mean=special.log_expit,
        log_complement=lambda eta: special.log_expit(-eta),
        log_density=lambda eta: special.log_expit(eta) + special.log_expit(-eta),
        r=lambda eta: -np.tanh(eta / 2),
        r_prime=lambda eta: -2 * special.expit(eta) * special.expit(-eta),
        quantile=special.logit,
    ),
    "cloglog": BinaryLink(
        log_mean=_cloglog_log_mean,
        log_complement=lambda eta: -_hazard(eta),
        log_density=lambda eta: eta - _hazard(eta),
        r=lambda eta: 1 - _hazard(eta),
        r_prime=lambda eta: -_hazard(eta),
        quantile=lambda mean: np.log(-np.log1p(-mean)),
    ),
}
