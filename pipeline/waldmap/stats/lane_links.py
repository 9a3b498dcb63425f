"""The links, without branches or calls to libm, so that they run across lanes.

In the notation of docs/method.md, each gives λ₁ = d/μ, λ₀ = d/(1 − μ), r = d log d/dη and r′.
Everything else follows from those four, so a new link is one function and one line in ``link``.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from waldmap.stats.jit import inline
from waldmap.stats.lanes import (
    EXPONENT_BIAS,
    Lanes,
    at_least,
    at_most,
    fill,
    polynomial,
    power_of_two,
    where,
)

LINK_NAMES = ("probit", "logit", "cloglog")
PROBIT, LOGIT, CLOGLOG = range(3)

LinkValues = tuple[Lanes, Lanes, Lanes, Lanes]

# exp(-300) weighs nothing, and keeps products clear of the slow subnormal numbers.
_NEGLIGIBLE = 300.0
_LOG_2 = math.log(2)
_LOG_ROOT_2_PI = math.log(2 * math.pi) / 2
_HAZARD_PIVOT = 4.0


def _interpolant(function: Callable[[float], float], degree: int, low: float, high: float) -> Lanes:
    series = Chebyshev.interpolate(np.vectorize(function), degree, domain=[low, high])
    return polynomial(list(series.convert(kind=Polynomial).coef))


def _hazard_excess(x: float) -> float:
    """φ(x)/(1 − Φ(x)) − x for x ≥ 0: Laplace's continued fraction avoids the cancellation."""
    if x < 3:
        return 2 * math.exp(-x * x / 2 - _LOG_ROOT_2_PI) / math.erfc(x / math.sqrt(2)) - x
    fraction = 0.0
    for k in range(200, 0, -1):
        fraction = k / (x + fraction)
    return fraction


# The degrees give relative errors of about 1e-13 and 1e-12.
_expm1_over_x = _interpolant(lambda x: math.expm1(x) / x if x else 1.0, 8, -_LOG_2 / 2, _LOG_2 / 2)
_excess_over_t = _interpolant(
    lambda t: _hazard_excess(1 / t - _HAZARD_PIVOT) / t, 19, 0, 1 / _HAZARD_PIVOT
)


@inline
def _exp_and_expm1(x: Lanes) -> tuple[Lanes, Lanes]:
    x = at_least(x, -_NEGLIGIBLE)
    biased = x * (1 / _LOG_2) + EXPONENT_BIAS
    rest = x - (biased - EXPONENT_BIAS) * _LOG_2
    scale = power_of_two(biased)
    small = rest * _expm1_over_x(rest)
    return scale * small + scale, scale * small + (scale - 1.0)


@inline
def _probit(eta: Lanes) -> LinkValues:
    x = abs(eta)
    t = 1.0 / (x + _HAZARD_PIVOT)
    density, _ = _exp_and_expm1(-0.5 * x * x - _LOG_ROOT_2_PI)
    over_tail = x + t * _excess_over_t(t)
    over_bulk = density * over_tail / (over_tail - density)
    rare = eta < 0.0
    return where(rare, over_tail, over_bulk), where(rare, over_bulk, over_tail), -eta, fill(-1.0)


@inline
def _logit(eta: Lanes) -> LinkValues:
    odds, _ = _exp_and_expm1(-abs(eta))
    bulk = 1.0 / (1.0 + odds)
    tail = odds * bulk
    rare = eta < 0.0
    mean, complement = where(rare, tail, bulk), where(rare, bulk, tail)
    return complement, mean, complement - mean, -2.0 * mean * complement


@inline
def _cloglog(eta: Lanes) -> LinkValues:
    # At η = 20 the weight has long been nil, and r and λ₀ are still far from overflowing.
    hazard, _ = _exp_and_expm1(at_most(eta, 20.0))
    complement, minus_mean = _exp_and_expm1(-hazard)
    return -hazard * complement / minus_mean, hazard, 1.0 - hazard, -hazard


@inline
def link(which: int, eta: Lanes) -> LinkValues:
    if which == PROBIT:
        return _probit(eta)
    if which == LOGIT:
        return _logit(eta)
    return _cloglog(eta)
